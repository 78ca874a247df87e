//! The gateway: it stands in front of a backend, validates tokens, and forwards requests with an identity.

mod affinity;
mod app_budgets;
pub(crate) mod assertion;
pub(crate) mod backend_credentials;
mod backend_host;
mod batch;
mod batch_memory;
pub(crate) mod config;
pub(crate) mod decision;
mod fixed_headers;
pub(crate) mod forward_auth;
pub(crate) mod service;
pub(crate) mod settings;
pub(crate) mod signature_cache;
pub(crate) mod site;
mod site_load;
pub(crate) mod snapshot;
pub(crate) mod state;
mod user_limit;
mod websocket;
