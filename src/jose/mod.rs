//! Encodings and cryptography. Knows nothing of SharePoint.

pub mod algorithm;
pub mod certificate;
pub mod compact;
pub mod encoding;
pub mod json;
pub mod jwe;
pub mod jwk;
pub mod kdf;
pub mod key;
pub mod keyfile;
pub mod seal;
pub mod secret;
pub mod text;
