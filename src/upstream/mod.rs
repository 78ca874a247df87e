//! Backends: their addresses, their health, whose turn it is, and connections to them.

pub(crate) mod backend;
pub(crate) mod health;
pub(crate) mod ntlm_pinning;
pub(crate) mod pool;
pub(crate) mod registry;
