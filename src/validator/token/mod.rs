//! Reads, verifies and mints bearer tokens.
//!
//! `verify` is the place to start. It reads a token (`unverified`, `claims`), checks its signature (`actor`), and
//! then checks what it claims (`time_checks`, `checks`). A refusal is an `error`, which `hint` puts into words.

pub(crate) mod access_token;
pub(crate) mod actor;
pub(crate) mod challenge;
pub(crate) mod checks;
pub(crate) mod claims;
mod diagnosis;
pub(crate) mod error;
mod hint;
pub(crate) mod issuer_conflict;
pub(crate) mod key_documents;
mod key_selection;
pub(crate) mod likely_mistake;
pub(crate) mod malformed;
pub(crate) mod mint;
pub(crate) mod time;
mod time_checks;
pub(crate) mod trust;
pub(crate) mod unverified;
pub(crate) mod unverified_claims;
pub(crate) mod verify;

#[cfg(test)]
pub(crate) mod test_site;
#[cfg(test)]
pub(crate) mod test_tokens;
