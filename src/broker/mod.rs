//! The device broker (MS-OAPXBC), which signs users in on registered devices, and its client.

pub(crate) mod client;
pub(crate) mod config;
pub(crate) mod exchange;
pub(crate) mod prt;
pub(crate) mod service;
pub(crate) mod session_key;
pub(crate) mod sign_in;
