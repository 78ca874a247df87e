//! The names of apps and users, and how they are compared.

pub(crate) mod account;
pub(crate) mod fold;
pub(crate) mod forwarded_claims;
pub(crate) mod groups;
pub(crate) mod login;
pub(crate) mod name;
pub(crate) mod pattern;
pub(crate) mod user;
