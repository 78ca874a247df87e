//! Addresses, TLS settings, network errors, and bounded HTTP calls off the request path.

pub(crate) mod address;
pub(crate) mod error;
pub(crate) mod http_client;
mod proxy_env;
pub(crate) mod thumbprints;
pub(crate) mod tls;
