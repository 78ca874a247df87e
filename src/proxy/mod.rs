//! Forwarding a request to a backend and its response back. It knows no role.

pub(crate) mod adapter;
pub(crate) mod headers;
pub(crate) mod relay;
pub(crate) mod request;
