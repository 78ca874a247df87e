//! Encodes and decodes base64, hexadecimal and GUIDs.

use std::sync::LazyLock;

use base64::Engine;
use base64::engine::general_purpose::{NO_PAD, STANDARD, STANDARD_NO_PAD, URL_SAFE_NO_PAD};
use base64::engine::simd::Simd;
use uuid::Uuid;
use uuid::fmt::Hyphenated;

/// The decoder for tokens. It picks the processor's vector instructions at run time.
static URL_SAFE_DECODER: LazyLock<Simd> = LazyLock::new(|| Simd::url_safe(NO_PAD));

/// Encodes in the URL-safe alphabet, without padding.
pub(crate) fn base64url(bytes: impl AsRef<[u8]>) -> String {
    URL_SAFE_NO_PAD.encode(bytes)
}

/// Encodes in the standard alphabet, with padding.
pub(crate) fn base64(bytes: impl AsRef<[u8]>) -> String {
    STANDARD.encode(bytes)
}

/// Decodes only unpadded, canonical base64url, so that one value has one spelling.
pub(crate) fn from_base64url(text: &str) -> Option<Vec<u8>> {
    URL_SAFE_DECODER.decode(text).ok()
}

/// Decodes either alphabet, padded or not, and skips white space.
pub(crate) fn from_any_base64(text: &str) -> Option<Vec<u8>> {
    let standard: Vec<u8> = text
        .trim_end_matches(|c: char| c == '=' || c.is_ascii_whitespace())
        .bytes()
        .filter(|byte| !byte.is_ascii_whitespace())
        .map(|byte| match byte {
            b'-' => b'+',
            b'_' => b'/',
            other => other,
        })
        .collect();
    STANDARD_NO_PAD.decode(standard).ok()
}

/// Encodes as lower-case hexadecimal.
pub(crate) fn hex(bytes: &[u8]) -> String {
    hex::encode(bytes)
}

/// Returns the two lower-case hexadecimal digits of a byte, without allocating.
pub(crate) fn hex_pair(byte: u8) -> [u8; 2] {
    const DIGITS: &[u8; 16] = b"0123456789abcdef";
    [DIGITS[usize::from(byte >> 4)], DIGITS[usize::from(byte & 15)]]
}

/// Decodes two hexadecimal digits in either letter case.
pub(crate) fn from_hex_pair(high: u8, low: u8) -> Option<u8> {
    let digit = |byte: u8| char::from(byte).to_digit(16);
    u8::try_from(digit(high)? * 16 + digit(low)?).ok()
}

pub(crate) fn from_hex(text: &str) -> Option<Vec<u8>> {
    hex::decode(text).ok()
}

/// Formats the given random bits as a version 4 GUID.
pub(crate) fn guid(random: u128) -> [u8; 36] {
    let guid = uuid::Builder::from_random_bytes(random.to_be_bytes()).into_uuid();
    let mut text = [0; Hyphenated::LENGTH];
    guid.hyphenated().encode_lower(&mut text);
    text
}

/// Whether the text is a GUID with hyphens and without braces.
pub(crate) fn is_guid(text: &str) -> bool {
    text.len() == Hyphenated::LENGTH && Uuid::try_parse(text).is_ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_lenient_decoder_takes_other_spellings() {
        assert_eq!(from_base64url("-_8"), Some(vec![0xfb, 0xff]));
        for text in ["-_8=", "+/8", "-_ 8\n"] {
            assert_eq!(from_base64url(text), None, "{text}");
            assert_eq!(from_any_base64(text), Some(vec![0xfb, 0xff]), "{text}");
        }
    }

    #[test]
    fn a_guid_has_its_version_and_its_hyphens() {
        assert_eq!(&guid(u128::MAX), b"ffffffff-ffff-4fff-bfff-ffffffffffff");
        assert!(is_guid("00000003-0000-0FF1-ce00-000000000000"));
        for text in [
            "0000000300000ff1ce00000000000000",
            "{00000003-0000-0ff1-ce00-000000000000}",
            "0000000-30000-0ff1-ce00-000000000000",
        ] {
            assert!(!is_guid(text), "{text}");
        }
    }
}
