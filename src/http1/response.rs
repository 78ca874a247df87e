//! The status line and headers of a response, and reading them from a backend.

use std::ops::Range;

use super::error::HeadError;
use super::headers::{HeaderKind, Headers, MAX_HEADERS, USUAL_HEADERS, range_within};
use super::scanner::HeadScanner;
use crate::validator::request::body_length::{BodyLength, UnclearLength};

/// Far above the largest cookies and challenges.
const MAX_HEAD_SIZE: usize = 1 << 20;
/// How `HTTP/1.1 200 ` starts, and its length.
const PROTOCOL: &[u8] = b"HTTP/1.";
const BEFORE_REASON: usize = 13;
/// A `Connection` header names one or two.
const MAX_CONNECTION_OPTIONS: usize = 32;

/// A response up to its body: a backend's, or one of our own.
pub(crate) struct ResponseHead {
    pub(crate) status: u16,
    reason: Range<usize>,
    /// Without those that were meant for the backend's connection alone.
    pub(crate) headers: Headers,
    /// What the framing headers say. After HEAD, and in a 304, they describe a body that is not sent.
    pub(crate) length: BodyLength,
    /// Whether a body follows. One of no declared length ends with the connection.
    pub(crate) has_body: bool,
    /// Whether the backend's connection may carry another request.
    pub(crate) keep_alive: bool,
}

impl ResponseHead {
    /// A head of our own, with no body so far.
    pub(crate) fn new(status: u16, mut headers: Headers) -> Self {
        let phrase = http::StatusCode::from_u16(status).ok().and_then(|status| status.canonical_reason());
        let reason = headers.store(phrase.unwrap_or_default().as_bytes());
        Self { status, reason, headers, length: BodyLength::None, has_body: false, keep_alive: true }
    }

    /// The reason phrase, as it came.
    pub(crate) fn reason(&self) -> &[u8] {
        self.headers.slice(&self.reason)
    }

    /// Whether another head follows this one, as after `100 Continue`.
    pub(crate) fn is_interim(&self) -> bool {
        self.status < 200 && !self.is_switching()
    }

    /// Whether a WebSocket follows this head.
    pub(crate) fn is_switching(&self) -> bool {
        self.status == 101
    }

    /// Finds where the body ends (RFC 9112, 6.3).
    fn read_framing(&mut self, is_http11: bool, answers_head: bool) -> Result<(), UnclearLength> {
        // Old applications set a length that their server then repeats.
        let mut lengths = self.headers.of_kind(HeaderKind::ContentLength);
        let first_length = lengths.next();
        if lengths.any(|length| Some(length) != first_length) {
            return Err(UnclearLength);
        }
        drop(lengths);
        self.length = BodyLength::read(first_length.into_iter(), self.headers.of_kind(HeaderKind::TransferEncoding))?;
        if self.length == BodyLength::Chunked && !is_http11 {
            return Err(UnclearLength);
        }
        let is_ever_empty = self.status < 200 || self.status == 204;
        self.has_body = !is_ever_empty && !answers_head && self.status != 304 && self.length != BodyLength::Exactly(0);
        self.keep_alive = !self.headers.has_connection_option(b"close")
            && (is_http11 || self.headers.has_connection_option(b"keep-alive"))
            && !self.is_switching()
            && !(self.has_body && self.length == BodyLength::None);
        if is_ever_empty && !self.length.is_empty() {
            // The backend may yet send the body that it announces, which must not be taken for a response.
            if self.status < 200 {
                return Err(UnclearLength);
            }
            self.keep_alive = false;
            self.length = BodyLength::None;
        }
        Ok(())
    }

    /// Removes what was meant for our connection to the backend alone.
    fn remove_hop_by_hop(&mut self) -> Result<(), HeadError> {
        let is_name = |option: &&[u8]| !option.eq_ignore_ascii_case(b"keep-alive");
        let names = self.headers.connection_options().filter(is_name).take(MAX_CONNECTION_OPTIONS + 1);
        let names: Vec<Vec<u8>> = names.map(Vec::from).collect();
        if names.len() > MAX_CONNECTION_OPTIONS {
            return Err(HeadError::Connection);
        }
        self.headers.retain(|header| match header.kind {
            HeaderKind::Connection | HeaderKind::HopByHop => false,
            kind => kind.is_framing() || !names.iter().any(|name| name.eq_ignore_ascii_case(header.name)),
        });
        Ok(())
    }
}

