//! Shared secrets, which must be neither printed nor compared byte by byte.

use std::fmt;

use aws_lc_rs::constant_time::verify_slices_are_equal;
use aws_lc_rs::digest::{SHA256, digest};
use zeroize::Zeroize;

pub(crate) fn sha256(bytes: &[u8]) -> [u8; 32] {
    let mut hash = [0; 32];
    hash.copy_from_slice(digest(&SHA256, bytes).as_ref());
    hash
}

/// A secret that callers must present. Only its hash is kept, so a comparison shows neither its content nor its length.
#[derive(Clone)]
pub(crate) struct Secret([u8; 32]);

impl Secret {
    pub(crate) fn new(value: &str) -> Self {
        Self(sha256(value.as_bytes()))
    }

    /// Takes the SHA-256 of the secret in place of the secret itself.
    pub(crate) fn from_hash(hash: [u8; 32]) -> Self {
        Self(hash)
    }

    /// Compares the offered value with the secret in constant time.
    pub(crate) fn matches(&self, offered: &[u8]) -> bool {
        verify_slices_are_equal(&self.0, &sha256(offered)).is_ok()
    }
}

/// The hash of a short secret can be searched, so it is wiped too.
impl Drop for Secret {
    fn drop(&mut self) {
        self.0.zeroize();
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Secret(..)")
    }
}
