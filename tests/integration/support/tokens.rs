//! Tokens, right and wrong.

use serde_json::{Value, json};

use super::keys::{Key, b64, key, now};

pub const SHAREPOINT: &str = "00000003-0000-0ff1-ce00-000000000000";
pub const EXCHANGE: &str = "00000002-0000-0ff1-ce00-000000000000";
pub const REALM: &str = "6f1c2b9e-3d54-4a7b-9c10-8e2f5a7d4b61";
pub const OTHER_REALM: &str = "b40d97a2-61ce-4f08-a5d3-0c9e7f1b2a44";
pub const ISSUER: &str = "a11ce5ed-0b5e-4c0d-8e11-5d1ab1e0f00d";
pub const APP: &str = "d2f8c6a1-7b39-4e52-b0a4-19c3e5d7f860";
pub const OTHER_APP: &str = "e9b3a7c5-2d14-4f86-91e0-7a5c3b1d9f28";
pub const HOST: &str = "sp.example.test";
pub const SID: &str = "s-1-5-21-2718281828-3141592653-1618033988-1207";
pub const AD: &str = "urn:office:idp:activedirectory";

pub fn at_realm(id: &str) -> String {
    format!("{id}@{REALM}")
}

pub fn audience(host: &str) -> String {
    format!("{SHAREPOINT}/{host}@{REALM}")
}

/// A token that a test can still change before it is signed.
#[derive(Clone)]
pub struct Jwt {
    pub header: Value,
    pub claims: Value,
}

/// A good actor token of `APP` from `ISSUER`, which may delegate.
pub fn actor() -> Jwt {
    Jwt::new(json!({
        "aud": audience(HOST), "iss": at_realm(ISSUER), "nameid": at_realm(APP),
        "nbf": (now() - 60).to_string(), "exp": (now() + 43_200).to_string(), "trustedfordelegation": "true",
    }))
}

/// A good outer token for `SID` around this actor token.
pub fn outer(actor: &str) -> Jwt {
    Jwt::new(json!({
        "aud": audience(HOST), "iss": at_realm(APP), "nbf": (now() - 60).to_string(), "exp": (now() + 43_200).to_string(),
        "nameid": SID, "nii": AD, "actortoken": actor,
    }))
}

pub fn app_token() -> String {
    actor().signed()
}

pub fn user_token(name: &str) -> String {
    outer(&app_token()).with("nameid", name).unsigned()
}

impl Jwt {
    pub fn new(claims: Value) -> Self {
        Self { header: json!({}), claims }
    }

    pub fn with(mut self, claim: &str, value: impl Into<Value>) -> Self {
        self.claims[claim] = value.into();
        self
    }

    pub fn without(self, claim: &str) -> Self {
        self.with(claim, Value::Null)
    }

    /// `Value::Null` drops a member that would be there.
    pub fn header(mut self, name: &str, value: impl Into<Value>) -> Self {
        self.header[name] = value.into();
        self
    }

    /// By the key named "issuer".
    pub fn signed(&self) -> String {
        self.signed_by(key("issuer"))
    }

    pub fn signed_by(&self, key: &Key) -> String {
        key.sign(&self.message(json!({"typ": "JWT", "alg": "RS256", "x5t": key.x5t})))
    }

    pub fn unsigned(&self) -> String {
        self.message(json!({"typ": "JWT", "alg": "none"})) + "."
    }

    fn message(&self, mut header: Value) -> String {
        header.as_object_mut().unwrap().extend(self.header.as_object().unwrap().clone());
        let parts = [header, self.claims.clone()].map(|mut part| {
            part.as_object_mut().unwrap().retain(|_, value| !value.is_null());
            b64(part.to_string())
        });
        parts.join(".")
    }
}
