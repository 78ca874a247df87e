//! Taking the framing off a body, and putting our own on.

use std::io::Write;
use std::ops::Range;

use super::chunked::ChunkDecoder;
use super::error::BodyError;
use super::response::ResponseHead;
use crate::validator::request::body_length::BodyLength;

/// Some of a body's data, with no framing.
#[derive(Clone, Copy)]
pub(crate) struct BodyPiece<'a> {
    /// It may be empty.
    pub(crate) data: &'a [u8],
    pub(crate) is_last: bool,
}

impl BodyPiece<'_> {
    /// The end of a body, with no more data.
    pub(crate) const END: Self = Self { data: &[], is_last: true };
}

/// Finds the data and the end of one body that arrives.
pub(crate) struct BodyDecoder(Decoding);

enum Decoding {
    Remaining(u64),
    Chunked(ChunkDecoder),
    UntilClose,
}

impl BodyDecoder {
    /// For all that comes until the connection ends, as after a 101.
    pub(crate) const UNFRAMED: Self = Self(Decoding::UntilClose);

    /// For a request, which has no body unless it declares one.
    pub(crate) fn for_request(length: BodyLength) -> Self {
        Self(match length {
            BodyLength::None => Decoding::Remaining(0),
            BodyLength::Exactly(length) => Decoding::Remaining(length),
            BodyLength::Chunked => Decoding::Chunked(ChunkDecoder::new()),
        })
    }

    /// For the body that follows this head.
    pub(crate) fn for_response(head: &ResponseHead) -> Self {
        match head.length {
            _ if !head.has_body => Self(Decoding::Remaining(0)),
            BodyLength::None => Self(Decoding::UntilClose),
            declared => Self::for_request(declared),
        }
    }

    /// Whether the body has ended.
    pub(crate) fn is_done(&self) -> bool {
        match &self.0 {
            Decoding::Remaining(length) => *length == 0,
            Decoding::Chunked(decoder) => decoder.is_done(),
            Decoding::UntilClose => false,
        }
    }

    /// The place of the next run of data, which may be empty. All of `input` up to its end is used up.
    /// After an error, nothing more on the connection can be read.
    pub(crate) fn decode(&mut self, input: &[u8]) -> Result<Range<usize>, BodyError> {
        match &mut self.0 {
            Decoding::Remaining(remaining) => {
                let length = (input.len() as u64).min(*remaining);
                *remaining -= length;
                Ok(0..length as usize)
            }
            Decoding::Chunked(decoder) => decoder.decode(input).map(|(framing, data)| framing..framing + data),
            Decoding::UntilClose => Ok(0..input.len()),
        }
    }

    /// Notes that the connection has ended, which only a body of no declared length may meet.
    pub(crate) fn end_of_input(&mut self) -> Result<(), BodyError> {
        if matches!(self.0, Decoding::UntilClose) {
            self.0 = Decoding::Remaining(0);
        }
        if self.is_done() { Ok(()) } else { Err(BodyError::CutShort) }
    }
}

/// Frames one body that we send. Only the writers of heads make one, so it agrees with the head.
#[derive(Debug, PartialEq)]
pub(crate) struct BodyEncoder(Encoding);

#[derive(Debug, PartialEq)]
enum Encoding {
    Remaining(u64),
    Chunked,
    UntilClose,
}

impl BodyEncoder {
    /// For a message that has no body, or whose body has ended.
    pub(crate) const EMPTY: Self = Self(Encoding::Remaining(0));

    /// For all that goes until the connection ends, as after a 101.
    pub(crate) const UNFRAMED: Self = Self(Encoding::UntilClose);

    /// For a body with this framing. With none, the end of the connection ends it.
    pub(super) fn new(length: BodyLength) -> Self {
        Self(match length {
            BodyLength::None => Encoding::UntilClose,
            BodyLength::Exactly(length) => Encoding::Remaining(length),
            BodyLength::Chunked => Encoding::Chunked,
        })
    }

