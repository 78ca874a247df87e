//! Bounded calls to configured addresses, and the TLS settings for both directions.

pub mod address;
pub mod backend;
pub mod broker_client;
pub mod failure;
pub mod health;
pub mod http;
mod idle;
pub mod ldap;
pub mod pin;
pub mod probe;
pub mod tls;
pub mod token_client;
