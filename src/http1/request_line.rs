//! The request line. It is read apart from `httparse`, which refuses targets that real clients send.

use std::borrow::Cow;

use super::error::HeadError;
use super::headers::is_token_byte;
use super::version::Version;
use crate::validator::text::all_bytes;

/// `METHOD target HTTP/1.x`, in its parts.
pub(super) struct RequestLine<'a> {
    pub(super) method: &'a [u8],
    pub(super) target: &'a [u8],
    pub(super) version: Version,
}

impl<'a> RequestLine<'a> {
    /// Reads a line with its line end. The target runs from the first space to the last, so it may hold spaces.
    pub(super) fn parse(line: &'a [u8]) -> Result<Self, HeadError> {
        let line = line.strip_suffix(b"\n").ok_or(HeadError::FirstLine)?;
        let line = line.strip_suffix(b"\r").unwrap_or(line);
        let (rest, version) = match (line.strip_suffix(b" HTTP/1.1"), line.strip_suffix(b" HTTP/1.0")) {
            (Some(rest), _) => (rest, Version::Http11),
            (None, Some(rest)) => (rest, Version::Http10),
            (None, None) => return Err(HeadError::FirstLine),
        };
        let method_length = rest.iter().take_while(|byte| is_token_byte(**byte)).count();
        match rest.split_at(method_length) {
            (method @ [_, ..], [b' ', target @ ..]) if target.first().is_some_and(|first| *first != b' ') => {
                Ok(Self { method, target, version })
            }
            _ => Err(HeadError::FirstLine),
        }
    }

    /// Whether a line that starts so can still become a request line.
    /// It lets a client that speaks TLS to a plain port hear so at once.
    pub(super) fn may_start_with(start: &[u8]) -> bool {
        start.first().is_none_or(|first| is_token_byte(*first) || *first == b'\r')
    }
}

/// The target as it is authorized and forwarded: every byte as it came, but a space as `%20` and no fragment.
///
/// Only a read may lose its fragment. `DELETE /folder/#1.docx` would otherwise delete the folder.
pub(super) fn clean_target(target: &[u8], is_read: impl FnOnce() -> bool) -> Result<Cow<'_, [u8]>, HeadError> {
    if all_bytes(target, |byte| (byte > b' ') & (byte != 0x7f) & (byte != b'#')) {
        return Ok(target.into());
    }
    if target.iter().any(u8::is_ascii_control) {
        return Err(HeadError::ControlInTarget);
    }
    let kept = match memchr::memchr(b'#', target) {
        Some(fragment @ 1..) if is_read() => target.split_at(fragment).0,
        Some(_) => return Err(HeadError::Fragment),
        None => target,
    };
    Ok(kept.split(|byte| *byte == b' ').collect::<Vec<_>>().join(&b"%20"[..]).into())
}
