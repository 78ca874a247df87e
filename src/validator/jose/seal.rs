//! Encrypts what a client carries for us, so that any replica with the keys can open it.
//!
//! Version 1 is the base64url of: the byte 1, a salt, and AES-256-GCM of the content. Each message has
//! a key of its own, derived from the sealing key, the purpose and the salt, so the IV is fixed
//! and no number of messages wears a sealing key out.

use zeroize::{Zeroize, Zeroizing};

use super::jwe::{Iv, decrypt, encrypt};
use super::kdf::{Key, derive};
use crate::validator::encoding::{base64url, from_base64url};

const VERSION: u8 = 1;
const IV: Iv = [0; 12];

/// The random bytes from which one message's key is derived.
pub(crate) type Salt = [u8; 24];

/// The keys that protect nonces and refresh tokens.
/// New messages use the first, and every key is tried on an old one, so keys can be rotated.
pub(crate) struct SealingKeys(pub(crate) Vec<Key>);

impl SealingKeys {
    /// Encrypts content for one purpose. The salt must be random.
    pub(crate) fn seal(&self, purpose: &str, salt: &Salt, content: &[u8]) -> Option<String> {
        let message_key = Zeroizing::new(derive(self.0.first()?, purpose, salt)?);
        let sealed = encrypt(&message_key, IV, &[VERSION], content)?;
        Some(base64url([&[VERSION][..], salt, &sealed].concat()))
    }

    /// Decrypts a message, if one of the keys sealed it for this purpose.
    pub(crate) fn open(&self, purpose: &str, text: &str) -> Option<Vec<u8>> {
        let bytes = from_base64url(text)?;
        let (salt, sealed): (&Salt, _) = bytes.strip_prefix(&[VERSION])?.split_first_chunk()?;
        self.0.iter().find_map(|key| {
            let message_key = Zeroizing::new(derive(key, purpose, salt)?);
            decrypt(&message_key, IV, &[VERSION], sealed)
        })
    }
}

impl Drop for SealingKeys {
    fn drop(&mut self) {
        self.0.zeroize();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_message_opens_only_for_its_purpose_and_while_its_key_is_listed() {
        let sealed = SealingKeys(vec![[1; 32]]).seal("nonce", &[7; 24], b"content").unwrap();
        let rotated = SealingKeys(vec![[2; 32], [1; 32]]);
        assert_eq!(rotated.open("nonce", &sealed).as_deref(), Some(&b"content"[..]));
        assert_eq!(rotated.open("token", &sealed), None);
        assert_eq!(SealingKeys(vec![[2; 32]]).open("nonce", &sealed), None);
    }
}
