//! The admin listener: health, metrics, status and the page. Nothing here changes anything.

mod access;
pub(crate) mod config;
mod explain;
pub(crate) mod fleet;
pub(crate) mod replicas;
pub(crate) mod service;
pub(crate) mod state;
pub(crate) mod status;
