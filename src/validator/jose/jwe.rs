//! AES-256-GCM, and the five-part form of JSON Web Encryption.

use aws_lc_rs::aead::{AES_256_GCM, Aad, LessSafeKey, Nonce, UnboundKey};

use super::kdf::Key;
use crate::validator::encoding::{base64url, from_any_base64};

pub(crate) type Iv = [u8; 12];
const TAG: usize = 16;

fn cipher(key: &Key) -> Option<LessSafeKey> {
    UnboundKey::new(&AES_256_GCM, key).ok().map(LessSafeKey::new)
}

/// The ciphertext, and then its tag. A key must never meet the same `iv` twice.
pub(crate) fn encrypt(key: &Key, iv: Iv, aad: &[u8], plain: &[u8]) -> Option<Vec<u8>> {
    let mut sealed = plain.to_vec();
    cipher(key)?.seal_in_place_append_tag(Nonce::assume_unique_for_key(iv), Aad::from(aad), &mut sealed).ok()?;
    Some(sealed)
}

pub(crate) fn decrypt(key: &Key, iv: Iv, aad: &[u8], sealed: &[u8]) -> Option<Vec<u8>> {
    let mut buffer = sealed.to_vec();
    Some(cipher(key)?.open_in_place(Nonce::assume_unique_for_key(iv), Aad::from(aad), &mut buffer).ok()?.to_vec())
}

pub(crate) fn write(header: &str, encrypted_key: &[u8], key: &Key, iv: Iv, plain: &[u8]) -> Option<String> {
    let header = base64url(header);
    let sealed = encrypt(key, iv, header.as_bytes(), plain)?;
    let (text, tag) = sealed.split_last_chunk::<TAG>()?;
    Some([header, base64url(encrypted_key), base64url(iv), base64url(text), base64url(tag)].join("."))
}

pub(crate) struct Jwe<'a> {
    encoded_header: &'a str,
    pub(crate) header: serde_json::Value,
    pub(crate) encrypted_key: Vec<u8>,
    iv: Iv,
    sealed: Vec<u8>,
}

impl<'a> Jwe<'a> {
    pub(crate) fn parse(text: &'a str) -> Option<Self> {
        let [header, key, iv, text, tag] = text.trim().splitn(6, '.').collect::<Vec<_>>().try_into().ok()?;
        Some(Self {
            encoded_header: header,
            header: serde_json::from_slice(&from_any_base64(header)?).ok()?,
            encrypted_key: from_any_base64(key)?,
            iv: from_any_base64(iv)?.try_into().ok()?,
            sealed: [from_any_base64(text)?, from_any_base64(tag)?].concat(),
        })
    }

    pub(crate) fn open(&self, key: &Key) -> Option<Vec<u8>> {
        decrypt(key, self.iv, self.encoded_header.as_bytes(), &self.sealed)
    }

    /// Entra ID leaves the header out of a session key's tag, against RFC 7516.
    pub(crate) fn open_without_header(&self, key: &Key) -> Option<Vec<u8>> {
        decrypt(key, self.iv, &[], &self.sealed)
    }
}
