//! JSON Web Key sets.

use jsonwebtoken::jwk::{AlgorithmParameters, Jwk, KeyAlgorithm, PublicKeyUse};
use serde_json::{Value, json};

use super::certificate::{Certificate, Thumbprint};
use super::encoding::{base64, base64url, from_any_base64};
use super::key::PublicKey;

pub struct WebKey {
    pub key: PublicKey,
    pub kid: Option<String>,
    pub x5t: Option<Thumbprint>,
    pub certificate: Option<Certificate>,
}

/// The RS256 signing keys of a set. Keys of other kinds are left out, so they cannot spoil the rest.
pub fn signing_keys(set: &Value) -> impl Iterator<Item = WebKey> {
    let entries = set.get("keys").and_then(Value::as_array);
    entries.into_iter().flatten().filter_map(signing_key)
}

fn signing_key(entry: &Value) -> Option<WebKey> {
    let Jwk { common, algorithm } = serde_json::from_value(entry.clone()).ok()?;
    let AlgorithmParameters::RSA(rsa) = algorithm else {
        return None;
    };
    let signs = matches!(common.public_key_use, None | Some(PublicKeyUse::Signature));
    if !signs || !matches!(common.key_algorithm, None | Some(KeyAlgorithm::RS256)) {
        return None;
    }
    let (modulus, exponent) = (from_any_base64(&rsa.n)?, from_any_base64(&rsa.e)?);
    let key = PublicKey::from_components(&modulus, &exponent).ok()?;
    let certificate = (common.x509_chain.iter().flatten().next())
        .and_then(|text| Certificate::parse(&from_any_base64(text)?))
        .filter(|certificate| certificate.public_key().is_ok_and(|own| own == key));
    Some(WebKey {
        key,
        kid: common.key_id,
        x5t: (common.x509_sha1_fingerprint.as_deref()).and_then(Thumbprint::from_x5t),
        certificate,
    })
}

/// A certificate's key as a JWK whose `kid` is its `x5t`.
pub fn publish(certificate: &Certificate) -> Option<Value> {
    let (key, x5t) = (certificate.public_key().ok()?, certificate.thumbprint.x5t());
    let (modulus, exponent) = key.components();
    Some(json!({
        "kty": "RSA", "use": "sig", "alg": "RS256", "kid": x5t, "x5t": x5t,
        "n": base64url(modulus), "e": base64url(exponent), "x5c": [base64(&certificate.der)],
    }))
}
