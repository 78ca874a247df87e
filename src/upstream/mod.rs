//! Backends: their addresses, their health, whose turn it is, and connections to them.

pub(crate) mod affinity;
pub(crate) mod backend;
mod channel_binding;
pub(crate) mod connection;
mod connector;
pub(crate) mod endpoint;
mod health;
pub(crate) mod idle;
pub(crate) mod kerberos;
pub(crate) mod ntlm_pinning;
pub(crate) mod pool;
pub(crate) mod registry;
mod renegotiation;
pub(crate) mod settings;
