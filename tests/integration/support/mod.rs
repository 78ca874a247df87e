//! Keys, tokens, a raw client and recording backends, made without any of the product's code.

mod backend;
mod http;
mod keys;
mod rig;
mod tokens;

pub use backend::*;
pub use http::*;
pub use keys::*;
pub use rig::*;
pub use serde_json::{Value, json};
pub use tokens::*;
