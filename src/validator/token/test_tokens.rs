//! Keys and tokens for unit tests. Each key is generated once for a test run, and the time is fixed.

use std::sync::LazyLock;
use std::time::Duration;

use rcgen::{CertificateParams, KeyPair, PKCS_RSA_SHA256, RsaKeySize};
use serde_json::{Value, json};

use crate::validator::encoding::base64url;
use crate::validator::identity::login::ACTIVE_DIRECTORY;
use crate::validator::identity::name::SHAREPOINT;
use crate::validator::pki::certificate::Certificate;
use crate::validator::pki::key::PrivateKey;

pub(crate) const NOW: i64 = 1_800_000_000;
pub(crate) const DAY: i64 = 86_400;
pub(crate) const REALM: &str = "6f1c2b9e-3d54-4a7b-9c10-8e2f5a7d4b61";
pub(crate) const OTHER_REALM: &str = "b40d97a2-61ce-4f08-a5d3-0c9e7f1b2a44";
pub(crate) const ISSUER: &str = "a11ce5ed-0b5e-4c0d-8e11-5d1ab1e0f00d";
pub(crate) const APP: &str = "d2f8c6a1-7b39-4e52-b0a4-19c3e5d7f860";
pub(crate) const OTHER_APP: &str = "e9b3a7c5-2d14-4f86-91e0-7a5c3b1d9f28";
pub(crate) const HOST: &str = "sp.example.test";
pub(crate) const SID: &str = "s-1-5-21-2718281828-3141592653-1618033988-1207";

pub(crate) fn at_realm(id: &str) -> String {
    format!("{id}@{REALM}")
}

pub(crate) fn audience(host: &str) -> String {
    format!("{SHAREPOINT}/{host}@{REALM}")
}

/// A token that a test can change before it is encoded.
#[derive(Clone)]
pub(crate) struct TestToken {
    pub(crate) header: Value,
    pub(crate) claims: Value,
}

/// A good actor token of `APP` from `ISSUER`, which may delegate.
pub(crate) fn actor() -> TestToken {
    TestToken::new(json!({
        "aud": audience(HOST), "iss": at_realm(ISSUER), "nameid": at_realm(APP),
        "nbf": (NOW - 60).to_string(), "exp": (NOW + 43_200).to_string(), "trustedfordelegation": "true",
    }))
}

/// A good outer token for `SID` around this actor token.
pub(crate) fn outer(actor: &str) -> TestToken {
    TestToken::new(json!({
        "aud": audience(HOST), "iss": at_realm(APP), "nbf": (NOW - 60).to_string(), "exp": (NOW + 43_200).to_string(),
        "nameid": SID, "nii": ACTIVE_DIRECTORY, "actortoken": actor,
    }))
}

pub(crate) fn app_token() -> String {
    actor().signed()
}

impl TestToken {
    pub(crate) fn new(claims: Value) -> Self {
        Self { header: json!({}), claims }
    }

    pub(crate) fn with(mut self, claim: &str, value: impl Into<Value>) -> Self {
        self.claims[claim] = value.into();
        self
    }

    pub(crate) fn without(self, claim: &str) -> Self {
        self.with(claim, Value::Null)
    }

    /// `Value::Null` drops a member that would be there.
    pub(crate) fn header(mut self, name: &str, value: impl Into<Value>) -> Self {
        self.header[name] = value.into();
        self
    }

    /// Signs with the key of `ISSUER`.
    pub(crate) fn signed(&self) -> String {
        self.signed_by(&ISSUER_KEY)
    }

    pub(crate) fn signed_by(&self, key: &TestKey) -> String {
        key.sign(&self.message(json!({"typ": "JWT", "alg": "RS256", "x5t": key.x5t()})))
    }

    pub(crate) fn unsigned(&self) -> String {
        self.message(json!({"typ": "JWT", "alg": "none"})) + "."
    }

    fn message(&self, mut header: Value) -> String {
        header.as_object_mut().unwrap().extend(self.header.as_object().unwrap().clone());
        let parts = [header, self.claims.clone()].map(|mut part| {
            part.as_object_mut().unwrap().retain(|_, value| !value.is_null());
            base64url(part.to_string())
        });
        parts.join(".")
    }
}

pub(crate) static ISSUER_KEY: LazyLock<TestKey> = LazyLock::new(TestKey::generate);
pub(crate) static SECOND_KEY: LazyLock<TestKey> = LazyLock::new(TestKey::generate);
/// A key that no issuer has.
pub(crate) static STRANGER_KEY: LazyLock<TestKey> = LazyLock::new(TestKey::generate);

/// An RSA key with a self-signed certificate.
pub(crate) struct TestKey {
    pub(crate) certificate: Certificate,
    pub(crate) private: PrivateKey,
    pair: KeyPair,
}

impl TestKey {
    fn generate() -> Self {
        let pair = KeyPair::generate_rsa_for(&PKCS_RSA_SHA256, RsaKeySize::_2048).unwrap();
        Self::certify(pair, NOW - 400 * DAY, NOW + 400 * DAY)
    }

    /// Puts the same key in another certificate.
    pub(crate) fn valid_between(&self, not_before: i64, not_after: i64) -> Self {
        Self::certify(KeyPair::from_pem(&self.pair.serialize_pem()).unwrap(), not_before, not_after)
    }

    fn certify(pair: KeyPair, not_before: i64, not_after: i64) -> Self {
        let date = |time: i64| rcgen::date_time_ymd(1970, 1, 1) + Duration::from_secs(time.unsigned_abs());
        let mut params = CertificateParams::default();
        params.not_before = date(not_before);
        params.not_after = date(not_after);
        let certificate = Certificate::parse(params.self_signed(&pair).unwrap().der()).unwrap();
        Self { certificate, private: PrivateKey::from_der(pair.serialized_der()).unwrap(), pair }
    }

    pub(crate) fn x5t(&self) -> String {
        self.certificate.thumbprint.x5t()
    }

    /// Appends the signature to `header.payload`.
    pub(crate) fn sign(&self, message: &str) -> String {
        format!("{message}.{}", base64url(self.private.sign(message.as_bytes()).unwrap()))
    }
}
