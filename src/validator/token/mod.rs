//! Tokens: what one says, whether to believe it, and how to make one.

pub(crate) mod access_token;
pub(crate) mod actor;
pub(crate) mod challenge;
pub(crate) mod claims;
pub(crate) mod error;
pub(crate) mod issuer_conflict;
pub(crate) mod key_documents;
pub(crate) mod likely_mistake;
pub(crate) mod mint;
pub(crate) mod time;
pub(crate) mod trust;
pub(crate) mod unverified;
pub(crate) mod unverified_claims;
pub(crate) mod verify;
