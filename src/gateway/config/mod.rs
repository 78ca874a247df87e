//! Reads the gateway's tables of the configuration file: first the sites, then the issuers, then the apps.

pub(crate) mod allow;
mod app_ids;
pub(crate) mod apps;
pub(crate) mod backends;
pub(crate) mod block;
pub(crate) mod claims;
mod concurrency;
mod context;
pub(crate) mod cors;
pub(crate) mod domain;
pub(crate) mod forward_auth;
mod forwarding;
pub(crate) mod group_lists;
mod header_names;
mod identity;
pub(crate) mod issuer;
pub(crate) mod issuer_id;
mod issuer_keys;
pub(crate) mod lent_rights;
pub(crate) mod open_id;
pub(crate) mod route;
pub(crate) mod site;
mod site_list;
pub(crate) mod void_entries;
