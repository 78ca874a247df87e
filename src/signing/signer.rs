//! An identity that we sign as, and the documents that publish its keys.

use serde_json::{Value, json};

use crate::validator::encoding::base64;
use crate::validator::jose::{compact, jwk};
use crate::validator::pki::certificate::Certificate;
use crate::validator::pki::key::{PrivateKey, SigningFailed};
use crate::validator::token::mint::{ActorClaims, ActorUse, LIFETIME, MintedActor};

/// One `[[signer]]` table: a private key, its certificate, and the ids that its tokens carry.
pub(crate) struct Signer {
    pub(crate) name: String,
    pub(crate) key: PrivateKey,
    pub(crate) certificate: Certificate,
    /// More certificates to publish, for a rollover.
    pub(crate) publish: Vec<Certificate>,
    /// The issuer's id, which is empty unless a role writes it into tokens.
    pub(crate) issuer: String,
    /// The app's id, likewise.
    pub(crate) app: String,
}

impl Signer {
    /// Names all of the signer that shows in its tokens, so that a cache may outlive a reload.
    pub(crate) fn cache_name(&self) -> String {
        format!("{}/{}/{}", self.certificate.thumbprint, self.issuer, self.app)
    }

    /// Returns the certificates to publish, the current one first.
    pub(crate) fn certificates(&self) -> impl Iterator<Item = &Certificate> {
        std::iter::once(&self.certificate).chain(&self.publish)
    }

    /// Returns the certificates over the signing key. A block on any of them means that the key has leaked.
    pub(crate) fn certificates_of_its_key(&self) -> impl Iterator<Item = &Certificate> {
        self.certificates().filter(|other| other.has_same_key(&self.certificate))
    }

    /// Signs a JWT whose header names the key by both `kid` and `x5t`.
    pub(crate) fn sign(&self, typ: &str, claims: &Value) -> Result<String, SigningFailed> {
        let x5t = self.certificate.thumbprint.x5t();
        compact::signed(&json!({"typ": typ, "alg": "RS256", "kid": x5t, "x5t": x5t}), claims, &self.key)
    }

    /// Signs an actor token for this signer's app.
    pub(crate) fn actor(
        &self,
        realm: String,
        audience: String,
        usage: ActorUse,
        now: i64,
    ) -> Result<MintedActor, SigningFailed> {
        let claims = ActorClaims {
            issuer: self.issuer.clone(),
            app: self.app.clone(),
            realm,
            audience,
            nbf: now,
            exp: now + LIFETIME,
        };
        claims.sign(&self.key, Some(self.certificate.thumbprint), usage)
    }

    /// Returns the metadata of a partner that issues no tokens.
    /// Microsoft's helper wants exactly one `OAuth2` endpoint, so the document's own location is given.
    pub(crate) fn partner_metadata(&self, realm: &str, location: &str) -> Value {
        let mut document = self.metadata(realm, None);
        document["endpoints"] = json!([{"location": location, "protocol": "OAuth2", "usage": "metadata"}]);
        document
    }

    /// Returns the document for `/metadata/json/1`.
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
            "version": "1.0",
            "id": self.certificate.thumbprint.to_string(),
            "name": self.name,
            "serviceName": service,
            "issuer": format!("{id}@{realm}"),
            "realm": realm,
            "allowedAudiences": [format!("{service}@{realm}")],
            "keys": self.certificates().map(key).collect::<Vec<_>>(),
            "endpoints": token_endpoint.into_iter().map(endpoint).collect::<Vec<_>>(),
        })
    }
}

/// Two signers are equal if their tokens are, whatever they are called and whatever else they publish.
impl PartialEq for Signer {
    fn eq(&self, other: &Self) -> bool {
        self.cache_name() == other.cache_name()
    }
}

/// Returns the JWK set of these signers, with each key once.
pub(crate) fn key_set<'a>(signers: impl IntoIterator<Item = &'a Signer>) -> Value {
    let mut keys = Vec::new();
    for key in signers.into_iter().flat_map(Signer::certificates).filter_map(jwk::publish) {
        if !keys.contains(&key) {
            keys.push(key);
        }
    }
    json!({"keys": keys})
}
