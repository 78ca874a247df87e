//! The session key's cryptography, the same for the server and the client (MS-OAPXBC 3.1.5.1.3.3).

use aws_lc_rs::hmac;
use serde_json::{Value, json};
use zeroize::{Zeroize, Zeroizing};

use super::protocol::KdfVersion;
use crate::oauth::jwt::ClientJwt;
use crate::validator::encoding::{base64, base64url, from_any_base64};
use crate::validator::jose::compact;
use crate::validator::jose::jwe::{self, Iv, Jwe};
use crate::validator::jose::kdf::{self, Key};
use crate::validator::pki::key::{PrivateKey, PublicKey};
use crate::validator::secret::sha256;

const KDF_LABEL: &str = "AzureAD-SecureConversation";

/// The key that a device gets with a primary refresh token, and without which that token is useless.
/// It is wiped on drop.
pub(crate) struct SessionKey(pub(crate) Key);

impl Drop for SessionKey {
    fn drop(&mut self) {
        self.0.zeroize();
    }
}

impl SessionKey {
    /// Takes a key of exactly 32 bytes, and wipes the buffer.
    pub(super) fn from_bytes(bytes: Vec<u8>) -> Option<Self> {
        Zeroizing::new(bytes).as_slice().try_into().ok().map(Self)
    }

    /// Derives the key for one message: by version 2 if there is a payload to bind it to, and else by version 1.
    pub(crate) fn derive(&self, ctx: &[u8], payload: Option<&[u8]>) -> Option<Key> {
        match payload {
            Some(payload) => kdf::derive(&self.0, KDF_LABEL, &sha256(&[ctx, payload].concat())),
            None => kdf::derive(&self.0, KDF_LABEL, ctx),
        }
    }

    fn signing_key(&self, ctx: &[u8], payload: &str, version: KdfVersion) -> Option<hmac::Key> {
        let payload = (version == KdfVersion::V2).then_some(payload.as_bytes());
        let key = Zeroizing::new(self.derive(ctx, payload)?);
        Some(hmac::Key::new(hmac::HMAC_SHA256, key.as_slice()))
    }

    /// Tells whether this key made a request's HS256 signature.
    pub(super) fn verifies(&self, request: &ClientJwt, ctx: &[u8], version: KdfVersion) -> bool {
        let key = self.signing_key(ctx, request.payload(), version);
        key.is_some_and(|key| hmac::verify(&key, request.message(), request.signature()).is_ok())
    }

    /// Signs a request with HS256. `ctx` must be random.
    pub(super) fn sign(&self, claims: &Value, ctx: &[u8], version: KdfVersion) -> Option<String> {
        let mut header = json!({"alg": "HS256", "ctx": base64(ctx), "kid": "session"});
        if version == KdfVersion::V2 {
            header["kdf_ver"] = 2.into();
        }
        let key = self.signing_key(ctx, &Zeroizing::new(claims.to_string()), version)?;
        let message = compact::message(&header, claims);
        let signature = hmac::sign(&key, message.as_bytes());
        Some(format!("{message}.{}", base64url(signature)))
    }

    /// Encrypts a response as a JWE, whose key is always derived by version 1.
    pub(crate) fn encrypt(&self, plaintext: &[u8], ctx: &[u8], iv: Iv) -> Option<String> {
        let header = format!(r#"{{"alg":"dir","enc":"A256GCM","ctx":"{}","kid":"session"}}"#, base64(ctx));
        let key = Zeroizing::new(self.derive(ctx, None)?);
        jwe::write(&header, &[], &key, iv, plaintext)
    }

    /// Decrypts a response.
    pub(crate) fn decrypt(&self, text: &str) -> Option<Zeroizing<Vec<u8>>> {
        let jwe = Jwe::parse(text)?;
        let ctx = from_any_base64(jwe.header.get("ctx")?.as_str()?)?;
        let key = Zeroizing::new(self.derive(&ctx, None)?);
        jwe.open(&key).map(Zeroizing::new)
    }

    /// Encrypts this key for a device, as the content key of a JWE whose payload is one filler byte.
    pub(crate) fn wrap(&self, transport_key: &PublicKey, iv: Iv) -> Option<String> {
        jwe::write(r#"{"enc":"A256GCM","alg":"RSA-OAEP"}"#, &transport_key.encrypt(&self.0)?, &self.0, iv, &[0])
    }

    /// Decrypts a key that was wrapped for this device.
    pub(crate) fn from_wrapped(text: &str, transport_key: &PrivateKey) -> Option<Self> {
        let jwe = Jwe::parse(text)?;
        let key = Self::from_bytes(transport_key.decrypt(&jwe.encrypted_key)?)?;
        jwe.open(&key.0).or_else(|| jwe.open_without_header(&key.0))?;
        Some(key)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_signature_holds_only_for_its_key_context_and_version() {
        let key = SessionKey([1; 32]);
        let signed = key.sign(&json!({"scope": "aza"}), &[7; 24], KdfVersion::V2).unwrap();
        let request = ClientJwt::parse(&signed).unwrap();
        assert!(key.verifies(&request, &[7; 24], KdfVersion::V2));
        assert!(!key.verifies(&request, &[7; 24], KdfVersion::V1));
        assert!(!key.verifies(&request, &[8; 24], KdfVersion::V2));
        assert!(!SessionKey([2; 32]).verifies(&request, &[7; 24], KdfVersion::V2));
    }
}
