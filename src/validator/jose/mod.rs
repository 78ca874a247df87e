//! JSON Web Signatures, Keys and Encryption. It knows nothing of SharePoint.

pub(crate) mod compact;
pub(crate) mod json;
pub(crate) mod jwe;
pub(crate) mod jwk;
pub(crate) mod jwt;
pub(crate) mod kdf;
pub(crate) mod seal;
