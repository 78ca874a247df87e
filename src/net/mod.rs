//! Bounded calls to configured addresses, and the TLS settings for both directions.

pub mod address;
pub mod backend;
pub mod failure;
pub mod health;
pub mod http;
pub mod pin;
pub mod tls;