    /// Writes to `out` what goes before the piece's data, and returns what goes after it.
    /// Data that the head did not declare is refused, so that it can never be read as another message.
    pub(crate) fn frame(&mut self, piece: BodyPiece<'_>, out: &mut Vec<u8>) -> Result<&'static [u8], BodyError> {
        let has_data = !piece.data.is_empty();
        let after: &[u8] = match &mut self.0 {
            Encoding::Remaining(remaining) => {
                let left = remaining.checked_sub(piece.data.len() as u64);
                *remaining = left.filter(|left| !piece.is_last || *left == 0).ok_or(BodyError::WrongLength)?;
                b""
            }
            Encoding::Chunked if has_data => {
                // Writing to memory cannot fail.
                let _ = write!(out, "{:x}\r\n", piece.data.len());
                if piece.is_last { b"\r\n0\r\n\r\n" } else { b"\r\n" }
            }
            Encoding::Chunked if piece.is_last => b"0\r\n\r\n",
            Encoding::Chunked | Encoding::UntilClose => b"",
        };
        if piece.is_last {
            *self = Self::EMPTY;
        }
        Ok(after)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The data of a chunked body and what follows it, read in pieces of this size.
    fn decode_in_pieces(text: &[u8], size: usize) -> Result<(Vec<u8>, usize), BodyError> {
        let mut decoder = BodyDecoder::for_request(BodyLength::Chunked);
        let mut data = Vec::new();
        let mut rest = text;
        while !decoder.is_done() && !rest.is_empty() {
            let place = decoder.decode(&rest[..size.min(rest.len())])?;
            data.extend_from_slice(&rest[place.clone()]);
            rest = &rest[place.end..];
        }
        decoder.end_of_input().map(|()| (data, rest.len()))
    }

    fn decode(text: &str) -> Result<(Vec<u8>, usize), BodyError> {
        let whole = decode_in_pieces(text.as_bytes(), usize::MAX);
        for size in 1..4 {
            assert_eq!(decode_in_pieces(text.as_bytes(), size), whole);
        }
        whole
    }

    #[test]
    fn chunks_lose_their_extensions_and_trailers_and_end_exactly() {
        let text = "2;a=\"b\\\";\"\r\nab\r\n00A \r\n0123456789\r\n0\r\nT: 1\r\n\r\nGET";
        assert_eq!(decode(text), Ok((b"ab0123456789".to_vec(), 3)));
    }

    #[test]
    fn chunks_that_two_parsers_could_read_differently_are_refused() {
        for (text, error) in [
            ("\r\n\r\n", BodyError::ChunkSize),
            (";a\r\n\r\n", BodyError::ChunkSize),
            (" 1\r\n", BodyError::ChunkSize),
            ("0x1\r\n", BodyError::ChunkSize),
            ("+1\r\n", BodyError::ChunkSize),
            ("1 1\r\n", BodyError::ChunkSize),
            ("10000000000000000\r\n", BodyError::ChunkSize),
            ("1\na", BodyError::ChunkEnd),
            ("1;a\nb\r\n", BodyError::ChunkEnd),
            ("1\ra", BodyError::ChunkEnd),
            ("1\r\nab", BodyError::ChunkEnd),
            ("1\r\na\n", BodyError::ChunkEnd),
            ("1;a=\"\r\n\"\r\n", BodyError::Extension),
            ("0\r\n\n", BodyError::Extension),
            ("0\r\nGET / HTTP/1.1\r\n\r\n", BodyError::Extension),
            ("1\r\na\r\n", BodyError::CutShort),
            (&format!("1;{}", "a".repeat(70_000)), BodyError::TooMuchFraming),
            (&format!("1;{}\r\na\r\n", "a".repeat(1000)).repeat(100), BodyError::TooMuchFraming),
        ] {
            assert_eq!(decode(text), Err(error), "{:.40?}", text);
        }
    }

    #[test]
    fn any_number_of_small_chunks_is_read() {
        let text = "00000001\r\na\r\n".repeat(20_000) + "0\r\n\r\n";
        assert_eq!(decode(&text).map(|(data, _)| data.len()), Ok(20_000));
    }

    #[test]
    fn a_body_is_never_longer_or_shorter_than_its_head_says() {
        let frame =
            |length, data, is_last| BodyEncoder::new(length).frame(BodyPiece { data, is_last }, &mut Vec::new());
        assert_eq!(frame(BodyLength::Exactly(2), b"abc", false), Err(BodyError::WrongLength));
        assert_eq!(frame(BodyLength::Exactly(2), b"a", true), Err(BodyError::WrongLength));
        assert_eq!(frame(BodyLength::Chunked, b"", false), Ok(&b""[..]));
    }

    #[test]
    fn chunks_end_once() {
        let mut encoder = BodyEncoder::new(BodyLength::Chunked);
        assert_eq!(encoder.frame(BodyPiece::END, &mut Vec::new()), Ok(&b"0\r\n\r\n"[..]));
        assert_eq!(encoder.frame(BodyPiece::END, &mut Vec::new()), Ok(&b""[..]));
    }
}
