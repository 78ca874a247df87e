//! Writing heads. Headers keep their order and case; the framing is written anew, in the place where it stood.

use super::body::BodyEncoder;
use super::error::HeadError;
use super::headers::{Header, HeaderKind, is_token_byte, keep_on_one_line};
use super::request::RequestHead;
use super::response::ResponseHead;
use super::version::Version;
use crate::validator::request::body_length::BodyLength;
use crate::validator::request::path::origin_form;

/// A `Connection` header names one or two. The limit bounds the work of removing them.
const MAX_CONNECTION_OPTIONS: usize = 9;
/// A client that could have these removed could hide where its request came from.
const ALWAYS_FORWARDED: [&str; 4] = ["host", "x-forwarded-for", "x-forwarded-host", "x-forwarded-proto"];

/// Adds headers of our own to a head that is being written.
pub(crate) struct HeaderWriter<'a>(&'a mut Vec<u8>);

impl HeaderWriter<'_> {
    /// Adds one line. A byte of `value` that would break the line is written as a space.
    #[inline]
    pub(crate) fn add(&mut self, name: &str, value: &[u8]) {
        self.add_with(name, |out| out.extend_from_slice(value));
    }

    /// Adds the two headers that ask for a WebSocket, or agree to one.
    pub(crate) fn add_websocket_upgrade(&mut self) {
        self.0.extend_from_slice(b"Connection: Upgrade\r\nUpgrade: websocket\r\n");
    }

    /// Like `add`, for a value that `write_value` appends.
    #[inline]
    pub(crate) fn add_with(&mut self, name: &str, write_value: impl FnOnce(&mut Vec<u8>)) {
        self.0.extend_from_slice(name.as_bytes());
        self.0.extend_from_slice(b": ");
        let start = self.0.len();
        write_value(self.0);
        keep_on_one_line(self.0.get_mut(start..).unwrap_or_default());
        self.0.extend_from_slice(b"\r\n");
    }
}

/// Refuses a `Connection` header that cannot be obeyed.
pub(crate) fn check_connection_header(head: &RequestHead) -> Result<(), HeadError> {
    for (count, option) in head.headers.connection_options().enumerate() {
        let is_kept = ALWAYS_FORWARDED.iter().any(|name| option.eq_ignore_ascii_case(name.as_bytes()));
        if count >= MAX_CONNECTION_OPTIONS || is_kept || !option.iter().copied().all(is_token_byte) {
            return Err(HeadError::Connection);
        }
    }
    Ok(())
}

