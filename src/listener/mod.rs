//! Listening sockets and client connections. It hands each request to a role.

mod accept;
mod admission;
mod close;
pub(crate) mod config;
pub(crate) mod connection;
pub(crate) mod context;
mod date;
pub(crate) mod downstream;
mod drain;
pub(crate) mod group;
pub(crate) mod handler;
pub(crate) mod held_body;
mod http1;
mod http1_fallback;
mod http2;
pub(crate) mod kind;
mod metered;
pub(crate) mod protocol;
mod proxy_protocol;
pub(crate) mod reply;
pub(crate) mod service;
pub(crate) mod settings;
pub(crate) mod socket;
pub(crate) mod socket_activation;
pub(crate) mod state;
mod tls;
pub(crate) mod workers;
