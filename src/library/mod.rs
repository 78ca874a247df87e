//! The public library: a thin layer over `validator` that adds a signature cache, and types that can stay stable.
//! Like `validator`, it is built without the `server` feature.

mod builder;
mod error;
mod identity;
mod minter;
mod open_id_issuer;
mod parse;
mod rejection;
mod s2s_issuer;
pub(crate) mod signature_cache;
#[cfg(test)]
pub(crate) mod tests;
mod token_user;
mod validator;

pub use self::builder::ValidatorBuilder;
pub use self::error::{BuildError, MintError};
pub use self::identity::Identity;
pub use self::minter::{Minter, MinterBuilder};
pub use self::open_id_issuer::OpenIdIssuer;
pub use self::rejection::AuthRejection;
pub use self::s2s_issuer::S2sIssuer;
pub use self::token_user::TokenUser;
pub use self::validator::Validator;
