//! The admin listener: health, metrics, status and the page. Nothing here changes anything.

pub(crate) mod config;
pub(crate) mod service;
pub(crate) mod state;
pub(crate) mod status;
