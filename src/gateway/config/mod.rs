//! The gateway's tables of the configuration file.

pub(crate) mod apps;
pub(crate) mod claims;
pub(crate) mod cors;
pub(crate) mod forward_auth;
pub(crate) mod identity;
pub(crate) mod issuer;
pub(crate) mod open_id;
pub(crate) mod route;
pub(crate) mod site;
