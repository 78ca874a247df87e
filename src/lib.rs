//! Realmgate is a program: its contract is its commands, its configuration and what it sends.
//! `docs/architecture.md` says how these modules fit together.

mod admin;
mod app;
mod broker;
mod cli;
mod config;
mod directory;
mod gateway;
#[doc(hidden)]
pub mod harness;
mod keys;
mod listener;
mod net;
mod oauth;
mod outbound;
mod proxy;
mod signing;
mod store;
mod system;
mod telemetry;
mod token_service;
mod upstream;
mod validator;

pub use cli::run;
