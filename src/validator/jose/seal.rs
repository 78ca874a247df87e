//! Sealing what a client carries for us, so that any replica with the keys can open it.
//!
//! Version 1 is the base64url of: the byte 1, a salt, and AES-256-GCM of the content. Each message has
//! a key of its own, derived from the sealing key, the purpose and the salt, so the IV is fixed
//! and no number of messages wears a sealing key out.

use super::jwe::{Iv, decrypt, encrypt};
use super::kdf::{Key, derive};
use crate::validator::encoding::{base64url, from_base64url};

const VERSION: u8 = 1;
const IV: Iv = [0; 12];
pub(crate) type Salt = [u8; 24];

/// The first seals, and all open.
pub(crate) struct SealingKeys(pub(crate) Vec<Key>);

impl SealingKeys {
    /// The salt must be random.
    pub(crate) fn seal(&self, purpose: &str, salt: &Salt, content: &[u8]) -> Option<String> {
        let sealed = encrypt(&derive(self.0.first()?, purpose, salt)?, IV, &[VERSION], content)?;
        Some(base64url([&[VERSION][..], salt, &sealed].concat()))
    }

    pub(crate) fn open(&self, purpose: &str, text: &str) -> Option<Vec<u8>> {
        let bytes = from_base64url(text)?;
        let (salt, sealed): (&Salt, _) = bytes.strip_prefix(&[VERSION])?.split_first_chunk()?;
        self.0.iter().find_map(|key| decrypt(&derive(key, purpose, salt)?, IV, &[VERSION], sealed))
    }
}
