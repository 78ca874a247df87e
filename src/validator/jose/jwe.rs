//! Encrypts with AES-256-GCM, and reads and writes the five-part form of JSON Web Encryption (RFC 7516).

use aws_lc_rs::aead::{AES_256_GCM, Aad, LessSafeKey, Nonce, UnboundKey};
use zeroize::Zeroizing;

use super::kdf::Key;
use crate::validator::encoding::{base64url, from_any_base64};

/// An initialization vector for GCM.
pub(crate) type Iv = [u8; 12];
const TAG_LENGTH: usize = 16;

fn cipher(key: &Key) -> Option<LessSafeKey> {
    UnboundKey::new(&AES_256_GCM, key).ok().map(LessSafeKey::new)
}

/// Returns the ciphertext followed by its tag. A key must never be used with the same `iv` twice.
pub(crate) fn encrypt(key: &Key, iv: Iv, aad: &[u8], plaintext: &[u8]) -> Option<Vec<u8>> {
    let mut sealed = plaintext.to_vec();
    cipher(key)?.seal_in_place_append_tag(Nonce::assume_unique_for_key(iv), Aad::from(aad), &mut sealed).ok()?;
    Some(sealed)
}

/// Reverses [`encrypt`]. Returns `None` if the tag does not match.
pub(crate) fn decrypt(key: &Key, iv: Iv, aad: &[u8], sealed: &[u8]) -> Option<Vec<u8>> {
    let mut buffer = Zeroizing::new(sealed.to_vec());
    Some(cipher(key)?.open_in_place(Nonce::assume_unique_for_key(iv), Aad::from(aad), &mut buffer).ok()?.to_vec())
}

/// Encrypts the plaintext, and writes the five parts.
pub(crate) fn write(header: &str, encrypted_key: &[u8], key: &Key, iv: Iv, plaintext: &[u8]) -> Option<String> {
    let header = base64url(header);
    let sealed = encrypt(key, iv, header.as_bytes(), plaintext)?;
    let (ciphertext, tag) = sealed.split_last_chunk::<TAG_LENGTH>()?;
    Some([header, base64url(encrypted_key), base64url(iv), base64url(ciphertext), base64url(tag)].join("."))
}

/// A JWE that has been split and decoded, but not decrypted.
pub(crate) struct Jwe<'a> {
    encoded_header: &'a str,
    pub(crate) header: serde_json::Value,
    pub(crate) encrypted_key: Vec<u8>,
    iv: Iv,
    sealed: Vec<u8>,
}

impl<'a> Jwe<'a> {
    pub(crate) fn parse(text: &'a str) -> Option<Self> {
        let [header, key, iv, ciphertext, tag] = text.trim().splitn(6, '.').collect::<Vec<_>>().try_into().ok()?;
        Some(Self {
            encoded_header: header,
            header: serde_json::from_slice(&from_any_base64(header)?).ok()?,
            encrypted_key: from_any_base64(key)?,
            iv: from_any_base64(iv)?.try_into().ok()?,
            sealed: [from_any_base64(ciphertext)?, from_any_base64(tag)?].concat(),
        })
    }

    /// Decrypts the content, and checks that the header is unchanged.
    pub(crate) fn open(&self, key: &Key) -> Option<Vec<u8>> {
        decrypt(key, self.iv, self.encoded_header.as_bytes(), &self.sealed)
    }

    /// Decrypts content whose tag does not cover the header. Entra ID wraps session keys so, against RFC 7516.
    pub(crate) fn open_without_header(&self, key: &Key) -> Option<Vec<u8>> {
        decrypt(key, self.iv, &[], &self.sealed)
    }
}
