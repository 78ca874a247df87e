//! Just enough DER to tell the kinds of file apart, and to hand each to its parser.

use der::asn1::AnyRef;
use der::{Encode, Tag, TagNumber};

use super::ber;
use super::error::KeyFileError;

/// One encoded value, and the bytes after it.
type ValueAndRest<'a> = (&'a [u8], &'a [u8]);

/// Splits off the SEQUENCE at the start, if there is one.
pub(crate) fn first_value(bytes: &[u8]) -> Result<Option<ValueAndRest<'_>>, KeyFileError> {
    let length = match bytes {
        [0x30, 0x82, high, low, ..] => 4 + usize::from(u16::from_be_bytes([*high, *low])),
        [0x30, 0x81, length, ..] => 3 + usize::from(*length),
        [0x30, 0x80, ..] => bytes.len() - ber::to_der(bytes)?.1.len(),
        // A short length looks like text, and a long one is left to the parsers.
        [0x30, ..] => bytes.len(),
        _ => return Ok(None),
    };
    bytes.split_at_checked(length).map(Some).ok_or(KeyFileError::CutShort)
}

/// Returns the OID of an encrypted PKCS#8 key's algorithm after 1.2.840.113549.1, with whatever follows.
pub(crate) fn encryption_scheme(der: &[u8]) -> Option<&[u8]> {
    match sequence_body(sequence_body(der)?)? {
        [6, _, 0x2a, 0x86, 0x48, 0x86, 0xf7, 0x0d, 1, scheme @ ..] if matches!(scheme, [5 | 12, ..]) => Some(scheme),
        _ => None,
    }
}

/// Builds a PFX with this encrypted key as its one bag, since only the PFX reader has those ciphers.
pub(crate) fn pfx_around(key: &[u8]) -> der::Result<Vec<u8>> {
    const SHROUDED_KEY_BAG: &[u8] = &[12, 10, 1, 2];
    pfx_of(&typed_value(SHROUDED_KEY_BAG, key)?)
}

/// Builds a PFX of these bags, with no MAC.
pub(crate) fn pfx_of(bags: &[u8]) -> der::Result<Vec<u8>> {
    const VERSION_3: &[u8] = &[2, 1, 3];
    let safe_contents = data_holding(bags)?;
    let authenticated_safe = data_holding(&safe_contents)?;
    encode(Tag::Sequence, &[VERSION_3, &authenticated_safe].concat())
}

/// Encodes PKCS#7 data that holds a SEQUENCE with these entries.
fn data_holding(entries: &[u8]) -> der::Result<Vec<u8>> {
    const DATA: &[u8] = &[7, 1];
    typed_value(DATA, &encode(Tag::OctetString, &encode(Tag::Sequence, entries)?)?)
}

/// Encodes a SEQUENCE of an OID below 1.2.840.113549.1, and a value of that type.
fn typed_value(oid_suffix: &[u8], value: &[u8]) -> der::Result<Vec<u8>> {
    const PKCS: &[u8] = &[0x2a, 0x86, 0x48, 0x86, 0xf7, 0x0d, 1];
    let oid = encode(Tag::ObjectIdentifier, &[PKCS, oid_suffix].concat())?;
    let value = encode(Tag::ContextSpecific { constructed: true, number: TagNumber(0) }, value)?;
    encode(Tag::Sequence, &[oid, value].concat())
}

fn encode(tag: Tag, body: &[u8]) -> der::Result<Vec<u8>> {
    AnyRef::new(tag, body)?.to_der()
}

/// What follows the header of the outermost SEQUENCE.
fn sequence_body(der: &[u8]) -> Option<&[u8]> {
    match der {
        [0x30, length @ 0x81..=0x84, rest @ ..] => rest.get(usize::from(length & 0x7f)..),
        [0x30, 0..=0x80, rest @ ..] => Some(rest),
        _ => None,
    }
}

/// Whether this starts as a PFX does, with version 3.
pub(crate) fn is_pfx(der: &[u8]) -> bool {
    matches!(sequence_body(der), Some([2, 1, 3, 0x30, ..]))
}

/// Whether this starts as a SEC1 key does, with version 1 and an OCTET STRING.
pub(crate) fn is_sec1(der: &[u8]) -> bool {
    matches!(sequence_body(der), Some([2, 1, 1, 4, ..]))
}
