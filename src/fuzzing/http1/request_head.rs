//! Request heads. An input is what a client sends: a head, and whatever follows it.

use super::body::{assert_arrives, decode};
use super::head::{
    Field, TABLE_SIZE, arrivals, assert_framing, assert_plain_lines, declared_length, fields_by_line, httparse_fields,
    our_fields, without_framing,
};
use crate::http1::body::BodyDecoder;
use crate::http1::error::HeadError;
use crate::http1::headers::MAX_HEADERS;
use crate::http1::request::{RequestHead, RequestReader, max_head_size};
use crate::http1::version::Version;
use crate::http1::write::{check_connection_header, write_request};
use crate::validator::request::body_length::BodyLength;
use crate::validator::request::limits::SizeLimits;

/// Small enough for an input to pass them.
const LIMITS: SizeLimits = SizeLimits { token: 0, target: 64, headers: 1024, body: 0, batch: 0 };

/// What the reader says about the bytes so far: a head and its size, that it needs more, or why it refuses.
type Reading = Result<Option<(RequestHead, usize)>, HeadError>;

pub(crate) fn seeds() -> Vec<Vec<u8>> {
    let seeds = [
        "GET /a?b=\"c d\"#e HTTP/1.1\r\nHost: sp.test\r\nAuthorization: Bearer a\r\nEmpty:\r\n\r\n".into(),
        "\r\nPOST /é HTTP/1.0\nConnection: keep-alive, A\nA: b\nExpect: 100-continue\ncontent-length: 03\n\nabcGET"
            .into(),
        "PUT http://sp.test/a HTTP/1.1\r\nTransfer-Encoding: Chunked\r\nTE: trailers\r\n\r\n1\r\na\r\n0\r\n\r\n".into(),
        "POST / HTTP/1.1\r\nContent-Length: 4\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n".into(),
        "MERGE / HTTP/1.1\r\nConnection: close, authorization\r\nAuthorization: a\r\nProxy-Authorization: b\r\n\r\n"
            .into(),
        format!("POST http://sp.test HTTP/1.1\n{}\n", "a:\n".repeat(MAX_HEADERS)),
    ];
    seeds.map(String::into_bytes).into()
}

pub(crate) fn run(input: &[u8]) -> bool {
    let whole = read(input, &[input.len()], &LIMITS);
    for arrival in arrivals(input.len()) {
        assert_same(&read(input, &arrival, &LIMITS), &whole);
    }
    let (head, size) = match whole {
        Ok(Some(found)) => found,
        Ok(None) => {
            assert!(input.len() as u64 <= max_head_size(&LIMITS), "it waits for more than the limit");
            return false;
        }
        Err(_) => return false,
    };
    assert!(size as u64 <= max_head_size(&LIMITS) && head.headers.iter().len() <= MAX_HEADERS, "too large a head");
    let sent = fields_by_line(&input[..size]);
    assert_request_line(&head, &input[..size]);
    assert_eq!(without_framing(&our_fields(&head.headers)), without_framing(&sent));
    assert_eq!(head.body, declared_length(&sent));
    if head.body == BodyLength::Chunked && sent.iter().any(|field| field.is("content-length")) {
        assert!(!head.keep_alive, "a connection outlives a request with two framings");
    }
    if check_connection_header(&head).is_err() {
        return false;
    }
    assert_forwarded(&head, &sent, &input[size..]);
    true
}

fn read(input: &[u8], arrival: &[usize], limits: &SizeLimits) -> Reading {
    let mut reader = RequestReader::default();
    let mut readings = arrival.iter().map(|end| reader.read(&input[..*end], limits).map_err(|refused| refused.error));
    readings.find(|reading| !matches!(reading, Ok(None))).unwrap_or(Ok(None))
}

fn assert_same(in_pieces: &Reading, whole: &Reading) {
    match (in_pieces, whole) {
        (Ok(None), Ok(None)) => {}
        (Ok(Some((one, one_size))), Ok(Some((other, other_size)))) => {
            assert_eq!((one.method(), one.target(), one.version), (other.method(), other.target(), other.version));
            assert_eq!((one.body, one.keep_alive, one_size), (other.body, other.keep_alive, other_size));
            assert_eq!(our_fields(&one.headers), our_fields(&other.headers));
        }
        // A head that is also too large may be refused for an earlier fault before all of it has come.
        (Err(_), Err(HeadError::TargetTooLong | HeadError::TooLarge)) => {}
        (Err(one), Err(other)) => assert_eq!(one, other),
        _ => panic!("it matters where the input is cut"),
    }
}

