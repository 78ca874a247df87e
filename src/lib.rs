//! Realmgate is a program: its contract is its commands, its configuration and what it sends.
//! `docs/architecture.md` says how these modules fit together.

mod cli;
mod config;
mod gate;
#[doc(hidden)]
pub mod harness;
mod issue;
mod jose;
mod net;
mod s2s;
mod server;
mod state;
mod telemetry;

pub use cli::run;
