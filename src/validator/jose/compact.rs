//! The three-part form of a JSON Web Signature.

use serde_json::Value;

use crate::validator::encoding::{base64url, from_base64url};
use crate::validator::pki::key::{PrivateKey, SigningFailed};

#[derive(Debug, Clone, Copy)]
pub(crate) enum CompactError {
    Parts(usize),
    Padded,
    Base64,
    NotText,
}

/// Decoded, and nothing more.
pub(crate) struct Compact<'a> {
    /// The bytes that the signature covers.
    pub(crate) message: &'a str,
    pub(crate) header: String,
    pub(crate) payload: String,
    pub(crate) signature: Vec<u8>,
}

impl<'a> Compact<'a> {
    pub(crate) fn parse(text: &'a str) -> Result<Self, CompactError> {
        let mut dots = memchr::memchr_iter(b'.', text.as_bytes());
        let (Some(first), Some(second), None) = (dots.next(), dots.next(), dots.next()) else {
            return Err(CompactError::Parts(text.split('.').count()));
        };
        Ok(Self {
            message: &text[..second],
            header: text_part(&text[..first])?,
            payload: text_part(&text[first + 1..second])?,
            signature: part(&text[second + 1..])?,
        })
    }
}

fn part(text: &str) -> Result<Vec<u8>, CompactError> {
    from_base64url(text).ok_or_else(|| match text.ends_with('=') {
        true => CompactError::Padded,
        false => CompactError::Base64,
    })
}

fn text_part(text: &str) -> Result<String, CompactError> {
    String::from_utf8(part(text)?).map_err(|_| CompactError::NotText)
}

pub(crate) fn message(header: &Value, claims: &Value) -> String {
    let [header, claims] = [header, claims].map(|part| base64url(part.to_string()));
    format!("{header}.{claims}")
}

pub(crate) fn signed(header: &Value, claims: &Value, key: &PrivateKey) -> Result<String, SigningFailed> {
    let message = message(header, claims);
    let signature = base64url(key.sign(message.as_bytes())?);
    Ok(format!("{message}.{signature}"))
}
