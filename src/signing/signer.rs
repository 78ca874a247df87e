//! An identity that we sign as, and the documents that publish its keys.

use serde_json::{Value, json};

use crate::validator::encoding::base64;
use crate::validator::jose::{compact, jwk};
use crate::validator::pki::certificate::Certificate;
use crate::validator::pki::key::{PrivateKey, SigningFailed};
use crate::validator::token::mint::{ActorClaims, LIFETIME, MintedActor};

pub(crate) struct Signer {
    pub(crate) name: String,
    pub(crate) key: PrivateKey,
    pub(crate) certificate: Certificate,
    /// More certificates to publish, for a rollover.
    pub(crate) publish: Vec<Certificate>,
    /// Empty unless a role writes it.
    pub(crate) issuer: String,
    pub(crate) app: String,
}

impl Signer {
    /// The current one first.
    pub(crate) fn certificates(&self) -> impl Iterator<Item = &Certificate> {
        std::iter::once(&self.certificate).chain(&self.publish)
    }

    /// A standard JWT, which names its key in both ways.
    pub(crate) fn sign(&self, typ: &str, claims: &Value) -> Result<String, SigningFailed> {
        let x5t = self.certificate.thumbprint.x5t();
        compact::signed(&json!({"typ": typ, "alg": "RS256", "kid": x5t, "x5t": x5t}), claims, &self.key)
    }

    pub(crate) fn actor(
        &self,
        realm: String,
        audience: String,
        delegates: bool,
        now: i64,
    ) -> Result<MintedActor, SigningFailed> {
        let terms = ActorClaims {
            issuer: self.issuer.clone(),
            app: self.app.clone(),
            realm,
            audience,
            nbf: now,
            exp: now + LIFETIME,
        };
        terms.sign(&self.key, Some(self.certificate.thumbprint), delegates)
    }

    /// Microsoft's helper wants exactly one `OAuth2` endpoint. With no tokens to issue, it is the document itself.
    pub(crate) fn partner_metadata(&self, realm: &str, location: &str) -> Value {
        let mut document = self.metadata(realm, None);
        document["endpoints"] = json!([{"location": location, "protocol": "OAuth2", "usage": "metadata"}]);
        document
    }

    /// `/metadata/json/1`.
    pub(crate) fn metadata(&self, realm: &str, token_endpoint: Option<&str>) -> Value {
        let key = |certificate: &Certificate| {
            json!({
                "usage": "signing",
                "keyInfo": {"x5t": certificate.thumbprint.x5t()},
                "keyValue": {"type": "x509Certificate", "value": base64(&certificate.der)},
            })
        };
        let endpoint = |location| json!({"location": location, "protocol": "OAuth2", "usage": "issuance"});
        let id = [&self.issuer, &self.app].into_iter().find(|id| !id.is_empty()).unwrap_or(&self.name);
        let service = if self.app.is_empty() { id } else { &self.app };
        json!({
            "version": "1.0", "id": self.certificate.thumbprint.to_string(), "name": self.name, "serviceName": service,
            "issuer": format!("{id}@{realm}"), "realm": realm, "allowedAudiences": [format!("{service}@{realm}")],
            "keys": self.certificates().map(key).collect::<Vec<_>>(),
            "endpoints": token_endpoint.into_iter().map(endpoint).collect::<Vec<_>>(),
        })
    }
}

pub(crate) fn key_set<'a>(signers: impl IntoIterator<Item = &'a Signer>) -> Value {
    let mut keys = Vec::new();
    for key in signers.into_iter().flat_map(Signer::certificates).filter_map(jwk::publish) {
        if !keys.contains(&key) {
            keys.push(key);
        }
    }
    json!({"keys": keys})
}
