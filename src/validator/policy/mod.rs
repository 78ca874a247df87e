//! What a verified caller may do: sites, routes, apps and blocks.

pub(crate) mod block;
pub(crate) mod checks;
pub(crate) mod cors;
pub(crate) mod header_filter;
pub(crate) mod identity_fields;
pub(crate) mod route;
pub(crate) mod rules;
