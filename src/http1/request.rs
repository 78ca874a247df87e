//! The request line and headers of a request, and reading them from a client.

use std::borrow::Cow;
use std::ops::Range;

use super::error::HeadError;
use super::headers::{HeaderKind, Headers, MAX_HEADERS, USUAL_HEADERS, range_within};
use super::request_line::{RequestLine, clean_target};
use super::scanner::HeadScanner;
use super::version::Version;
use crate::validator::request::body_length::{BodyLength, UnclearLength};
use crate::validator::request::limits::SizeLimits;
use crate::validator::request::methods::overrides;
use crate::validator::request::path::split_absolute;

/// Room for the method, the version and line ends. The decision applies the exact limits.
const HEAD_OVERHEAD: u64 = 512;

/// A request up to its body, from either version of HTTP.
#[derive(Default)]
pub(crate) struct RequestHead {
    method: Range<usize>,
    target: Range<usize>,
    pub(crate) version: Version,
    pub(crate) headers: Headers,
    /// Where the body ends. It is our one reading of the framing headers.
    pub(crate) body: BodyLength,
    /// Whether the connection may carry another request.
    pub(crate) keep_alive: bool,
}

/// A head that is refused, with as much of it as could be read, for the reply and the audit record.
pub(crate) struct UnreadableRequest {
    pub(crate) error: HeadError,
    pub(crate) head: Box<RequestHead>,
}

impl RequestHead {
    /// The head of an HTTP/2 stream. A body of no declared length goes on in chunks.
    pub(crate) fn from_http2(
        method: &str,
        target: &str,
        mut headers: Headers,
        has_body: bool,
    ) -> Result<Self, UnreadableRequest> {
        let head = Self {
            method: headers.store(method.as_bytes()),
            target: headers.store(target.as_bytes()),
            version: Version::Http2,
            headers,
            ..Self::default()
        };
        let mut head = head.checked()?;
        match head.body {
            BodyLength::None if has_body => head.body = BodyLength::Chunked,
            BodyLength::Exactly(1..) | BodyLength::Chunked if !has_body => return Err(head.refused(UnclearLength)),
            _ => {}
        }
        Ok(head)
    }

    /// The method, as it came.
    pub(crate) fn method(&self) -> &str {
        // A method is a token, and so ASCII.
        str::from_utf8(self.headers.slice(&self.method)).unwrap_or_default()
    }

    /// The path and query, or a whole URL. It has no control character, space or `#`.
    pub(crate) fn target(&self) -> &[u8] {
        self.headers.slice(&self.target)
    }

    /// The `Host` header, or else the host in an absolute target.
    pub(crate) fn host(&self) -> Option<&[u8]> {
        self.headers.of_kind(HeaderKind::Host).next().or_else(|| split_absolute(self.target()).0)
    }

    /// Whether the client waits for `100 Continue` before it sends its body.
    pub(crate) fn expects_continue(&self) -> bool {
        let mut expectations = self.headers.of_kind(HeaderKind::Expect);
        self.version != Version::Http10 && expectations.any(|value| value.eq_ignore_ascii_case(b"100-continue"))
    }

    /// Whether the request changes nothing and has no body, so that sending it again is harmless.
    pub(crate) fn is_repeatable(&self) -> bool {
        matches!(self.method(), "GET" | "HEAD" | "OPTIONS")
            && self.body.is_empty()
            && overrides(&self.headers).next().is_none()
    }

    fn refused(self, error: impl Into<HeadError>) -> UnreadableRequest {
        UnreadableRequest { error: error.into(), head: Box::new(self) }
    }

    /// Applies the rules that hold for every version of HTTP.
    fn checked(mut self) -> Result<Self, UnreadableRequest> {
        match self.check() {
            Ok(()) => Ok(self),
            Err(error) => Err(self.refused(error)),
        }
    }

    fn check(&mut self) -> Result<(), HeadError> {
        if self.headers.iter().len() > MAX_HEADERS {
            return Err(HeadError::TooManyHeaders);
        }
        let is_read = || matches!(self.method(), "GET" | "HEAD") && overrides(&self.headers).next().is_none();
        if let Cow::Owned(cleaned) = clean_target(self.target(), is_read)? {
            self.target = self.headers.store(&cleaned);
        }
        if self.headers.of_kind(HeaderKind::Host).nth(1).is_some() {
            return Err(HeadError::TwoHosts);
        }
        self.keep_alive = !self.headers.has_connection_option(b"close")
            && (self.version != Version::Http10 || self.headers.has_connection_option(b"keep-alive"));
        self.body = self.body_length()?;
        Ok(())
    }

