//! The keys of users and devices, as Active Directory stores them in `msDS-KeyCredentialLink` (MS-ADTS 2.2.20).

use crate::validator::pki::key::PublicKey;
use crate::validator::secret::sha256;

/// Version 2 of the blob, as a little-endian number.
const BLOB_VERSION: [u8; 4] = [0, 2, 0, 0];
const ENTRY_KEY_MATERIAL: u8 = 3;
const ENTRY_KEY_USAGE: u8 = 4;
const USAGE_USER_KEY: u8 = 1;
const USAGE_TRANSPORT_KEY: u8 = 2;
/// The start of a `BCRYPT_RSAKEY_BLOB` that holds a public key.
const RSA_MAGIC: &[u8] = b"RSA1";
/// The start of a key that is held in a TPM.
const TPM_MAGIC: &[u8] = b"PCPM";

/// A key with which a user signs in.
#[derive(Clone)]
pub(crate) struct UserKey {
    /// The SHA-256 of the key as a BCRYPT blob, by which an assertion names it.
    pub(crate) id: [u8; 32],
    pub(crate) key: PublicKey,
}

impl UserKey {
    pub(crate) fn new(key: PublicKey) -> Self {
        Self { id: sha256(&write_rsa_blob(&key)), key }
    }
}

/// Why a device has no transport key that we can use.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub(crate) enum NoTransportKey {
    #[error("it has no transport key")]
    Absent,
    #[error("its transport key was deleted")]
    Deleted,
    #[error("its transport key is held in a TPM (a PCPM blob), which is unsupported")]
    InTpm,
    #[error("its transport key is not RSA of 2048 bits or more")]
    Unusable,
}

/// One value of `msDS-KeyCredentialLink`.
pub(crate) struct KeyCredential {
    usage: u8,
    material: Vec<u8>,
}

impl KeyCredential {
    /// Parses `B:<hex length>:<hex>:<owner DN>`. In the blob, each entry has a length, an id and a value.
    pub(crate) fn parse(text: &str) -> Option<Self> {
        let blob = hex::decode(text.strip_prefix("B:")?.split(':').nth(1)?).ok()?;
        let mut entries = blob.strip_prefix(&BLOB_VERSION)?;
        let mut usage = None;
        let mut material = None;
        while let Some((&[length_low, length_high, id], rest)) = entries.split_first_chunk() {
            let (value, rest) = rest.split_at_checked(u16::from_le_bytes([length_low, length_high]).into())?;
            match id {
                ENTRY_KEY_MATERIAL => material = Some(value.to_vec()),
                ENTRY_KEY_USAGE => usage = value.first().copied(),
                _ => {}
            }
            entries = rest;
        }
        Some(Self { usage: usage?, material: material? })
    }

    /// Returns the key, if it is a usable one for signing in.
    pub(crate) fn user_key(&self) -> Option<UserKey> {
        if self.usage != USAGE_USER_KEY {
            return None;
        }
        Some(UserKey { id: sha256(&self.material), key: read_rsa_blob(&self.material)? })
    }

    /// Returns the key as a device's transport key.
    pub(crate) fn transport_key(&self) -> Result<PublicKey, NoTransportKey> {
        if self.usage != USAGE_TRANSPORT_KEY {
            Err(NoTransportKey::Absent)
        } else if self.material.starts_with(TPM_MAGIC) {
            Err(NoTransportKey::InTpm)
        } else {
            read_rsa_blob(&self.material).ok_or(NoTransportKey::Unusable)
        }
    }
}

/// Reads a `BCRYPT_RSAKEY_BLOB`: five sizes, the exponent and the modulus.
fn read_rsa_blob(blob: &[u8]) -> Option<PublicKey> {
    let (sizes, numbers) = blob.strip_prefix(RSA_MAGIC)?.split_first_chunk::<20>()?;
    let [_bits, exponent_size, modulus_size, ..] = sizes.as_chunks::<4>().0 else { return None };
    let size = |bytes: &[u8; 4]| usize::try_from(u32::from_le_bytes(*bytes)).ok();
    let (exponent, rest) = numbers.split_at_checked(size(exponent_size)?)?;
    PublicKey::from_components(rest.get(..size(modulus_size)?)?, exponent).ok()
}

fn write_rsa_blob(key: &PublicKey) -> Vec<u8> {
    let (modulus, exponent) = key.components();
    let bits = modulus.len() * 8 - modulus.first().map_or(0, |top| top.leading_zeros() as usize);
    let sizes = [bits, exponent.len(), modulus.len(), 0, 0].map(|size| (size as u32).to_le_bytes());
    [RSA_MAGIC, sizes.as_flattened(), exponent, modulus].concat()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn public_key() -> PublicKey {
        PublicKey::from_components(&[0xc5; 256], &[1, 0, 1]).unwrap()
    }

    fn link(usage: u8, material: &[u8]) -> String {
        let length = u16::try_from(material.len()).unwrap().to_le_bytes();
        let blob = [&BLOB_VERSION[..], &length, &[ENTRY_KEY_MATERIAL], material, &[1, 0, ENTRY_KEY_USAGE, usage]];
        let digits = hex::encode_upper(blob.concat());
        format!("B:{}:{digits}:CN=Jane,DC=test", digits.len())
    }

    #[test]
    fn a_key_serves_only_for_its_usage() {
        let blob = write_rsa_blob(&public_key());
        let users = KeyCredential::parse(&link(USAGE_USER_KEY, &blob)).unwrap();
        assert_eq!(users.user_key().map(|key| key.id), Some(UserKey::new(public_key()).id));
        assert_eq!(users.transport_key().err(), Some(NoTransportKey::Absent));
        let devices = KeyCredential::parse(&link(USAGE_TRANSPORT_KEY, &blob)).unwrap();
        assert!(devices.user_key().is_none());
        assert!(devices.transport_key().is_ok_and(|key| key == public_key()));
    }

    #[test]
    fn an_unusable_transport_key_says_why() {
        let error = |material| KeyCredential::parse(&link(USAGE_TRANSPORT_KEY, material))?.transport_key().err();
        assert_eq!(error(b"PCPM...."), Some(NoTransportKey::InTpm));
        assert_eq!(error(b"RSA1"), Some(NoTransportKey::Unusable));
    }

    #[test]
    fn a_damaged_value_is_no_credential() {
        for text in ["", "B:8:00020000:CN=x", "B:14:00020000FFFF03:CN=x", "B:3:000:CN=x", "B:8:00010000:CN=x"] {
            assert!(KeyCredential::parse(text).is_none(), "{text}");
        }
    }
}
