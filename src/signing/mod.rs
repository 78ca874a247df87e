//! The keys that we sign with, and the tokens that they have signed.

pub(crate) mod actor_tokens;
pub(crate) mod config;
pub(crate) mod signer;
pub(crate) mod token_cache;
