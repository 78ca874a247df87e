//! Encodings and cryptography. Knows nothing of SharePoint.

pub mod certificate;
pub mod compact;
pub mod encoding;
pub mod json;
pub mod jwk;
pub mod key;
pub mod keyfile;
pub mod secret;
pub mod text;
