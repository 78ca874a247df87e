//! The `Content-Type` of a batch and of its parts, in the few forms that every MIME reader agrees on.

use super::error::BatchError;
use crate::validator::check_log::ensure;
use crate::validator::text::strip_prefix_ignoring_case;

/// The longest boundary that RFC 2046 allows.
const MAX_BOUNDARY: usize = 70;

/// What a batch, or a section of it, holds.
#[derive(Debug, PartialEq)]
pub(super) enum PartType<'a> {
    Request,
    Multipart { boundary: &'a [u8] },
}

impl<'a> PartType<'a> {
    pub(super) fn read(value: &'a [u8]) -> Result<Self, BatchError> {
        let mut pieces = value.split(|byte| *byte == b';').map(<[u8]>::trim_ascii);
        let media_type = pieces.next().unwrap_or_default();
        let is_multipart = media_type.eq_ignore_ascii_case(b"multipart/mixed");
        ensure(is_multipart || media_type.eq_ignore_ascii_case(b"application/http"), || BatchError::PartType)?;
        let mut boundary = None;
        for parameter in pieces.filter(|parameter| !parameter.is_empty()) {
            match strip_prefix_ignoring_case(parameter, b"boundary=") {
                Some(value) if is_multipart && boundary.is_none() => boundary = Some(read_boundary(value)?),
                _ => ensure(is_harmless(parameter), || BatchError::PartType)?,
            }
        }
        match boundary {
            Some(boundary) => Ok(Self::Multipart { boundary }),
            None if is_multipart => Err(BatchError::NoBoundary),
            None => Ok(Self::Request),
        }
    }
}

/// Another `charset` would change how the boundaries and the headers are decoded.
fn is_harmless(parameter: &[u8]) -> bool {
    const KNOWN: [&str; 5] =
        ["charset=utf-8", "charset=\"utf-8\"", "charset=us-ascii", "msgtype=request", "version=1.1"];
    KNOWN.iter().any(|known| parameter.eq_ignore_ascii_case(known.as_bytes()))
}

/// Without quotes, some readers take `(` for a comment, or stop at `,`.
fn read_boundary(value: &[u8]) -> Result<&[u8], BatchError> {
    let (boundary, punctuation): (_, &[u8]) = match value {
        [b'"', quoted @ .., b'"'] => (quoted, b"+_-.'(),/:=?"),
        _ => (value, b"+_-."),
    };
    let is_plain = boundary.iter().all(|byte| byte.is_ascii_alphanumeric() || punctuation.contains(byte));
    ensure(is_plain && (1..=MAX_BOUNDARY).contains(&boundary.len()), || BatchError::NoBoundary)?;
    Ok(boundary)
}
