//! Documents in which an issuer publishes its keys.

use std::sync::Arc;

use serde_json::Value;

use super::trust::{ANY_TENANT, TrustedKey};
use crate::validator::encoding::from_any_base64;
use crate::validator::jose::json::member;
use crate::validator::jose::jwk;
use crate::validator::pki::certificate::Certificate;
use crate::validator::text;
use crate::validator::text_fault::TextFault;

/// The most keys of one document, since a token that names no key is tried against each. Entra ID publishes about ten.
const MAX_KEYS: usize = 32;

/// Why a published document cannot be used. The message reads on from the document's name.
#[derive(Debug, thiserror::Error)]
pub(crate) enum DocumentError {
    /// The parser's error is absent if the bytes are not even text.
    #[error("is not JSON")]
    NotJson(#[source] Option<serde_json::Error>),
    #[error("is not JSON: it {0}")]
    Text(#[source] TextFault),
    #[error("has no RSA signing key of 2048 bits or more")]
    NoKeys,
    #[error("has no RSA signing key of 2048 bits or more, and none on P-256, P-384 or Ed25519")]
    NoWebKeys,
    #[error("has more than {MAX_KEYS} signing keys")]
    TooManyKeys,
    #[error("has no `{0}`")]
    Missing(&'static str),
    #[error("is for all tenants; use the URL with your tenant's id")]
    ManyTenants,
    #[error("names an issuer with `@` in it, as only S2S issuers have")]
    ForeignIssuer,
}

/// Parses JSON in any encoding that Windows tools save.
pub(crate) fn parse(bytes: &[u8]) -> Result<Value, DocumentError> {
    let not_json = |error| TextFault::find(bytes).map_or(DocumentError::NotJson(error), DocumentError::Text);
    let text = text::decode(bytes).ok_or_else(|| not_json(None))?;
    serde_json::from_str(&text).map_err(|error| not_json(Some(error)))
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

/// Reads the signing keys of a JWK set.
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

/// What is used of an OpenID discovery document.
pub(crate) struct Discovery<'a> {
    /// The `iss` of access tokens. AD FS has another one for ID tokens.
    pub(crate) iss: &'a str,
    pub(crate) jwks_uri: &'a str,
}

/// Reads an OpenID discovery document.
pub(crate) fn discovery(document: &Value) -> Result<Discovery<'_>, DocumentError> {
    let text = |name| {
        let value = document.get(name).and_then(Value::as_str);
        value.filter(|v| !v.is_empty()).ok_or(DocumentError::Missing(name))
    };
    let iss = text("access_token_issuer").or_else(|_| text("issuer"))?;
    check_iss(iss)?;
    Ok(Discovery { iss, jwks_uri: text("jwks_uri")? })
}

/// Checks that an OpenID provider may have this `iss`, whether it is discovered or configured.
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::validator::encoding::base64;
    use crate::validator::token::test_tokens::{ISSUER_KEY, SECOND_KEY, TestKey};

    #[test]
    fn a_metadata_key_of_another_type_does_not_sign() {
        let entry = |key: &TestKey, kind| serde_json::json!({"usage": "Signing", "keyValue": {"type": kind, "value": base64(&key.certificate.der)}});
        let entries = [entry(&ISSUER_KEY, "x509certificate"), entry(&SECOND_KEY, "symmetricKey")];
        let keys = metadata_keys(&serde_json::json!({"keys": entries})).unwrap();
        assert_eq!(Vec::from_iter(keys.iter().map(|key| key.thumbprint)), [ISSUER_KEY.certificate.thumbprint]);
    }
}
