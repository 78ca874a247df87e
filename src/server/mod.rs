//! The listeners, and one Pingora adapter for each role.

mod accept;
mod admin;
pub mod assembly;
mod connection;
mod endpoint;
mod exchange;
pub mod explanation;
mod forward_auth;
mod hygiene;
mod inbound;
mod listener;
mod proxy;
mod reply;
pub mod status;
mod stream;
mod trip;
