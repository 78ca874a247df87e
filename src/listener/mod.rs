//! Listening sockets and client connections. It hands each request to a role.

pub(crate) mod accept;
pub(crate) mod config;
pub(crate) mod connection;
pub(crate) mod context;
pub(crate) mod endpoint;
pub(crate) mod group;
pub(crate) mod kind;
pub(crate) mod reply;
pub(crate) mod settings;
pub(crate) mod socket;
pub(crate) mod socket_activation;
pub(crate) mod state;
pub(crate) mod stream;
