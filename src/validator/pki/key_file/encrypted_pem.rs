//! OpenSSL's old encryption of a PEM block, with `Proc-Type` and `DEK-Info` headers (RFC 1421, 4.6.1).

use md5::{Digest, Md5};
use zeroize::Zeroizing;

use super::cipher::{Decrypt, cbc};
use super::error::KeyFileError;
use crate::validator::encoding::{from_any_base64, from_hex};

/// The first bytes of the IV are also the salt.
const SALT_LENGTH: usize = 8;

/// An encrypted block.
pub(super) struct EncryptedPem {
    decrypt: Decrypt,
    key_length: usize,
    iv: Vec<u8>,
    ciphertext: Vec<u8>,
}

impl EncryptedPem {
    /// Reads what stands between a block's first line and its last.
    pub(super) fn parse(body: &str) -> Result<Self, KeyFileError> {
        let (_, rest) = body.split_once("DEK-Info:").ok_or(KeyFileError::Damaged)?;
        let (name, rest) = rest.split_once(',').ok_or(KeyFileError::Damaged)?;
        let (decrypt, key_length, iv_length): (Decrypt, _, usize) = match &*name.trim().to_ascii_uppercase() {
            "AES-128-CBC" => (cbc::<aes::Aes128>, 16, 16),
            "AES-192-CBC" => (cbc::<aes::Aes192>, 24, 16),
            "AES-256-CBC" => (cbc::<aes::Aes256>, 32, 16),
            "DES-EDE3-CBC" => (cbc::<des::TdesEde3>, 24, 8),
            "DES-CBC" => (cbc::<des::Des>, 8, 8),
            _ => return Err(KeyFileError::UnknownCipher),
        };
        let (iv, rest) = rest.trim_start().split_at_checked(2 * iv_length).ok_or(KeyFileError::Damaged)?;
        let iv = from_hex(iv).ok_or(KeyFileError::Damaged)?;
        let ciphertext = from_any_base64(rest).filter(|bytes| !bytes.is_empty() && bytes.len() % iv_length == 0);
        Ok(Self { decrypt, key_length, iv, ciphertext: ciphertext.ok_or(KeyFileError::Damaged)? })
    }

    /// Nothing authenticates the result: now and then, a wrong password gives random bytes.
    pub(super) fn decrypt(&self, password: &str) -> Option<Zeroizing<Vec<u8>>> {
        // OpenSSL's `EVP_BytesToKey` with one round, which the format fixes. Two digests fill the longest key.
        let salt = self.iv.get(..SALT_LENGTH)?;
        let mut key = Zeroizing::new(Vec::with_capacity(32));
        for _ in 0..2 {
            let digest = Md5::new().chain_update(&*key).chain_update(password).chain_update(salt).finalize();
            key.extend_from_slice(&digest);
        }
        (self.decrypt)(key.get(..self.key_length)?, &self.iv, &self.ciphertext)
    }
}