/// Reads the heads that answer one request, from bytes that arrive piece by piece.
pub(crate) struct ResponseReader {
    scanner: HeadScanner,
    answers_head: bool,
    expects_websocket: bool,
}

impl ResponseReader {
    /// For the response to a request with this method.
    pub(crate) fn new(method: &str) -> Self {
        Self { scanner: HeadScanner::default(), answers_head: method == "HEAD", expects_websocket: false }
    }

    /// For the response to the opening handshake of a WebSocket, which alone may be a 101.
    pub(crate) fn for_websocket() -> Self {
        Self { expects_websocket: true, ..Self::new("GET") }
    }

    /// The next head and the count of bytes that it took, or `None` while it is incomplete.
    /// Until it returns a head, `input` may only grow from one call to the next.
    pub(crate) fn read(&mut self, input: &[u8]) -> Result<Option<(ResponseHead, usize)>, HeadError> {
        let place = self.scanner.scan(input);
        let first_line = self.scanner.first_line(input);
        if self.scanner.has_begun(input) && !first_line.starts_with(PROTOCOL) && !PROTOCOL.starts_with(first_line) {
            return Err(HeadError::FirstLine);
        }
        if place.as_ref().map_or(input.len(), |place| place.end) > MAX_HEAD_SIZE {
            return Err(HeadError::TooLarge);
        }
        let Some(place) = place else { return Ok(None) };
        let end = place.end;
        let head = input.get(place).unwrap_or_default();
        self.scanner = HeadScanner::default();
        let response = match self.parse(head, first_line, &mut [httparse::EMPTY_HEADER; USUAL_HEADERS]) {
            Err(HeadError::TooManyHeaders) => {
                self.parse(head, first_line, &mut vec![httparse::EMPTY_HEADER; MAX_HEADERS])
            }
            outcome => outcome,
        }?;
        Ok(Some((response, end)))
    }

    fn parse<'a>(
        &self,
        head: &'a [u8],
        first_line: &[u8],
        table: &mut [httparse::Header<'a>],
    ) -> Result<ResponseHead, HeadError> {
        let mut parsed = httparse::Response::new(table);
        let outcome = httparse::ParserConfig::default()
            .allow_obsolete_multiline_headers_in_responses(true)
            .allow_spaces_after_header_name_in_responses(true)
            .parse_response(&mut parsed, head)?;
        // Both must see the head end at the same byte.
        if outcome != httparse::Status::Complete(head.len()) {
            return Err(HeadError::HeaderName);
        }
        let status = match parsed.code {
            Some(101) if !self.expects_websocket || !switches_to_websocket(parsed.headers) => {
                return Err(HeadError::Upgrade);
            }
            Some(status @ 100..) => status,
            _ => return Err(HeadError::FirstLine),
        };
        let mut response = ResponseHead {
            status,
            reason: range_within(head, first_line.get(BEFORE_REASON..).unwrap_or_default().trim_ascii_end()),
            headers: Headers::from_parsed(head, parsed.headers),
            length: BodyLength::None,
            has_body: false,
            keep_alive: false,
        };
        // Any other header may be folded or have a space before its colon, and is written anew without.
        for (header, raw) in response.headers.iter().zip(&*parsed.headers) {
            if header.kind.is_framing() && !is_plain_line(head, raw) {
                return Err(UnclearLength.into());
            }
        }
        response.headers.unfold();
        response.read_framing(parsed.version == Some(1), self.answers_head)?;
        response.remove_hop_by_hop()?;
        Ok(response)
    }
}

