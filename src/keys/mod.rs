//! Issuers' published keys: fetching them, refreshing them, and keeping them over a restart.

pub(crate) mod fetch;
pub(crate) mod key_cache;
pub(crate) mod remote_source;
