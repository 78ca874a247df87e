//! Opens a PFX (RFC 7292), in DER or in BER.
//!
//! `p12-keystore` reads only DER. A PFX in BER has it under its MAC and under its encryption too, so the MAC is
//! verified here, over the bytes as they were written, and the crate gets the decrypted bags in DER.

use aws_lc_rs::hmac;
use der::asn1::{AnyRef, ObjectIdentifier, OctetStringRef};
use der::{Decode, Encode, Tag, Tagged};
use p12_keystore::Pkcs12Archive;
use p12_keystore::error::Error as PfxError;
use pkcs8::pkcs5::pbes2;
use pkcs12::MacData;
use pkcs12::kdf::{Pkcs12KeyType, derive_key};
use pkcs12::pbe_params::Pkcs12PbeParams;
use pkcs12::pfx::Pfx;
use sha1::Sha1;
use sha2::{Sha256, Sha384, Sha512};
use zeroize::Zeroizing;

use super::ber;
use super::cipher::{Decrypt, cbc};
use super::der::pfx_of;
use super::error::KeyFileError;

/// The limit of `p12-keystore`. Firefox writes 600,000.
const MAX_ITERATIONS: u32 = 1_000_000;
/// Each may cost a key derivation. Tools write two: one with the keys, and one with the certificates.
const MAX_SAFES: usize = 16;

const DATA: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.2.840.113549.1.7.1");
const ENCRYPTED_DATA: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.2.840.113549.1.7.6");
const SHA1: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.3.14.3.2.26");
const SHA256: ObjectIdentifier = ObjectIdentifier::new_unwrap("2.16.840.1.101.3.4.2.1");
const SHA384: ObjectIdentifier = ObjectIdentifier::new_unwrap("2.16.840.1.101.3.4.2.2");
const SHA512: ObjectIdentifier = ObjectIdentifier::new_unwrap("2.16.840.1.101.3.4.2.3");

/// The key derivation of RFC 7292, B.2, for one digest.
type DeriveKey = fn(&[u8], &[u8], Pkcs12KeyType, i32, usize) -> der::Result<Vec<u8>>;

/// Why a PFX did not open.
enum OpenError {
    Password,
    Unreadable,
}

impl From<der::Error> for OpenError {
    fn from(_: der::Error) -> Self {
        Self::Unreadable
    }
}

impl From<KeyFileError> for OpenError {
    fn from(_: KeyFileError) -> Self {
        Self::Unreadable
    }
}

impl From<PfxError> for OpenError {
    fn from(error: PfxError) -> Self {
        match error {
            PfxError::MacError(_) | PfxError::UnpadError | PfxError::Pkcs5Error(_) => Self::Password,
            _ => Self::Unreadable,
        }
    }
}

/// Opens a PFX with one password.
pub(super) fn open(bytes: &[u8], password: &str) -> Result<Pkcs12Archive, KeyFileError> {
    let as_ber = || Ok(Pkcs12Archive::from_pkcs12(&decrypted(bytes, password)?, password)?);
    let opened = Pkcs12Archive::from_pkcs12(bytes, password).or_else(|error| match error.into() {
        // For the empty password, the crate tries two encodings and reports only on the first.
        OpenError::Password if password.is_empty() => as_ber().map_err(|_| OpenError::Password),
        OpenError::Password => Err(OpenError::Password),
        OpenError::Unreadable => as_ber(),
    });
    opened.map_err(|error| match error {
        _ if password.chars().any(|c| c > '\u{ffff}') => KeyFileError::UnusablePassword,
        OpenError::Password => KeyFileError::WrongPassword,
        OpenError::Unreadable => KeyFileError::UnreadablePfx,
    })
}

/// Verifies the MAC, and returns a PFX in DER with the same bags, in which only the keys are still encrypted.
fn decrypted(bytes: &[u8], password: &str) -> Result<Zeroizing<Vec<u8>>, OpenError> {
    let pfx = Pfx::from_der(&ber::to_der(bytes)?.0)?;
    if pfx.auth_safe.content_type != DATA {
        return Err(OpenError::Unreadable);
    }
    let content = pfx.auth_safe.content.value();
    let mut utf16 = Zeroizing::new(password.encode_utf16().chain([0]).flat_map(u16::to_be_bytes).collect::<Vec<_>>());
    if let Some(mac) = &pfx.mac_data
        && !is_authentic(mac, &utf16, content)?
    {
        // Some tools write the empty password without its terminator.
        utf16.clear();
        if !password.is_empty() || !is_authentic(mac, &utf16, content)? {
            return Err(OpenError::Password);
        }
    }
    let (safes, _) = ber::to_der(content)?;
    let safes = Vec::<AnyRef<'_>>::from_der(&safes)?;
    if safes.len() > MAX_SAFES {
        return Err(OpenError::Unreadable);
    }
    let mut bags = Zeroizing::new(Vec::new());
    for safe in safes {
        let written = safe_contents(safe, password, &utf16)?;
        let (contents, _) = ber::to_der(&written)?;
        bags.extend_from_slice(AnyRef::from_der(&contents)?.value());
    }
    Ok(Zeroizing::new(pfx_of(&bags)?))
}

fn is_authentic(mac: &MacData, utf16: &[u8], content: &[u8]) -> Result<bool, OpenError> {
    let (derive, algorithm): (DeriveKey, _) = match mac.mac.algorithm.oid {
        SHA1 => (derive_key::<Sha1>, hmac::HMAC_SHA1_FOR_LEGACY_USE_ONLY),
        SHA256 => (derive_key::<Sha256>, hmac::HMAC_SHA256),
        SHA384 => (derive_key::<Sha384>, hmac::HMAC_SHA384),
        SHA512 => (derive_key::<Sha512>, hmac::HMAC_SHA512),
        _ => return Err(OpenError::Unreadable),
    };
    let length = algorithm.digest_algorithm().output_len();
    let key = derive(utf16, mac.mac_salt.as_bytes(), Pkcs12KeyType::Mac, bounded(mac.iterations)?, length)?;
    Ok(hmac::verify(&hmac::Key::new(algorithm, &Zeroizing::new(key)), content, mac.mac.digest.as_bytes()).is_ok())
}

