//! The device broker (MS-OAPXBC), which signs users in on registered devices, and its client.
//!
//! A device asks for a `nonce`, signs its user in for a primary refresh token (`sign_in`, `prt`), and then
//! trades that for access tokens (`exchange`). `request` tells the three apart.

pub(crate) mod client;
pub(crate) mod config;
pub(crate) mod context;
mod exchange;
pub(crate) mod issuer;
mod nonce;
mod password;
mod password_limit;
pub(crate) mod protocol;
mod prt;
pub(crate) mod request;
pub(crate) mod service;
pub(crate) mod session_key;
mod sign_in;
mod sign_in_flows;
pub(crate) mod state;
mod user_key;
