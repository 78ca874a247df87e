//! Backends: their addresses, their health, whose turn it is, and connections to them.

pub(crate) mod backend;
pub(crate) mod balance;
pub(crate) mod connection;
mod connector;
pub(crate) mod endpoint;
mod health;
pub(crate) mod ntlm_pinning;
mod pool;
pub(crate) mod registry;
pub(crate) mod settings;
