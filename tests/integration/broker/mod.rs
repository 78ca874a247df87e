//! The device broker, on both sides.

mod audit;
mod blocks;
pub mod client;
pub mod commands;
mod configuration;
mod exchange;
mod ldap;
mod passwords;
mod roadlib;
mod sealed;
mod sign_in;
pub mod slapd;
mod state_file;
pub mod support;
mod transport;
mod vectors;
mod walk_through;
