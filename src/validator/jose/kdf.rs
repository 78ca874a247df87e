//! Derives keys by SP 800-108 in counter mode with HMAC-SHA256.

use aws_lc_rs::kdf::{KbkdfCtrHmacAlgorithmId, get_kbkdf_ctr_hmac_algorithm, kbkdf_ctr_hmac};

/// The bytes of a 256-bit symmetric key. Whoever keeps one wipes it.
pub(crate) type Key = [u8; 32];

/// Derives a key for one purpose, which `label` names, and one use, which `context` identifies.
pub(crate) fn derive(key: &Key, label: &str, context: &[u8]) -> Option<Key> {
    let info = [label.as_bytes(), &[0], context, &256u32.to_be_bytes()].concat();
    let mut derived = [0; 32];
    kbkdf_ctr_hmac(get_kbkdf_ctr_hmac_algorithm(KbkdfCtrHmacAlgorithmId::Sha256)?, key, &info, &mut derived).ok()?;
    Some(derived)
}