fn bounded(iterations: i32) -> Result<i32, OpenError> {
    if iterations.unsigned_abs() <= MAX_ITERATIONS { Ok(iterations) } else { Err(OpenError::Unreadable) }
}

/// The list of bags in one ContentInfo, which is plain or encrypted (RFC 5652, sections 4 and 8).
fn safe_contents(safe: AnyRef<'_>, password: &str, utf16: &[u8]) -> Result<Zeroizing<Vec<u8>>, OpenError> {
    let [kind, wrapped] = fields(safe)?;
    let content = AnyRef::from_der(wrapped.value())?;
    match kind.decode_as()? {
        DATA => Ok(Zeroizing::new(content.value().to_vec())),
        ENCRYPTED_DATA => {
            let [_version, info] = fields(content)?;
            let [_kind, algorithm, ciphertext] = fields(info)?;
            decrypt(algorithm, &implicit_string(ciphertext)?, password, utf16)
        }
        _ => Err(OpenError::Unreadable),
    }
}

fn fields<const N: usize>(sequence: AnyRef<'_>) -> Result<[AnyRef<'_>; N], OpenError> {
    sequence.decode_as::<Vec<AnyRef<'_>>>()?.try_into().map_err(|_| OpenError::Unreadable)
}

/// The bytes of a string under a tag of its own, which hides from `ber` that its pieces belong together.
fn implicit_string(value: AnyRef<'_>) -> der::Result<Vec<u8>> {
    if !value.tag().is_constructed() {
        return Ok(value.value().to_vec());
    }
    let pieces = AnyRef::new(Tag::Sequence, value.value())?.decode_as::<Vec<&OctetStringRef>>()?;
    Ok(pieces.iter().flat_map(|piece| piece.as_bytes()).copied().collect())
}

fn decrypt(
    algorithm: AnyRef<'_>,
    ciphertext: &[u8],
    password: &str,
    utf16: &[u8],
) -> Result<Zeroizing<Vec<u8>>, OpenError> {
    let [name, parameters] = fields(algorithm)?;
    let parameters = parameters.to_der()?;
    let (cipher, key_length): (Decrypt, _) = match name.decode_as()? {
        pbes2::PBES2_OID => {
            let scheme = pbes2::Parameters::from_der(&parameters)?;
            if scheme.kdf.pbkdf2().is_none_or(|kdf| kdf.iteration_count > MAX_ITERATIONS) {
                return Err(OpenError::Unreadable);
            }
            return scheme.decrypt(password, ciphertext).map(Zeroizing::new).map_err(|_| OpenError::Password);
        }
        pkcs12::PKCS_12_PBE_WITH_SHAAND3_KEY_TRIPLE_DES_CBC => (cbc::<des::TdesEde3>, 24),
        pkcs12::PKCS_12_PBEWITH_SHAAND40_BIT_RC2_CBC => (cbc::<rc2::Rc2>, 5),
        _ => return Err(OpenError::Unreadable),
    };
    let Pkcs12PbeParams { salt, iterations } = Pkcs12PbeParams::from_der(&parameters)?;
    let iterations = bounded(iterations)?;
    let derive = |kind, length| derive_key::<Sha1>(utf16, salt.as_bytes(), kind, iterations, length);
    let key = Zeroizing::new(derive(Pkcs12KeyType::EncryptionKey, key_length)?);
    cipher(&key, &derive(Pkcs12KeyType::Iv, 8)?, ciphertext).ok_or(OpenError::Password)
}

#[cfg(test)]
mod tests {
    use der::TagNumber;

    use super::*;

    fn value(tag: Tag, content: &[u8]) -> Vec<u8> {
        AnyRef::new(tag, content).unwrap().to_der().unwrap()
    }

    fn content_info(kind: ObjectIdentifier, items: &[u8]) -> Vec<u8> {
        let string = value(Tag::OctetString, &value(Tag::Sequence, items));
        let explicit = value(Tag::ContextSpecific { constructed: true, number: TagNumber(0) }, &string);
        value(Tag::Sequence, &[kind.to_der().unwrap(), explicit].concat())
    }

    #[test]
    fn a_pfx_has_plain_content_and_few_safes() {
        let opens = |kind, safes| {
            let content = content_info(kind, &content_info(DATA, b"").repeat(safes));
            decrypted(&value(Tag::Sequence, &[&[2, 1, 3], &content[..]].concat()), "").is_ok()
        };
        assert_eq!(
            [opens(DATA, MAX_SAFES), opens(DATA, MAX_SAFES + 1), opens(ENCRYPTED_DATA, 1)],
            [true, false, false]
        );
    }

    #[test]
    fn too_many_iterations_are_not_run() {
        let scheme = pbes2::Parameters::generate_pbkdf2_sha256_aes128cbc(MAX_ITERATIONS + 1, &[0; 8], [0; 16]).unwrap();
        let algorithm = value(Tag::Sequence, &[pbes2::PBES2_OID.to_der().unwrap(), scheme.to_der().unwrap()].concat());
        assert!(matches!(
            decrypt(AnyRef::from_der(&algorithm).unwrap(), &[0; 16], "", &[]),
            Err(OpenError::Unreadable)
        ));
    }
}
