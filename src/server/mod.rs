//! The listeners, and one Pingora adapter for each role.

mod accept;
mod admin;
pub mod assembly;
mod broker_endpoint;
mod connection;
mod endpoint;
mod exchange;
pub mod explanation;
mod forward_auth;
mod hygiene;
mod inbound;
pub mod inherited;
mod issuing;
mod listener;
mod outbound;
mod proof;
mod proxy;
mod relay;
mod reply;
pub mod status;
mod stream;
mod token_endpoint;
mod trip;
mod wing;
