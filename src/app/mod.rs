//! Loading, reloading, starting and stopping. It is the only place that knows every role.

pub(crate) mod block_sync;
pub(crate) mod config;
mod embed;
pub(crate) mod load;
pub(crate) mod reload;
pub(crate) mod server;
pub(crate) mod state;
mod store_config;
pub(crate) mod systemd;
mod traces_config;