fn switches_to_websocket(headers: &[httparse::Header<'_>]) -> bool {
    let mut protocols = headers.iter().filter(|header| header.name.eq_ignore_ascii_case("upgrade"));
    protocols.next().is_some_and(|header| header.value.eq_ignore_ascii_case(b"websocket")) && protocols.next().is_none()
}

/// Whether a header has its colon right after its name, and is not folded.
fn is_plain_line(head: &[u8], header: &httparse::Header<'_>) -> bool {
    let after_name = head.get(range_within(head, header.name.as_bytes()).end..).unwrap_or_default();
    let next_line = memchr::memchr(b'\n', after_name).and_then(|end| after_name.get(end + 1));
    after_name.starts_with(b":") && !matches!(next_line, Some(b' ' | b'\t'))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(method: &str, text: &str) -> Result<ResponseHead, HeadError> {
        let input = format!("{text}\r\n\r\n");
        let mut reader = ResponseReader::new(method);
        let outcome = (0..=input.len()).find_map(|end| reader.read(&input.as_bytes()[..end]).transpose());
        outcome.expect("a verdict").map(|(head, _)| head)
    }

    #[test]
    fn the_status_the_method_and_the_headers_say_where_the_body_ends() {
        use BodyLength::{Chunked, Exactly, None};
        for (method, text, expected) in [
            ("GET", "HTTP/1.1 200 OK\r\nContent-Length: 2", (Exactly(2), true, true)),
            ("GET", "HTTP/1.1 200\r\nContent-Length: 2\r\nContent-Length: 2", (Exactly(2), true, true)),
            ("GET", "HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked", (Chunked, true, true)),
            ("GET", "HTTP/1.1 200 OK", (None, true, false)),
            ("GET", "HTTP/1.0 200 OK\r\nContent-Length: 0", (Exactly(0), false, false)),
            ("GET", "HTTP/1.1 200 OK\r\nContent-Length: 0\r\nConnection: a, Close", (Exactly(0), false, false)),
            ("HEAD", "HTTP/1.1 200 OK\r\nContent-Length: 2", (Exactly(2), false, true)),
            ("GET", "HTTP/1.1 304 Not Modified\r\nContent-Length: 2", (Exactly(2), false, true)),
            ("GET", "HTTP/1.1 204 No Content", (None, false, true)),
            ("GET", "HTTP/1.1 204 No Content\r\nContent-Length: 2", (None, false, false)),
        ] {
            assert_eq!(
                read(method, text).map(|head| (head.length, head.has_body, head.keep_alive)),
                Ok(expected),
                "{text}"
            );
        }
    }

    #[test]
    fn a_backend_cannot_make_us_wait_for_or_hold_what_is_no_head() {
        let error = |input: &str| ResponseReader::new("GET").read(input.as_bytes()).err();
        assert_eq!(error("SSH-2.0"), Some(HeadError::FirstLine));
        assert_eq!(error(&format!("HTTP/1.1 200 OK\r\nA: {}", "a".repeat(MAX_HEAD_SIZE))), Some(HeadError::TooLarge));
        let options = "a,".repeat(MAX_CONNECTION_OPTIONS);
        assert_eq!(error(&format!("HTTP/1.1 200 OK\r\nConnection: {options}b\r\n\r\n")), Some(HeadError::Connection));
    }

    #[test]
    fn a_response_with_two_readings_is_refused() {
        for text in [
            "HTTP/1.1 200 OK\r\nContent-Length: 1\r\nContent-Length: 2",
            "HTTP/1.1 200 OK\r\nContent-Length: 1\r\nTransfer-Encoding: chunked",
            "HTTP/1.1 200 OK\r\nContent-Length : 1",
            "HTTP/1.1 200 OK\r\nTransfer-Encoding:\r\n chunked",
            "HTTP/1.1 200 OK\r\nTransfer-Encoding: gzip, chunked",
            "HTTP/1.0 200 OK\r\nTransfer-Encoding: chunked",
            "HTTP/1.1 103 Early Hints\r\nContent-Length: 2",
        ] {
            assert_eq!(read("GET", text).err(), Some(UnclearLength.into()), "{text}");
        }
        assert_eq!(read("GET", "HTTP/1.1 101 Switching Protocols").err(), Some(HeadError::Upgrade));
        assert_eq!(read("GET", "HTTP/1.1 099 Odd").err(), Some(HeadError::FirstLine));
        assert_eq!(read("GET", "\x15\x03\x03").err(), Some(HeadError::FirstLine));
    }

    #[test]
    fn a_folded_header_becomes_one_line_and_hop_by_hop_headers_go() {
        let head =
            read("GET", "HTTP/1.1 200 Très bien\r\nA: 1\r\n 2\r\nConnection: b\r\nB: 3\r\nKeep-Alive: 4").unwrap();
        let headers: Vec<_> = head.headers.iter().map(|header| (header.name, header.value)).collect();
        assert_eq!(headers, [(&b"A"[..], &b"1   2"[..])]);
        assert_eq!(head.reason(), "Très bien".as_bytes());
    }
}
