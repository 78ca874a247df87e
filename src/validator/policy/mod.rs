//! What a verified caller may do: sites, routes, apps and blocks.

pub(crate) mod allow;
pub(crate) mod app;
pub(crate) mod backend_authorization;
pub(crate) mod block;
pub(crate) mod caller;
pub(crate) mod cors;
pub(crate) mod header_filter;
pub(crate) mod identity_fields;
pub(crate) mod ids;
pub(crate) mod matched_paths;
pub(crate) mod route;
pub(crate) mod route_table;
pub(crate) mod rules;
