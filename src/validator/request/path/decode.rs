//! Percent-decoding of a path: once strictly, and again as a careless server would.

use std::borrow::Cow;

use super::error::PathError;
use crate::validator::encoding::from_hex_pair;

/// Stands for `%2F` after decoding. No path may hold a control character of its own.
pub(super) const ESCAPED_SLASH: char = '\0';

/// Decodes a path once, and refuses the characters that no path may hold.
pub(super) fn decode(raw: &[u8]) -> Result<Cow<'_, str>, PathError> {
    for byte in raw {
        if check_byte(*byte)? == b'#' {
            return Err(PathError::Fragment);
        }
    }
    let text = if raw.contains(&b'%') {
        Cow::Owned(String::from_utf8(unescape(raw)?).map_err(|_| PathError::NotUtf8)?)
    } else {
        Cow::Borrowed(str::from_utf8(raw).map_err(|_| PathError::NotUtf8)?)
    };
    if !text.is_ascii() && text.chars().any(|c| c.is_control() && c != ESCAPED_SLASH) {
        return Err(PathError::Control);
    }
    Ok(text)
}

fn unescape(mut rest: &[u8]) -> Result<Vec<u8>, PathError> {
    let mut bytes = Vec::with_capacity(rest.len());
    loop {
        match rest {
            [] => return Ok(bytes),
            [b'%', high, low, after @ ..] => {
                let byte = check_byte(from_hex_pair(*high, *low).ok_or(PathError::BadEscape)?)?;
                bytes.push(if byte == b'/' { ESCAPED_SLASH as u8 } else { byte });
                rest = after;
            }
            [b'%', ..] => return Err(PathError::BadEscape),
            [byte, after @ ..] => {
                bytes.push(*byte);
                rest = after;
            }
        }
    }
}

fn check_byte(byte: u8) -> Result<u8, PathError> {
    if byte.is_ascii_control() { Err(PathError::Control) } else { Ok(byte) }
}

/// Decodes `%XX` and IIS's `%uXXXX`, and leaves any other `%` alone.
pub(super) fn decode_again(text: &str) -> Cow<'_, str> {
    if !text.contains('%') {
        return text.into();
    }
    let mut bytes = Vec::with_capacity(text.len());
    let mut rest = text.as_bytes();
    while let Some((byte, tail)) = rest.split_first() {
        if let [b'%', b'u' | b'U', a, b, c, d, after @ ..] = rest
            && let Some((high, low)) = from_hex_pair(*a, *b).zip(from_hex_pair(*c, *d))
        {
            // Half of a surrogate pair is no character. As a NUL it ends its segment in the lenient reading.
            let character = char::from_u32(u16::from_be_bytes([high, low]).into()).unwrap_or('\0');
            bytes.extend(character.encode_utf8(&mut [0; 4]).as_bytes());
            rest = after;
        } else if let [b'%', high, low, after @ ..] = rest
            && let Some(decoded) = from_hex_pair(*high, *low)
        {
            bytes.push(decoded);
            rest = after;
        } else {
            bytes.push(*byte);
            rest = tail;
        }
    }
    String::from_utf8_lossy(&bytes).into_owned().into()
}
