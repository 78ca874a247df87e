//! The device broker, on both sides.

mod audit;
mod blocks;
mod client;
mod commands;
mod configuration;
mod exchange;
mod ldap;
mod passwords;
mod roadlib;
mod sealed;
mod sign_in;
mod slapd;
mod state_file;
mod support;
mod transport;
mod vectors;
mod walk_through;