/// The method and target are the client's, apart from a space's escape and the fragment of a read.
fn assert_request_line(head: &RequestHead, sent: &[u8]) {
    let line = sent.trim_ascii_start().split(|byte| *byte == b'\n').next().unwrap();
    let words: Vec<_> = line.split(|byte| *byte == b' ').collect();
    assert_eq!(head.method().as_bytes(), words[0]);
    let target = words[1..words.len() - 1].join(&b"%20"[..]);
    if matches!(head.method(), "GET" | "HEAD") {
        assert_eq!(head.target(), target.split(|byte| *byte == b'#').next().unwrap());
    } else {
        assert!(head.target() == target && !target.contains(&b'#'), "a write goes to another target");
    }
}

fn assert_forwarded(head: &RequestHead, sent: &[Field], rest: &[u8]) {
    let mut written = Vec::new();
    let encoder = write_request(&mut written, head, |_| false, |_| {});
    assert_plain_lines(&written);
    let needs_length = head.body == BodyLength::None && matches!(head.method(), "POST" | "PUT" | "PATCH" | "MERGE");
    let length = if needs_length { BodyLength::Exactly(0) } else { head.body };

    let fields = read_with_httparse(&written, head);
    assert_eq!(without_framing(&fields), forwarded_fields(head, sent));
    assert_framing(&fields, length);
    match read(&written, &[written.len()], &SizeLimits::default()) {
        Ok(Some((again, size))) => {
            assert_eq!((again.method(), again.target(), again.host()), (head.method(), head.target(), head.host()));
            assert_eq!((again.body, size), (length, written.len()));
            assert_eq!(our_fields(&again.headers), fields);
        }
        // The `Host` and the length that we add can take a full head past the limit.
        Err(HeadError::TooManyHeaders) if fields.len() > MAX_HEADERS => {}
        other => panic!("we cannot read our own request: {:?}", other.err()),
    }

    let body = decode(BodyDecoder::for_request(head.body), rest, usize::MAX);
    if body.end.is_ok() {
        assert!(head.body != BodyLength::None || body.data.is_empty(), "a body that no header declares");
        assert_arrives(&body.data, encoder, length);
    }
}

/// Checks the request line, and returns the headers.
fn read_with_httparse(written: &[u8], head: &RequestHead) -> Vec<Field> {
    // We forward any byte above 127 in a target, while httparse takes only UTF-8.
    let to_ascii = |bytes: &[u8]| bytes.iter().map(|byte| (*byte).min(b'~')).collect::<Vec<_>>();
    let (line, rest) = written.split_at(written.iter().position(|byte| *byte == b'\r').unwrap());
    let written = [&to_ascii(line), rest].concat();
    let mut table = [httparse::EMPTY_HEADER; TABLE_SIZE];
    let mut request = httparse::Request::new(&mut table);
    assert_eq!(request.parse(&written), Ok(httparse::Status::Complete(written.len())));
    assert_eq!((request.method, request.version), (Some(head.method()), Some(1)));
    assert_eq!(request.path.unwrap().as_bytes(), to_ascii(head.target()));
    httparse_fields(request.headers)
}

/// The headers that a backend must get, apart from the framing.
fn forwarded_fields(head: &RequestHead, sent: &[Field]) -> Vec<Field> {
    let is_dropped = |field: &Field| {
        (field.is_hop_by_hop(sent) && !field.is("authorization"))
            || field.is("proxy-authorization")
            || field.is("proxy-authenticate")
            || (field.is("expect") && head.version == Version::Http10)
    };
    let mut fields = without_framing(sent);
    fields.retain(|field| !is_dropped(field));
    if let Some(host) = head.host().filter(|_| !sent.iter().any(|field| field.is("host"))) {
        fields.insert(0, Field::new(b"Host", host));
    }
    assert!(fields.iter().filter(|field| field.is("host")).count() <= 1, "two hosts");
    fields
}
