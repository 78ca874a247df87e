//! How a message says where its body ends.

use super::headers::only;

/// The length that a message declares for its body.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) enum BodyLength {
    /// The message has neither `Content-Length` nor `Transfer-Encoding`.
    #[default]
    None,
    Exactly(u64),
    Chunked,
}

/// Two servers might disagree on where this body ends, and so on where the next request starts.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
#[error("The body's length is unclear. Send one Content-Length, or Transfer-Encoding: chunked alone.")]
pub(crate) struct UnclearLength;

impl BodyLength {
    /// Reads the values of a message's `Content-Length` and `Transfer-Encoding` headers.
    pub(crate) fn read<'a>(
        lengths: impl Iterator<Item = &'a [u8]>,
        codings: impl Iterator<Item = &'a [u8]>,
    ) -> Result<Self, UnclearLength> {
        match (only(lengths), only(codings)) {
            (Ok(None), Ok(None)) => Ok(Self::None),
            (Ok(Some(length)), Ok(None)) => parse_length(length.trim_ascii()).map(Self::Exactly).ok_or(UnclearLength),
            (Ok(None), Ok(Some(coding))) if coding.trim_ascii().eq_ignore_ascii_case(b"chunked") => Ok(Self::Chunked),
            _ => Err(UnclearLength),
        }
    }

    /// Whether a request with this length is known to have no body.
    pub(crate) fn is_empty(self) -> bool {
        matches!(self, Self::None | Self::Exactly(0))
    }
}

/// Many servers keep a length in a signed number, so a larger one is refused.
fn parse_length(digits: &[u8]) -> Option<u64> {
    if !digits.iter().all(u8::is_ascii_digit) {
        return None;
    }
    let length: i64 = str::from_utf8(digits).ok()?.parse().ok()?;
    length.try_into().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(lengths: &[&str], codings: &[&str]) -> Result<BodyLength, UnclearLength> {
        BodyLength::read(lengths.iter().map(|value| value.as_bytes()), codings.iter().map(|value| value.as_bytes()))
    }

    #[test]
    fn one_length_or_chunked_alone_is_clear() {
        assert_eq!(read(&[], &[]), Ok(BodyLength::None));
        assert_eq!(read(&["007"], &[]), Ok(BodyLength::Exactly(7)));
        assert_eq!(read(&["9223372036854775807"], &[]), Ok(BodyLength::Exactly(i64::MAX.cast_unsigned())));
        assert_eq!(read(&[], &["ChunKed"]), Ok(BodyLength::Chunked));
    }

    #[test]
    fn anything_else_is_unclear() {
        for length in ["", "+5", "-0", "5, 5", "0x5", "5 5", "9223372036854775808"] {
            assert_eq!(read(&[length], &[]), Err(UnclearLength), "{length}");
        }
        for coding in ["", "identity", "gzip, chunked", "chunked, chunked"] {
            assert_eq!(read(&[], &[coding]), Err(UnclearLength), "{coding}");
        }
        assert_eq!(read(&["5", "5"], &[]), Err(UnclearLength));
        assert_eq!(read(&[], &["chunked", "chunked"]), Err(UnclearLength));
        assert_eq!(read(&["5"], &["chunked"]), Err(UnclearLength));
    }

    #[test]
    fn a_chunked_body_is_not_known_to_be_empty() {
        assert!(BodyLength::None.is_empty() && BodyLength::Exactly(0).is_empty());
        assert!(!BodyLength::Chunked.is_empty() && !BodyLength::Exactly(1).is_empty());
    }
}
