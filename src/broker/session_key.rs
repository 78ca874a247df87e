//! The broker protocol's cryptography, the same for the server and the client (MS-OAPXBC 3.1.5.1.3.3).

use aws_lc_rs::hmac;
use serde_json::{Value, json};

use crate::validator::encoding::{base64, base64url, from_any_base64};
use crate::validator::jose::compact::{Compact, message};
use crate::validator::jose::jwe::{self, Iv, Jwe};
use crate::validator::jose::kdf::{Key, derive};
use crate::validator::jose::seal::Salt;
use crate::validator::pki::key::{PrivateKey, PublicKey};
use crate::validator::secret::sha256;

pub(crate) const JWT_BEARER: &str = "urn:ietf:params:oauth:grant-type:jwt-bearer";
/// Windows' broker, and that of other systems.
pub(crate) const BROKER_CLIENTS: [&str; 2] =
    ["38aa3b87-a06d-4817-b275-7a316988d93b", "29d9ed98-a469-4536-ade2-f981bc1d605e"];
const LABEL: &str = "AzureAD-SecureConversation";

/// The random bytes that one exchange may use, each part once.
#[derive(Default)]
pub(crate) struct Random {
    pub(crate) session_key: Key,
    pub(crate) salt: Salt,
    pub(crate) ctx: [u8; 24],
    pub(crate) iv: Iv,
}

pub(crate) struct SessionKey(pub(crate) Key);

impl SessionKey {
    /// Version 2 binds the key to the payload; version 1 has none here.
    pub(crate) fn derive(&self, ctx: &[u8], payload: Option<&[u8]>) -> Option<Key> {
        match payload {
            Some(payload) => derive(&self.0, LABEL, &sha256(&[ctx, payload].concat())),
            None => derive(&self.0, LABEL, ctx),
        }
    }

    pub(crate) fn signed(&self, request: &Compact<'_>, ctx: &[u8], version_2: bool) -> bool {
        let key = self.derive(ctx, version_2.then_some(request.payload.as_bytes()));
        key.is_some_and(|key| {
            hmac::verify(&hmac::Key::new(hmac::HMAC_SHA256, &key), request.message.as_bytes(), &request.signature)
                .is_ok()
        })
    }

    pub(crate) fn sign(&self, claims: &Value, ctx: &[u8], version_2: bool) -> Option<String> {
        let mut header = json!({"alg": "HS256", "ctx": base64(ctx), "kid": "session"});
        if version_2 {
            header["kdf_ver"] = 2.into();
        }
        let key = self.derive(ctx, version_2.then_some(claims.to_string().as_bytes()))?;
        let message = message(&header, claims);
        let signature = hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, &key), message.as_bytes());
        Some(format!("{message}.{}", base64url(signature)))
    }

    /// A reply's key is always version 1.
    pub(crate) fn encrypt(&self, plain: &[u8], ctx: &[u8], iv: Iv) -> Option<String> {
        let header = format!(r#"{{"alg":"dir","enc":"A256GCM","ctx":"{}","kid":"session"}}"#, base64(ctx));
        jwe::write(&header, &[], &self.derive(ctx, None)?, iv, plain)
    }

    pub(crate) fn decrypt(&self, text: &str) -> Option<Vec<u8>> {
        let jwe = Jwe::parse(text)?;
        jwe.open(&self.derive(&from_any_base64(jwe.header.get("ctx")?.as_str()?)?, None)?)
    }

    /// The content key is the session key, and the payload one filler byte.
    pub(crate) fn wrap(&self, transport_key: &PublicKey, iv: Iv) -> Option<String> {
        jwe::write(r#"{"enc":"A256GCM","alg":"RSA-OAEP"}"#, &transport_key.encrypt(&self.0)?, &self.0, iv, &[0])
    }

    pub(crate) fn from_wrapped(text: &str, transport_key: &PrivateKey) -> Option<Self> {
        let jwe = Jwe::parse(text)?;
        let key = transport_key.decrypt(&jwe.encrypted_key)?.try_into().ok()?;
        jwe.open(&key).or_else(|| jwe.open_without_header(&key)).map(|_| Self(key))
    }
}
