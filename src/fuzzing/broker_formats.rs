//! The part of the `broker` target that reads a broker's JWEs and the directory's key credentials.

use super::world::TRUSTED;
use crate::broker::session_key::SessionKey;
use crate::directory::key_credential::KeyCredential;
use crate::validator::jose::jwe::Jwe;

const SESSION_KEY: [u8; 32] = [7; 32];

pub(super) fn seeds() -> [Vec<u8>; 4] {
    let reply = SessionKey(SESSION_KEY).encrypt(b"{}", &[0; 24], [0; 12]).unwrap();
    let wrapped = SessionKey(SESSION_KEY).wrap(TRUSTED.key.public(), [0; 12]).unwrap();
    let (modulus, exponent) = TRUSTED.key.public().components();
    let sizes = [2048, exponent.len() as u32, 256, 0, 0].map(u32::to_le_bytes);
    let key = [b"RSA1", sizes.as_flattened(), exponent, modulus].concat();
    let credential =
        |usage| [&b"60\0\x02\0\0"[..], &(key.len() as u16).to_le_bytes(), &[3], &key, &[1, 0, 4, usage]].concat();
    [format!("40{reply}").into(), format!("40{wrapped}").into(), credential(1), credential(2)]
}

/// The fuzzer has no key, so whatever opens must be what a seed holds.
pub(super) fn encrypted(text: &str) -> bool {
    assert!(SessionKey(SESSION_KEY).decrypt(text).is_none_or(|plain| *plain == b"{}"), "a forged reply");
    assert!(SessionKey::from_wrapped(text, &TRUSTED.key).is_none_or(|key| key.0 == SESSION_KEY), "a forged key");
    Jwe::parse(text).is_some()
}

pub(super) fn key_credential(text: &str) -> bool {
    let Some(credential) = KeyCredential::parse(text) else { return false };
    let keys = [credential.user_key().map(|user_key| user_key.key), credential.transport_key().ok()];
    assert!(keys.iter().any(Option::is_none), "one key has both uses");
    assert!(keys.iter().flatten().all(|key| key.components().0.len() >= 256), "a weak key");
    keys.iter().any(Option::is_some)
}
