//! Chunked bodies of requests and responses. An input is a body, in which `$LONG` stands for more zeros than the
//! framing may take. Each input also serves as data, which must come back unchanged from our own framing.

use std::sync::LazyLock;

use super::body::{Decoded, decode, encode};
use super::reference::decode_chunks;
use crate::http1::body::{BodyDecoder, BodyEncoder};
use crate::http1::error::BodyError;
use crate::http1::request::{RequestHead, RequestReader};
use crate::http1::response::{ResponseHead, ResponseReader};
use crate::http1::version::Version;
use crate::http1::write::{ResponseTerms, write_request, write_response};

/// The most bytes of extensions and trailers that may come with no data to pay for them.
const MAX_DROPPED: usize = 64 << 10;
/// The framing that each chunk may have besides.
const USUAL_FRAMING: usize = 32;

static REQUEST: LazyLock<RequestHead> = LazyLock::new(|| {
    let head = b"PUT / HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n";
    RequestReader::default().read(head, &Default::default()).ok().flatten().unwrap().0
});
static RESPONSE: LazyLock<ResponseHead> = LazyLock::new(|| {
    ResponseReader::new("GET").read(b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n").unwrap().unwrap().0
});

pub(crate) fn seeds() -> Vec<Vec<u8>> {
    let seeds = [
        "0\r\n\r\n",
        "5\r\nhello\r\nA\r\n0\r\n\r\n01234\r\n000\r\n\r\nGET / HTTP/1.1\r\n\r\n",
        "1 \t;a=b;c=\"d\\\";\"\r\nx\r\n0;last\r\nDigest: a\r\nEmpty:\r\n\r\n",
        "000000000000000002\r\n\r\n\r\n0\r\n\r\n",
    ];
    seeds.map(Vec::from).into()
}

pub(crate) fn run(data: &[u8]) -> bool {
    assert_round_trip(data);
    let input = match memchr::memmem::find(data, b"$LONG") {
        Some(at) => [&data[..at], &vec![b'0'; MAX_DROPPED + USUAL_FRAMING + 1], &data[at + 5..]].concat(),
        None => data.to_vec(),
    };
    let whole = decode(request_decoder(), &input, usize::MAX);
    assert_eq!(decode(BodyDecoder::for_response(&RESPONSE), &input, usize::MAX), whole, "the two sides differ");
    // Pieces of one byte cut the input at every place. For a long one that would take too much of the run.
    let piece_sizes: &[usize] = if input.len() == data.len() { &[1, 2, 7] } else { &[1000] };
    for piece_size in piece_sizes {
        assert_eq!(decode(request_decoder(), &input, *piece_size), whole, "it matters where the input is cut");
    }
    let reference = decode_chunks(&input);
    match whole.end {
        Ok(end) => {
            // No chunk is empty, so each byte of data pays for itself and for at most one chunk's framing.
            let allowed = MAX_DROPPED + whole.data.len() * (1 + USUAL_FRAMING);
            assert!(end - whole.data.len() <= allowed, "the framing has no bound");
            assert_eq!(reference, Some((whole.data, end)), "the reference reads another body");
        }
        Err(BodyError::TooMuchFraming) => assert!(input.len() > MAX_DROPPED, "little framing is refused"),
        Err(error) => assert_eq!(reference, None, "a good body is refused: {error}"),
    }
    whole.end.is_ok()
}

fn request_decoder() -> BodyDecoder {
    BodyDecoder::for_request(REQUEST.body)
}

fn encoders() -> [BodyEncoder; 2] {
    let terms = ResponseTerms { version: Version::Http11, keep_alive: true };
    [write_request(&mut Vec::new(), &REQUEST, |_| false, |_| {}), write_response(&mut Vec::new(), &RESPONSE, terms)]
}

/// Sends the lines of `data` as pieces. Some are empty, and those must not end the body.
fn assert_round_trip(data: &[u8]) {
    let pieces: Vec<_> = data.split(|byte| *byte == b'\n').collect();
    let [sent, sent_as_response] = encoders().map(|encoder| encode(encoder, &pieces));
    assert_eq!(sent, sent_as_response);
    assert_eq!(decode_chunks(&sent), Some((pieces.concat(), sent.len())));
    assert_eq!(decode(request_decoder(), &sent, usize::MAX), Decoded { data: pieces.concat(), end: Ok(sent.len()) });
}