    /// RFC 9112, 6.1 and 6.3.
    fn body_length(&mut self) -> Result<BodyLength, UnclearLength> {
        let lengths = self.headers.of_kind(HeaderKind::ContentLength);
        let codings = self.headers.of_kind(HeaderKind::TransferEncoding);
        let declared = BodyLength::read(lengths, std::iter::empty())?;
        let coded = BodyLength::read(std::iter::empty(), codings)?;
        if coded == BodyLength::None {
            return Ok(declared);
        }
        if self.version != Version::Http11 {
            return Err(UnclearLength);
        }
        if declared != BodyLength::None {
            // The chunks count, and go on alone. A proxy in front may have believed the length instead, so nothing
            // after this request can be trusted.
            self.headers.retain(|header| header.kind != HeaderKind::ContentLength);
            self.keep_alive = false;
        }
        Ok(coded)
    }
}

/// Reads one HTTP/1 request's head from bytes that arrive piece by piece.
#[derive(Default)]
pub(crate) struct RequestReader {
    scanner: HeadScanner,
    has_checked_first_line: bool,
}

impl RequestReader {
    /// The head and the count of bytes that it took, or `None` while it is incomplete.
    /// `input` may only grow from one call to the next.
    pub(crate) fn read(
        &mut self,
        input: &[u8],
        limits: &SizeLimits,
    ) -> Result<Option<(RequestHead, usize)>, UnreadableRequest> {
        let place = self.scanner.scan(input);
        let first_line = self.scanner.first_line(input);
        let refuse = |error| Err(only_request_line(first_line).refused(error));
        if first_line.len() as u64 > limits.target + HEAD_OVERHEAD {
            return refuse(HeadError::TargetTooLong);
        }
        if place.as_ref().map_or(input.len(), |place| place.end) as u64 > max_head_size(limits) {
            return refuse(HeadError::TooLarge);
        }
        let Some(place) = place else {
            return self.check_start(first_line).map_or_else(refuse, |()| Ok(None));
        };
        let end = place.end;
        match parse(input.get(place).unwrap_or_default(), first_line) {
            Ok(head) => Ok(Some((head.checked()?, end))),
            Err(error) => refuse(error),
        }
    }

    /// Whether anything but empty lines has come. Old clients send one after a body.
    pub(crate) fn has_begun(&self, input: &[u8]) -> bool {
        self.scanner.has_begun(input)
    }

    /// Refuses early what can never become a request.
    fn check_start(&mut self, first_line: &[u8]) -> Result<(), HeadError> {
        if self.scanner.has_first_line() && !self.has_checked_first_line {
            self.has_checked_first_line = true;
            RequestLine::parse(first_line)?;
        }
        if RequestLine::may_start_with(first_line) { Ok(()) } else { Err(HeadError::FirstLine) }
    }
}

/// The most bytes of one head that are read under these limits.
pub(crate) fn max_head_size(limits: &SizeLimits) -> u64 {
    limits.target + limits.headers + HEAD_OVERHEAD
}

fn parse(head: &[u8], first_line: &[u8]) -> Result<RequestHead, HeadError> {
    let line = RequestLine::parse(first_line)?;
    let headers = match parse_headers(head, first_line.len(), &mut [httparse::EMPTY_HEADER; USUAL_HEADERS]) {
        Err(HeadError::TooManyHeaders) => {
            parse_headers(head, first_line.len(), &mut vec![httparse::EMPTY_HEADER; MAX_HEADERS])
        }
        outcome => outcome,
    }?;
    Ok(RequestHead {
        method: range_within(head, line.method),
        target: range_within(head, line.target),
        version: line.version,
        headers,
        ..RequestHead::default()
    })
}

fn parse_headers<'a>(head: &'a [u8], start: usize, table: &mut [httparse::Header<'a>]) -> Result<Headers, HeadError> {
    let lines = head.get(start..).unwrap_or_default();
    match httparse::parse_headers(lines, table)? {
        // Both must see the head end at the same byte.
        httparse::Status::Complete((length, parsed)) if length == lines.len() => Ok(Headers::from_parsed(head, parsed)),
        _ => Err(HeadError::HeaderName),
    }
}

