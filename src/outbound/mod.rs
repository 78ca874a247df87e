//! Outbound listeners: they call SharePoint or Exchange for a local program, with tokens of ours.

pub(crate) mod config;
pub(crate) mod policy;
pub(crate) mod realm_discovery;
pub(crate) mod service;
pub(crate) mod settings;
pub(crate) mod single_flight;
pub(crate) mod state;
pub(crate) mod tokens;
