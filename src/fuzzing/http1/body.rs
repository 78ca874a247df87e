//! Drives the body decoder and encoder as a connection does.

use super::reference::decode_chunks;
use crate::http1::body::{BodyDecoder, BodyEncoder, BodyPiece};
use crate::http1::error::BodyError;
use crate::validator::request::body_length::BodyLength;

/// All that a decoder made of an input which the end of the connection follows.
#[derive(Debug, PartialEq)]
pub(super) struct Decoded {
    /// What it gave out, even if it failed later.
    pub(super) data: Vec<u8>,
    /// The count of bytes that the body took.
    pub(super) end: Result<usize, BodyError>,
}

/// Decodes an input that arrives in pieces of `piece_size` bytes.
pub(super) fn decode(mut decoder: BodyDecoder, input: &[u8], piece_size: usize) -> Decoded {
    let mut data = Vec::new();
    let mut used = 0;
    for mut piece in input.chunks(piece_size) {
        while !piece.is_empty() && !decoder.is_done() {
            let range = match decoder.decode(piece) {
                Ok(range) => range,
                Err(error) => return Decoded { data, end: Err(error) },
            };
            assert!(range.end > 0, "the decoder makes no progress");
            data.extend_from_slice(&piece[range.clone()]);
            used += range.end;
            piece = &piece[range.end..];
        }
    }
    Decoded { data, end: decoder.end_of_input().map(|()| used) }
}

/// Frames the pieces, and marks the last of them as the end.
pub(super) fn encode(mut encoder: BodyEncoder, pieces: &[&[u8]]) -> Vec<u8> {
    let mut out = Vec::new();
    for (index, data) in pieces.iter().enumerate() {
        let piece = BodyPiece { data, is_last: index + 1 == pieces.len() };
        let after = encoder.frame(piece, &mut out).expect("the body is as long as its head says");
        out.extend_from_slice(data);
        out.extend_from_slice(after);
    }
    assert!(encoder.frame(BodyPiece { data: b"x", is_last: true }, &mut Vec::new()).is_err(), "data after the end");
    out
}

/// Checks that a peer which was told `length` finds exactly `data` in what we send after the head.
pub(super) fn assert_arrives(data: &[u8], encoder: BodyEncoder, length: BodyLength) {
    let sent = encode(encoder, &[data]);
    match length {
        BodyLength::Chunked => assert_eq!(decode_chunks(&sent), Some((data.to_vec(), sent.len()))),
        BodyLength::Exactly(length) => assert!(sent == data && sent.len() as u64 == length, "another length"),
        BodyLength::None => assert_eq!(sent, data),
    }
}
