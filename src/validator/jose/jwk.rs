//! Reads and publishes JSON Web Keys (RFC 7517).

use jsonwebtoken::jwk::{AlgorithmParameters, EllipticCurve, Jwk, KeyOperations, PublicKeyUse};
use serde_json::{Value, json};

use crate::validator::encoding::{base64, base64url, from_any_base64};
use crate::validator::pki::algorithm::{self, Algorithm};
use crate::validator::pki::certificate::{Certificate, Thumbprint};
use crate::validator::pki::key::PublicKey;

/// A signing key from a key set, with the names that a token may call it by.
pub(crate) struct WebKey {
    pub(crate) key: PublicKey,
    pub(crate) kid: Option<String>,
    pub(crate) x5t: Option<Thumbprint>,
    pub(crate) certificate: Option<Certificate>,
    /// The only issuer that this key signs for, if it names one.
    pub(crate) issuer: Option<String>,
}

/// Returns the signing keys of a set. Keys of other kinds are left out, so they cannot spoil the rest.
pub(crate) fn signing_keys(set: &Value) -> impl Iterator<Item = WebKey> {
    let entries = set.get("keys").and_then(Value::as_array);
    entries.into_iter().flatten().filter_map(signing_key)
}

fn signing_key(entry: &Value) -> Option<WebKey> {
    let Jwk { common, algorithm: parameters } = serde_json::from_value(entry.clone()).ok()?;
    let is_for_signatures = |operation| matches!(operation, &KeyOperations::Verify | &KeyOperations::Sign);
    let signs = matches!(common.public_key_use, None | Some(PublicKeyUse::Signature))
        && common.key_operations.as_ref().is_none_or(|operations| operations.iter().any(is_for_signatures));
    if !signs {
        return None;
    }
    let mut key = public_key(&parameters)?;
    if let Some(name) = present(entry, "alg") {
        let only = algorithm::named(name.as_str()?).filter(|only| key.algorithms().contains(only))?;
        key = key.with_algorithms(&[only]);
    }
    let issuer = match present(entry, "issuer") {
        Some(issuer) => Some(issuer.as_str()?.into()),
        None => None,
    };
    let certificate = (common.x509_chain.iter().flatten().next())
        .and_then(|text| Certificate::parse(&from_any_base64(text)?))
        .filter(|certificate| certificate.holds(&key));
    Some(WebKey {
        key,
        kid: common.key_id,
        x5t: (common.x509_sha1_fingerprint.as_deref()).and_then(Thumbprint::from_x5t),
        certificate,
        issuer,
    })
}

fn present<'a>(entry: &'a Value, name: &str) -> Option<&'a Value> {
    entry.get(name).filter(|value| !value.is_null())
}

/// Builds the key, with every algorithm that its kind allows.
fn public_key(parameters: &AlgorithmParameters) -> Option<PublicKey> {
    /// Starts a point that has both coordinates (SEC 1, section 2.3.3).
    const UNCOMPRESSED: u8 = 4;
    match parameters {
        AlgorithmParameters::RSA(rsa) => {
            let key = PublicKey::from_components(&from_any_base64(&rsa.n)?, &from_any_base64(&rsa.e)?).ok()?;
            Some(key.with_algorithms(&algorithm::RSA))
        }
        AlgorithmParameters::EllipticCurve(ec) => {
            let algorithm = match ec.curve {
                EllipticCurve::P256 => Algorithm::ES256,
                EllipticCurve::P384 => Algorithm::ES384,
                _ => return None,
            };
            let point = [vec![UNCOMPRESSED], from_any_base64(&ec.x)?, from_any_base64(&ec.y)?].concat();
            PublicKey::from_point(algorithm, point)
        }
        AlgorithmParameters::OctetKeyPair(pair) if pair.curve == EllipticCurve::Ed25519 => {
            PublicKey::from_point(Algorithm::EdDSA, from_any_base64(&pair.x).filter(|point| point.len() == 32)?)
        }
        _ => None,
    }
}

/// Writes a certificate's key as a JWK whose `kid` is its `x5t`.
pub(crate) fn publish(certificate: &Certificate) -> Option<Value> {
    let key = certificate.public_key().ok()?;
    let x5t = certificate.thumbprint.x5t();
    let (modulus, exponent) = key.components();
    Some(json!({
        "kty": "RSA", "use": "sig", "alg": "RS256", "kid": x5t, "x5t": x5t,
        "n": base64url(modulus), "e": base64url(exponent), "x5c": [base64(&certificate.der)],
    }))
}