/// Writes a request for a backend, always as HTTP/1.1, and returns the framing of its body.
///
/// `removes` says which of the client's headers must not go on. Those of `add_headers` come last, so that `Connection`
/// cannot remove them. Call `check_connection_header` first.
pub(crate) fn write_request(
    out: &mut Vec<u8>,
    head: &RequestHead,
    removes: impl Fn(&[u8]) -> bool,
    add_headers: impl FnOnce(&mut HeaderWriter<'_>),
) -> BodyEncoder {
    let replaces_host = removes(b"host");
    // An absolute target would go on naming the old host.
    let [target, query] = if replaces_host { origin_form(head.target()) } else { [head.target(), b""] };
    for part in [head.method().as_bytes(), b" ", target, query, b" HTTP/1.1\r\n"] {
        out.extend_from_slice(part);
    }
    if let (None, Some(host), false) = (head.headers.of_kind(HeaderKind::Host).next(), head.host(), replaces_host) {
        write_line(out, b"Host", host);
    }
    // IIS answers 411 to these methods without a length, even when there is no body.
    let needs_length = head.body == BodyLength::None && matches!(head.method(), "POST" | "PUT" | "PATCH" | "MERGE");
    let length = if needs_length { BodyLength::Exactly(0) } else { head.body };
    let mut framing = Framing(length);
    let options = head.headers.connection_options().filter(|option| !option.eq_ignore_ascii_case(b"keep-alive"));
    let named_by_connection: Vec<_> = options.collect();
    for header in head.headers.iter() {
        let is_named = named_by_connection.iter().any(|name| name.eq_ignore_ascii_case(header.name));
        match header.kind {
            HeaderKind::ContentLength | HeaderKind::TransferEncoding => framing.write_in_place_of(header, out),
            HeaderKind::Connection | HeaderKind::HopByHop | HeaderKind::ProxyLogin => {}
            // This client would take a `100 Continue` for the answer.
            HeaderKind::Expect if head.version == Version::Http10 => {}
            // The decision rests on the credential, so `Connection` cannot take it from the backend.
            _ if (is_named && !header.is("authorization")) || removes(header.name) => {}
            _ => write_line(out, header.name, header.value),
        }
    }
    framing.write(out);
    add_headers(&mut HeaderWriter(out));
    out.extend_from_slice(b"\r\n");
    if length == BodyLength::None { BodyEncoder::EMPTY } else { BodyEncoder::new(length) }
}

/// Writes a GET of our own, after which the connection closes. `path` comes from a request that was read, or is fixed.
pub(crate) fn write_get(out: &mut Vec<u8>, path: &[u8], headers: &[(&str, &str)]) {
    for part in [b"GET ", path, b" HTTP/1.1\r\n"] {
        out.extend_from_slice(part);
    }
    for (name, value) in headers {
        HeaderWriter(out).add(name, value.as_bytes());
    }
    out.extend_from_slice(b"Connection: close\r\n\r\n");
}

/// How a response reaches one HTTP/1 client.
#[derive(Clone, Copy)]
pub(crate) struct ResponseTerms {
    pub(crate) version: Version,
    pub(crate) keep_alive: bool,
}

impl ResponseTerms {
    /// The framing that the client gets. A body that ends with the backend's connection goes on in chunks, so that
    /// the client's can stay. HTTP/1.0 has no chunks.
    fn length(self, head: &ResponseHead) -> BodyLength {
        match head.length {
            _ if head.status < 200 => BodyLength::None,
            BodyLength::None | BodyLength::Chunked if self.version == Version::Http10 => BodyLength::None,
            BodyLength::None if head.has_body => BodyLength::Chunked,
            length => length,
        }
    }

    /// Whether only closing the connection can tell this client where the body ends.
    pub(crate) fn ends_by_closing(self, head: &ResponseHead) -> bool {
        head.has_body && self.length(head) == BodyLength::None
    }
}

/// Writes a response for an HTTP/1 client, and returns the framing of its body.
pub(crate) fn write_response(out: &mut Vec<u8>, head: &ResponseHead, terms: ResponseTerms) -> BodyEncoder {
    let mut status = itoa::Buffer::new();
    for part in [b"HTTP/1.1 ", status.format(head.status).as_bytes(), b" ", head.reason(), b"\r\n"] {
        out.extend_from_slice(part);
    }
    let length = terms.length(head);
    let mut framing = Framing(length);
    for header in head.headers.iter() {
        if header.kind.is_framing() {
            framing.write_in_place_of(header, out);
        } else {
            write_line(out, header.name, header.value);
        }
    }
    framing.write(out);
    if head.is_switching() {
        HeaderWriter(out).add_websocket_upgrade();
    } else if !head.is_interim() && !terms.keep_alive {
        out.extend_from_slice(b"Connection: close\r\n");
    } else if terms.version == Version::Http10 {
        out.extend_from_slice(b"Connection: keep-alive\r\n");
    }
    out.extend_from_slice(b"\r\n");
    if head.has_body { BodyEncoder::new(length) } else { BodyEncoder::EMPTY }
}

/// The one framing header that a head is still to get.
struct Framing(BodyLength);

impl Framing {
    /// Writes it under the peer's spelling of its name, if this is the header that it replaces.
    fn write_in_place_of(&mut self, header: Header<'_>, out: &mut Vec<u8>) {
        match (self.0, header.kind) {
            (BodyLength::Exactly(_), HeaderKind::ContentLength)
            | (BodyLength::Chunked, HeaderKind::TransferEncoding) => {
                self.write_as(header.name, out);
            }
            _ => {}
        }
    }

    fn write(&mut self, out: &mut Vec<u8>) {
        self.write_as(if self.0 == BodyLength::Chunked { b"Transfer-Encoding" } else { b"Content-Length" }, out);
    }

    fn write_as(&mut self, name: &[u8], out: &mut Vec<u8>) {
        match std::mem::take(&mut self.0) {
            BodyLength::None => {}
            BodyLength::Exactly(length) => write_line(out, name, itoa::Buffer::new().format(length).as_bytes()),
            BodyLength::Chunked => write_line(out, name, b"chunked"),
        }
    }
}

fn write_line(out: &mut Vec<u8>, name: &[u8], value: &[u8]) {
    out.extend_from_slice(name);
    out.extend_from_slice(b": ");
    out.extend_from_slice(value);
    out.extend_from_slice(b"\r\n");
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::http1::request::RequestReader;
    use crate::http1::response::ResponseReader;

    fn forwarded(text: &str) -> Result<String, HeadError> {
        let read = RequestReader::default().read(text.as_bytes(), &Default::default());
        let (head, _) = read.map_err(|bad| bad.error)?.expect("a whole head");
        check_connection_header(&head)?;
        let mut out = Vec::new();
        let removes = |name: &[u8]| name.eq_ignore_ascii_case(b"x-user");
        write_request(&mut out, &head, removes, |writer| writer.add("X-User", b"jane\r\nX-Evil: 1"));
        Ok(String::from_utf8(out).unwrap().replace("X-User: jane  X-Evil: 1\r\n", "+").replace("\r\n", "|"))
    }

    #[test]
    fn a_request_keeps_its_order_and_gets_our_framing() {
        for (text, expected) in [
            ("PUT /a HTTP/1.1\nb:1\ncontent-LENGTH: 007\nA: 2\n\n", "PUT /a HTTP/1.1|b: 1|content-LENGTH: 7|A: 2|+|"),
            ("POST /a HTTP/1.0\nExpect: 100-continue\nx-user: kim\n\n", "POST /a HTTP/1.1|Content-Length: 0|+|"),
            ("GET http://h/a HTTP/1.0\n\n", "GET http://h/a HTTP/1.1|Host: h|+|"),
            (
                "PUT /a HTTP/1.1\nContent-Length: 1\nTransfer-Encoding: CHUNKED\nTE: x\n\n",
                "PUT /a HTTP/1.1|Transfer-Encoding: chunked|+|",
            ),
            (
                "PUT /a HTTP/1.1\nConnection: a, Content-Length, Authorization, X-User\nA: 1\nAuthorization: b\nContent-Length: 1\n\n",
                "PUT /a HTTP/1.1|Authorization: b|Content-Length: 1|+|",
            ),
        ] {
            assert_eq!(forwarded(text).as_deref(), Ok(expected));
        }
        for options in ["Host", "x-forwarded-for", "a b", "a,b,c,d,e,f,g,h,i,j"] {
            assert_eq!(forwarded(&format!("GET / HTTP/1.1\nConnection: {options}\n\n")), Err(HeadError::Connection));
        }
    }

    #[test]
    fn a_response_gets_the_framing_that_its_client_knows() {
        for (text, version, expected) in [
            ("HTTP/1.0 200 Fine\nA: 1\n\n", Version::Http11, "HTTP/1.1 200 Fine|A: 1|Transfer-Encoding: chunked||"),
            ("HTTP/1.1 200\nTransfer-Encoding: chunked\n\n", Version::Http10, "HTTP/1.1 200 |Connection: close||"),
            (
                "HTTP/1.1 200 OK\ncontent-length: 1\nA: 1\nContent-Length: 1\n\n",
                Version::Http10,
                "HTTP/1.1 200 OK|content-length: 1|A: 1|Connection: keep-alive||",
            ),
            ("HTTP/1.1 100 Continue\nContent-Length: 0\n\n", Version::Http11, "HTTP/1.1 100 Continue||"),
        ] {
            let (head, _) = ResponseReader::new("GET").read(text.as_bytes()).unwrap().unwrap();
            let mut terms = ResponseTerms { version, keep_alive: true };
            terms.keep_alive = !terms.ends_by_closing(&head);
            let mut out = Vec::new();
            write_response(&mut out, &head, terms);
            assert_eq!(String::from_utf8(out).unwrap().replace("\r\n", "|"), expected);
        }
    }
}
