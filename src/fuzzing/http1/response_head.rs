//! Response heads. An input is a byte and what a backend sends. The byte's low bits say whether the request was HEAD,
//! whether the client speaks HTTP/1.0, and whether its connection is to close.

use super::body::{assert_arrives, decode};
use super::head::{
    Field, TABLE_SIZE, arrivals, assert_framing, assert_plain_lines, declared_length, fields_by_line, httparse_fields,
    our_fields, without_framing,
};
use crate::http1::body::BodyDecoder;
use crate::http1::error::HeadError;
use crate::http1::headers::MAX_HEADERS;
use crate::http1::response::{ResponseHead, ResponseReader};
use crate::http1::version::Version;
use crate::http1::write::{ResponseTerms, write_response};
use crate::validator::request::body_length::BodyLength;

/// What the reader says about the bytes so far: a head and its size, that it needs more, or why it refuses.
type Reading = Result<Option<(ResponseHead, usize)>, HeadError>;

pub(crate) fn seeds() -> Vec<Vec<u8>> {
    let seeds = [
        "0HTTP/1.1 200 OK\r\nContent-Length: 2\r\ncontent-length: 2\r\nSet-Cookie: a=b\r\n\r\nok".into(),
        "0HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 201\r\nTransfer-Encoding: chunked\r\n\r\n1\r\na\r\n0\r\n\r\n".into(),
        "0\r\nHTTP/1.0 401 Zoë\nFolded: a\n\tb\nSpaced : c\nConnection: keep-alive, A\nA: b\n\nto the end".into(),
        "1HTTP/1.1 200 OK\r\nContent-Length: 100\r\n\r\n".into(),
        "2HTTP/1.1 304 Not Modified\r\nTransfer-Encoding: chunked\r\n\r\n".into(),
        "4HTTP/1.1 204 No Content\r\nContent-Length: 1\r\nConnection: close\r\n\r\n".into(),
        "4HTTP/1.1 200 OK\r\nClose: a\r\n\r\n".into(),
        "6HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n1\r\na\r\n0\r\n\r\n".into(),
        format!("4HTTP/1.1 200 OK\n{}\n", "a:\n".repeat(MAX_HEADERS)),
    ];
    seeds.map(String::into_bytes).into()
}

pub(crate) fn run(data: &[u8]) -> bool {
    let Some((mode, mut input)) = data.split_first() else { return false };
    let method = if mode & 1 == 0 { "GET" } else { "HEAD" };
    let version = if mode & 2 == 0 { Version::Http11 } else { Version::Http10 };
    let terms = ResponseTerms { version, keep_alive: mode & 4 == 0 };
    // One reader takes all the heads of an answer, and must read each as a new reader does.
    let mut reader = ResponseReader::new(method);
    loop {
        let whole = reader.read(input);
        for arrival in arrivals(input.len()) {
            assert_same(&read(input, &arrival, method), &whole);
        }
        let Ok(Some((head, size))) = whole else { return false };
        let sent = input.split_off(..size).unwrap();
        assert_read_as_sent(&head, sent, method);
        assert_forwarded(&head, input, method, terms);
        if !head.is_interim() {
            return true;
        }
    }
}

fn read(input: &[u8], arrival: &[usize], method: &str) -> Reading {
    let mut reader = ResponseReader::new(method);
    let mut readings = arrival.iter().map(|end| reader.read(&input[..*end]));
    readings.find(|reading| !matches!(reading, Ok(None))).unwrap_or(Ok(None))
}

fn assert_same(in_pieces: &Reading, whole: &Reading) {
    match (in_pieces, whole) {
        (Ok(None), Ok(None)) => {}
        (Ok(Some((one, one_size))), Ok(Some((other, other_size)))) => {
            assert_eq!((one.status, one.reason(), one_size), (other.status, other.reason(), other_size));
            assert_eq!((one.length, one.has_body, one.keep_alive), (other.length, other.has_body, other.keep_alive));
            assert_eq!(our_fields(&one.headers), our_fields(&other.headers));
        }
        (Err(one), Err(other)) => assert_eq!(one, other),
        _ => panic!("it matters where the input is cut"),
    }
}

fn assert_read_as_sent(head: &ResponseHead, sent: &[u8], method: &str) {
    assert_eq!(&sent.trim_ascii_start()[9..12], head.status.to_string().as_bytes());
    assert_ne!(head.status, 101, "a switch of protocols");
    let fields = fields_by_line(sent);
    assert!(fields.len() <= MAX_HEADERS, "too many headers");
    let mut end_to_end = without_framing(&fields);
    end_to_end.retain(|field| !field.is_hop_by_hop(&fields));
    assert_eq!(without_framing(&our_fields(&head.headers)), end_to_end);

    // RFC 9112, 6.3.
    let length = declared_length(&fields);
    let forbids_body = method == "HEAD" || matches!(head.status, ..200 | 204 | 304);
    assert_eq!(head.has_body, !forbids_body && length != BodyLength::Exactly(0));
    assert!(head.length == length || matches!(head.status, ..200 | 204), "another length");
    assert!(!(head.keep_alive && head.has_body && length == BodyLength::None), "reuse after a body with no end");
}

fn assert_forwarded(head: &ResponseHead, rest: &[u8], method: &str, terms: ResponseTerms) {
    let mut written = Vec::new();
    let encoder = write_response(&mut written, head, terms);
    assert_plain_lines(&written);
    let length = match head.length {
        _ if head.is_interim() => BodyLength::None,
        BodyLength::Exactly(length) => BodyLength::Exactly(length),
        BodyLength::None if !head.has_body => BodyLength::None,
        _ if terms.version == Version::Http10 => BodyLength::None,
        _ => BodyLength::Chunked,
    };
    assert_eq!(terms.ends_by_closing(head), head.has_body && length == BodyLength::None);

    let mut fields = read_with_httparse(&written, head.status);
    let count = fields.len();
    fields.pop_if(|field| field.is("connection"));
    assert_eq!(without_framing(&fields), without_framing(&our_fields(&head.headers)));
    assert_framing(&fields, length);
    match ResponseReader::new(method).read(&written) {
        Ok(Some((again, size))) => {
            assert_eq!((again.status, again.reason(), size), (head.status, head.reason(), written.len()));
            assert_eq!((again.length, again.has_body), (length, head.has_body));
            // To the next reader, our `Connection: close` also names any header that is called `close`.
            fields.retain(|field| !field.is("close") || terms.keep_alive || head.is_interim());
            assert_eq!(our_fields(&again.headers), fields);
        }
        // The framing and the `Connection` that we add can take a full head past the limit.
        Err(HeadError::TooManyHeaders) if count > MAX_HEADERS => {}
        other => panic!("we cannot read our own response: {:?}", other.err()),
    }

    let body = decode(BodyDecoder::for_response(head), rest, usize::MAX);
    if !head.has_body {
        assert_eq!(body.end, Ok(0), "a body where there can be none");
        assert_arrives(&body.data, encoder, BodyLength::Exactly(0));
    } else if body.end.is_ok() {
        assert_arrives(&body.data, encoder, length);
    }
}

/// Checks the status line, and returns the headers.
fn read_with_httparse(written: &[u8], status: u16) -> Vec<Field> {
    let mut table = [httparse::EMPTY_HEADER; TABLE_SIZE];
    let mut response = httparse::Response::new(&mut table);
    assert_eq!(response.parse(written), Ok(httparse::Status::Complete(written.len())));
    assert_eq!((response.code, response.version), (Some(status), Some(1)));
    httparse_fields(response.headers)
}
