//! Splits and writes the three-part compact form of a JSON Web Signature (RFC 7515, section 7.1).

use serde_json::Value;

use crate::validator::encoding::{base64url, from_base64url};
use crate::validator::pki::key::{PrivateKey, SigningFailed};

/// Why a text is not three parts of base64url.
#[derive(Debug, Clone, Copy, PartialEq, thiserror::Error)]
pub(crate) enum CompactError {
    #[error("it has {0} part(s) between dots, not 3 (an unsigned token ends with a dot)")]
    Parts(usize),
    #[error("a part ends in `=` padding, which must be left off; SharePoint refuses it too")]
    Padded,
    #[error("a part is not base64url; it may be cut short, or hold `+`, `/` or a space")]
    Base64,
    #[error("a part is not UTF-8")]
    NotText,
}

/// The decoded parts of a token. Nothing in them has been parsed or verified.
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
            header: decode_text(&text[..first])?,
            payload: decode_text(&text[first + 1..second])?,
            signature: decode(&text[second + 1..])?,
        })
    }
}

fn decode(text: &str) -> Result<Vec<u8>, CompactError> {
    from_base64url(text).ok_or_else(|| if text.ends_with('=') { CompactError::Padded } else { CompactError::Base64 })
}

fn decode_text(text: &str) -> Result<String, CompactError> {
    String::from_utf8(decode(text)?).map_err(|_| CompactError::NotText)
}

/// Encodes the first two parts, which are what a signature covers.
pub(crate) fn message(header: &Value, claims: &Value) -> String {
    format!("{}.{}", base64url(header.to_string()), base64url(claims.to_string()))
}

/// Writes a whole token, signed with RS256.
pub(crate) fn signed(header: &Value, claims: &Value, key: &PrivateKey) -> Result<String, SigningFailed> {
    let message = message(header, claims);
    let signature = base64url(key.sign(message.as_bytes())?);
    Ok(format!("{message}.{signature}"))
}