/// The method and target of a head whose headers cannot be read.
fn only_request_line(first_line: &[u8]) -> RequestHead {
    let mut head = RequestHead::default();
    if let Ok(line) = RequestLine::parse(first_line) {
        head.method = head.headers.store(line.method);
        head.target = head.headers.store(line.target);
    }
    head
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Reads the bytes whole and one at a time, which must come to the same.
    fn read(text: &[u8]) -> Result<RequestHead, HeadError> {
        let limits = SizeLimits::default();
        let mut reader = RequestReader::default();
        let dripped = (0..=text.len()).find_map(|end| reader.read(&text[..end], &limits).transpose());
        let whole = RequestReader::default().read(text, &limits).transpose();
        let [dripped, whole] = [dripped, whole].map(|outcome| outcome.expect("a verdict").map_err(|bad| bad.error));
        assert_eq!(dripped.as_ref().map(|(_, length)| length), whole.as_ref().map(|(_, length)| length));
        whole.map(|(head, _)| head)
    }

    fn with_headers(lines: &str) -> Result<RequestHead, HeadError> {
        read(format!("POST / HTTP/1.1\r\n{lines}\r\n\r\nrest").as_bytes())
    }

    #[test]
    fn an_http2_head_has_no_length_without_a_body_and_no_more_fields_than_any() {
        let error = |name: &[u8], count| {
            let mut headers = Headers::default();
            (0..count).for_each(|_| headers.append(name, b"5"));
            RequestHead::from_http2("POST", "/", headers, false).err().map(|bad| bad.error)
        };
        assert_eq!(error(b"content-length", 1), Some(UnclearLength.into()));
        assert_eq!(
            [MAX_HEADERS, MAX_HEADERS + 1].map(|count| error(b"a", count)),
            [None, Some(HeadError::TooManyHeaders)]
        );
    }

    #[test]
    fn a_target_keeps_every_byte_but_spaces_and_a_reads_fragment() {
        type Case = (&'static [u8], Result<&'static [u8], HeadError>);
        let cases: [Case; 8] = [
            (b"GET /a?b={\"c\":\"<d>\"}`\xe9", Ok(b"/a?b={\"c\":\"<d>\"}`\xe9")),
            (b"GET /a?b eq 1", Ok(b"/a?b%20eq%201")),
            (b"HEAD /a#b c", Ok(b"/a")),
            (b"DELETE /a/#1.docx", Err(HeadError::Fragment)),
            (b"POST /a?b#c", Err(HeadError::Fragment)),
            (b"GET #", Err(HeadError::Fragment)),
            (b"GET /a\tb", Err(HeadError::ControlInTarget)),
            (b"GET /a#\rb", Err(HeadError::ControlInTarget)),
        ];
        for (start, expected) in cases {
            let target = read(&[start, b" HTTP/1.1\r\n\r\n"].concat()).map(|head| head.target().to_vec());
            assert_eq!(target, expected.map(<[u8]>::to_vec), "{}", start.escape_ascii());
        }
        let overridden = read(b"GET /a/#1 HTTP/1.1\r\nX-HTTP-Method: DELETE\r\n\r\n");
        assert_eq!(overridden.err(), Some(HeadError::Fragment));
    }

    #[test]
    fn a_first_line_of_another_shape_is_refused_before_the_head_ends() {
        for line in ["GET /\r\n", "GET  / HTTP/1.1\r\n", " GET / HTTP/1.1\r\n", "GET / HTTP/2.0\r\n", "\x16\x03"] {
            assert_eq!(read(line.as_bytes()).err(), Some(HeadError::FirstLine), "{line:?}");
        }
    }

    #[test]
    fn bare_line_feeds_and_leading_empty_lines_are_read() {
        let head = read(b"\r\n\nGET / HTTP/1.0\nHost: a\nConnection: Keep-Alive\n\n").unwrap();
        assert_eq!((head.method(), head.host(), head.keep_alive), ("GET", Some(&b"a"[..]), true));
    }

    #[test]
    fn a_body_has_one_length() {
        for (lines, body, keep_alive) in [
            ("X: 1", BodyLength::None, true),
            ("content-length: 007", BodyLength::Exactly(7), true),
            ("Transfer-Encoding: Chunked", BodyLength::Chunked, true),
            ("Content-Length: 1\r\nTransfer-Encoding: chunked", BodyLength::Chunked, false),
        ] {
            assert_eq!(with_headers(lines).map(|head| (head.body, head.keep_alive)), Ok((body, keep_alive)), "{lines}");
        }
        for lines in [
            "Content-Length: 1\r\nContent-Length: 1",
            "Content-Length: +1",
            "Content-Length:",
            "Content-Length: x\r\nTransfer-Encoding: chunked",
            "Transfer-Encoding: chunked\r\nTransfer-Encoding: chunked",
            "Transfer-Encoding: chunked, chunked",
            "Transfer-Encoding: identity",
            "Transfer-Encoding:",
        ] {
            assert_eq!(with_headers(lines).err(), Some(UnclearLength.into()), "{lines}");
        }
        let old = read(b"POST / HTTP/1.0\r\nTransfer-Encoding: chunked\r\n\r\n");
        assert_eq!(old.err(), Some(UnclearLength.into()));
    }

    #[test]
    fn malformed_headers_are_named() {
        for (lines, error) in [
            ("A : 1", HeadError::HeaderName),
            (" A: 1", HeadError::HeaderName),
            ("A: 1\r\n 2", HeadError::HeaderName),
            ("A: 1\0", HeadError::HeaderValue),
            ("A: 1\rB: 2", HeadError::HeaderValue),
            ("Host: a\r\nhost: a", HeadError::TwoHosts),
            (&["A: 1"; MAX_HEADERS + 1].join("\r\n"), HeadError::TooManyHeaders),
        ] {
            assert_eq!(with_headers(lines).err(), Some(error), "{lines:?}");
        }
        assert!(with_headers(&["A: 1"; MAX_HEADERS].join("\r\n")).is_ok());
    }
}
