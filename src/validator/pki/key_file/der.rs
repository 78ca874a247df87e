//! Just enough DER to tell the kinds of file apart, and to hand each to its parser.

use super::KeyFileError;

type Split<'a> = (&'a [u8], &'a [u8]);

/// The SEQUENCE at the start, and what follows it.
pub(crate) fn first_value(bytes: &[u8]) -> Result<Option<Split<'_>>, KeyFileError> {
    let length = match bytes {
        [0x30, 0x82, high, low, ..] => 4 + usize::from(u16::from_be_bytes([*high, *low])),
        [0x30, 0x81, length, ..] => 3 + usize::from(*length),
        // A short length looks like text, and a long or open one is left to the parsers.
        [0x30, ..] => bytes.len(),
        _ => return Ok(None),
    };
    bytes.split_at_checked(length).map(Some).ok_or(KeyFileError::CutShort)
}

/// Of an encrypted PKCS#8 key: its algorithm's OID after 1.2.840.113549.1, and whatever follows.
pub(crate) fn encryption_scheme(der: &[u8]) -> Option<&[u8]> {
    match sequence_body(sequence_body(der)?)? {
        [6, _, 0x2a, 0x86, 0x48, 0x86, 0xf7, 0x0d, 1, scheme @ ..] if matches!(scheme, [5 | 12, ..]) => Some(scheme),
        _ => None,
    }
}

/// A PFX with this encrypted key as its one bag, since only the PFX reader has those ciphers.
pub(crate) fn pfx_around(key: &[u8]) -> Vec<u8> {
    let tagged = |tag: u8, parts: &[&[u8]]| {
        let body = parts.concat();
        let length = body.len().to_be_bytes().into_iter().skip_while(|byte| *byte == 0).collect::<Vec<_>>();
        let long_form = (body.len() > 127).then_some(0x80 + length.len() as u8);
        [&[tag], long_form.as_slice(), &length, &body].concat()
    };
    let typed = |oid: &[u8], value: &[u8]| {
        let oid = tagged(6, &[&[0x2a, 0x86, 0x48, 0x86, 0xf7, 0x0d, 1], oid]);
        tagged(0x30, &[&oid, &tagged(0xa0, &[value])])
    };
    let data_with = |entry: &[u8]| typed(&[7, 1], &tagged(4, &[&tagged(0x30, &[entry])]));
    tagged(0x30, &[&[2, 1, 3], &data_with(&data_with(&typed(&[12, 10, 1, 2], key)))])
}

/// What follows the header of the outermost SEQUENCE.
fn sequence_body(der: &[u8]) -> Option<&[u8]> {
    match der {
        [0x30, length @ 0x81..=0x84, rest @ ..] => rest.get(usize::from(length & 0x7f)..),
        [0x30, 0..=0x80, rest @ ..] => Some(rest),
        _ => None,
    }
}

/// A PFX opens with version 3.
pub(crate) fn is_pfx(der: &[u8]) -> bool {
    matches!(sequence_body(der), Some([2, 1, 3, 0x30, ..]))
}

/// Version 1 and an OCTET STRING.
pub(crate) fn is_sec1(der: &[u8]) -> bool {
    matches!(sequence_body(der), Some([2, 1, 1, 4, ..]))
}

pub(crate) fn has_open_length(ber: &[u8]) -> bool {
    ber.starts_with(&[0x30, 0x80])
}
