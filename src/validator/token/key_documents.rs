//! Documents in which an issuer publishes its keys.

use std::sync::Arc;

use serde_json::Value;

use super::trust::{ANY_TENANT, TrustedKey};
use crate::validator::encoding::from_any_base64;
use crate::validator::jose::json::member;
use crate::validator::jose::jwk;
use crate::validator::pki::certificate::Certificate;
use crate::validator::text;

/// A token that names no key is tried against each. Entra ID publishes about ten.
const MAX_KEYS: usize = 32;

#[derive(Debug)]
pub(crate) enum DocumentError {
    NotJson,
    NoKeys,
    NoWebKeys,
    TooManyKeys,
    Missing(&'static str),
    ManyTenants,
    ForeignIssuer,
}

impl std::fmt::Display for DocumentError {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::NotJson => f.write_str("is not JSON"),
            Self::NoKeys => f.write_str("has no RSA signing key of 2048 bits or more"),
            Self::NoWebKeys => {
                f.write_str("has no RSA signing key of 2048 bits or more, and none on P-256, P-384 or Ed25519")
            }
            Self::TooManyKeys => write!(f, "has more than {MAX_KEYS} signing keys"),
            Self::Missing(name) => write!(f, "has no `{name}`"),
            Self::ForeignIssuer => f.write_str("names an issuer with `@` in it, as only S2S issuers have"),
            Self::ManyTenants => f.write_str("is for all tenants; use the URL with your tenant's id"),
        }
    }
}

pub(crate) fn parse(bytes: &[u8]) -> Result<Value, DocumentError> {
    let text = text::decode(bytes).ok_or(DocumentError::NotJson)?;
    serde_json::from_str(&text).map_err(|_| DocumentError::NotJson)
}

/// The signing keys of a `/metadata/json/1` document, as SharePoint, Exchange or ACS writes it.
pub(crate) fn metadata_keys(document: &Value) -> Result<Vec<Arc<TrustedKey>>, DocumentError> {
    let entries = member(document, "keys").and_then(Value::as_array);
    bounded(entries.into_iter().flatten().filter_map(metadata_key), DocumentError::NoKeys)
}

fn metadata_key(entry: &Value) -> Option<TrustedKey> {
    let says = |object, name, expected: &str| {
        (member(object, name).and_then(Value::as_str)).is_some_and(|v| v.eq_ignore_ascii_case(expected))
    };
    let value = member(entry, "keyValue")?;
    if !says(entry, "usage", "signing") || !says(value, "type", "x509Certificate") {
        return None;
    }
    let der = from_any_base64(member(value, "value")?.as_str()?)?;
    TrustedKey::from_certificate(&Certificate::parse(&der)?).ok()
}

pub(crate) fn web_keys(set: &Value) -> Result<Vec<Arc<TrustedKey>>, DocumentError> {
    bounded(jwk::signing_keys(set).map(TrustedKey::from_web_key), DocumentError::NoWebKeys)
}

fn bounded(
    keys: impl Iterator<Item = TrustedKey>,
    if_empty: DocumentError,
) -> Result<Vec<Arc<TrustedKey>>, DocumentError> {
    let keys: Vec<_> = keys.take(MAX_KEYS + 1).map(Arc::new).collect();
    match keys.len() {
        0 => Err(if_empty),
        1..=MAX_KEYS => Ok(keys),
        _ => Err(DocumentError::TooManyKeys),
    }
}

pub(crate) struct Discovery<'a> {
    /// The `iss` of access tokens. AD FS has another one for ID tokens.
    pub(crate) iss: &'a str,
    pub(crate) jwks_uri: &'a str,
}

pub(crate) fn discovery(document: &Value) -> Result<Discovery<'_>, DocumentError> {
    let text = |name| {
        let value = document.get(name).and_then(Value::as_str);
        value.filter(|v| !v.is_empty()).ok_or(DocumentError::Missing(name))
    };
    let iss = text("access_token_issuer").or_else(|_| text("issuer"))?;
    check_iss(iss)?;
    Ok(Discovery { iss, jwks_uri: text("jwks_uri")? })
}

/// Whether an OpenID provider may have this `iss`, be it discovered or configured.
pub(crate) fn check_iss(iss: &str) -> Result<(), DocumentError> {
    if iss.contains(ANY_TENANT) {
        return Err(DocumentError::ManyTenants);
    }
    // It would stand in front of the configured issuer of that name.
    if iss.contains('@') {
        return Err(DocumentError::ForeignIssuer);
    }
    Ok(())
}
