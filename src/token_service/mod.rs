//! The token service (MS-OAUTH2EX), which issues app tokens in place of Azure ACS.

pub(crate) mod client;
pub(crate) mod config;
pub(crate) mod grant;
mod guess_limit;
pub(crate) mod other_realm;
mod resource;
pub(crate) mod service;
pub(crate) mod settings;
