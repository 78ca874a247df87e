//! Keys, tokens, a raw HTTP client and recording backends.
//!
//! They use none of the product's code, so that a mistake in it cannot cancel itself out. Only `trust::Decider` calls it.

mod backend;
mod http;
mod keys;
pub mod relay;
mod server;
mod tokens;
pub mod trust;

pub use backend::*;
pub use http::*;
pub use keys::*;
pub use serde_json::{Value, json};
pub use server::*;
pub use tokens::*;
