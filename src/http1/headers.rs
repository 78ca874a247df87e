//! The headers of one message: a buffer, and offsets into it. They keep their order and their case.

use std::ops::Range;

use crate::validator::request::headers::HeaderSource;

/// The most headers in one message, on HTTP/2 as well.
pub(crate) const MAX_HEADERS: usize = 256;
/// Enough for nearly every message. The parser's table is cleared for each, so a small one is tried first.
pub(super) const USUAL_HEADERS: usize = 32;

/// What a header means to HTTP itself.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum HeaderKind {
    Host,
    ContentLength,
    TransferEncoding,
    Connection,
    Expect,
    Date,
    /// For one connection only, in either direction (RFC 9110, 7.6.1).
    HopByHop,
    /// Between a client and a forward proxy.
    ProxyLogin,
    Other,
}

impl HeaderKind {
    pub(crate) fn of(name: &[u8]) -> Self {
        let is = |known: &str| name.eq_ignore_ascii_case(known.as_bytes());
        match name.len() {
            2 if is("te") => Self::HopByHop,
            4 if is("host") => Self::Host,
            4 if is("date") => Self::Date,
            6 if is("expect") => Self::Expect,
            7 if is("upgrade") || is("trailer") => Self::HopByHop,
            10 if is("connection") => Self::Connection,
            10 if is("keep-alive") => Self::HopByHop,
            14 if is("content-length") => Self::ContentLength,
            14 if is("http2-settings") => Self::HopByHop,
            16 if is("proxy-connection") => Self::HopByHop,
            17 if is("transfer-encoding") => Self::TransferEncoding,
            18 if is("proxy-authenticate") => Self::ProxyLogin,
            19 if is("proxy-authorization") => Self::ProxyLogin,
            _ => Self::Other,
        }
    }

    /// Whether the header says where the body ends.
    pub(crate) fn is_framing(self) -> bool {
        matches!(self, Self::ContentLength | Self::TransferEncoding)
    }
}

/// One header, borrowed from its message.
#[derive(Clone, Copy)]
pub(crate) struct Header<'a> {
    pub(crate) name: &'a [u8],
    pub(crate) value: &'a [u8],
    pub(crate) kind: HeaderKind,
}

impl Header<'_> {
    /// Whether it has this name, in any case.
    pub(crate) fn is(&self, name: &str) -> bool {
        self.name.eq_ignore_ascii_case(name.as_bytes())
    }
}

#[derive(Clone)]
struct Offsets {
    name: Range<usize>,
    value: Range<usize>,
    kind: HeaderKind,
}

/// The headers of one message. No name or value holds CR, LF or NUL, so each can be written as one line.
#[derive(Clone, Default)]
pub(crate) struct Headers {
    bytes: Vec<u8>,
    offsets: Vec<Offsets>,
}

impl Headers {
    /// Empty, with room for this many headers and bytes.
    pub(crate) fn with_capacity(count: usize, bytes: usize) -> Self {
        Self { bytes: Vec::with_capacity(bytes), offsets: Vec::with_capacity(count) }
    }

    /// The memory that they hold.
    pub(crate) fn memory(&self) -> usize {
        self.bytes.capacity() + self.offsets.capacity() * size_of::<Offsets>()
    }

    /// A copy of `head`, with the places of the headers that `httparse` found in it.
    pub(super) fn from_parsed(head: &[u8], parsed: &[httparse::Header<'_>]) -> Self {
        let offsets = parsed.iter().map(|header| Offsets {
            name: range_within(head, header.name.as_bytes()),
            value: range_within(head, header.value),
            kind: HeaderKind::of(header.name.as_bytes()),
        });
        Self { bytes: head.to_vec(), offsets: offsets.collect() }
    }

    /// Replaces the line breaks inside folded values by spaces (RFC 9112, 5.2).
    pub(super) fn unfold(&mut self) {
        for offsets in &self.offsets {
            let value = self.bytes.get_mut(offsets.value.clone()).unwrap_or_default();
            if memchr::memchr2(b'\r', b'\n', value).is_some() {
                value.iter_mut().filter(|byte| matches!(byte, b'\r' | b'\n')).for_each(|byte| *byte = b' ');
            }
        }
    }

    /// A part of the buffer, such as the method or the reason phrase.
    pub(super) fn slice(&self, range: &Range<usize>) -> &[u8] {
        self.bytes.get(range.clone()).unwrap_or_default()
    }

    /// Adds bytes to the buffer, and returns their place.
    pub(super) fn store(&mut self, bytes: &[u8]) -> Range<usize> {
        let start = self.bytes.len();
        self.bytes.extend_from_slice(bytes);
        start..self.bytes.len()
    }

    /// Every header, in the order in which they came.
    pub(crate) fn iter(&self) -> impl DoubleEndedIterator<Item = Header<'_>> + ExactSizeIterator + Clone {
        self.offsets.iter().map(|offsets| self.header(offsets))
    }

    /// The values of the headers of one kind.
    pub(crate) fn of_kind(&self, kind: HeaderKind) -> impl Iterator<Item = &[u8]> + Clone {
        self.offsets.iter().filter(move |offsets| offsets.kind == kind).map(|offsets| self.slice(&offsets.value))
    }

    /// The first value under this name.
    pub(crate) fn get(&self, name: &str) -> Option<&[u8]> {
        self.values(name).next()
    }

    /// The entries of every `Connection` header.
    pub(super) fn connection_options(&self) -> impl Iterator<Item = &[u8]> {
        let entries = self.of_kind(HeaderKind::Connection).flat_map(|value| value.split(|byte| *byte == b','));
        entries.map(<[u8]>::trim_ascii).filter(|entry| !entry.is_empty())
    }

    /// Whether `Connection` lists this option or header name.
    pub(super) fn has_connection_option(&self, option: &[u8]) -> bool {
        self.connection_options().any(|entry| entry.eq_ignore_ascii_case(option))
    }

    /// Adds a header at the end. A byte that would break its line is stored as a space.
    pub(crate) fn append(&mut self, name: &[u8], value: &[u8]) {
        let start = self.bytes.len();
        let offsets = Offsets { name: self.store(name), value: self.store(value), kind: HeaderKind::of(name) };
        keep_on_one_line(self.bytes.get_mut(start..).unwrap_or_default());
        self.offsets.push(offsets);
    }

    /// Gives each header for which `rewrite` has a new value that value, in the place where it stands.
    pub(crate) fn rewrite(&mut self, rewrite: impl Fn(Header<'_>) -> Option<Vec<u8>>) {
        let mut all = std::mem::take(&mut self.offsets);
        for offsets in &mut all {
            if let Some(mut value) = rewrite(self.header(offsets)) {
                keep_on_one_line(&mut value);
                offsets.value = self.store(&value);
            }
        }
        self.offsets = all;
    }

    /// Puts other headers in the place of these. The rest of the buffer, such as the reason phrase, stays.
    pub(crate) fn replace_with(&mut self, other: &Self) {
        self.offsets.clear();
        other.iter().for_each(|header| self.append(header.name, header.value));
    }

    /// Keeps the headers that pass.
    pub(crate) fn retain(&mut self, mut keeps: impl FnMut(Header<'_>) -> bool) {
        let mut offsets = std::mem::take(&mut self.offsets);
        offsets.retain(|offsets| keeps(self.header(offsets)));
        self.offsets = offsets;
    }

    fn header(&self, offsets: &Offsets) -> Header<'_> {
        Header { name: self.slice(&offsets.name), value: self.slice(&offsets.value), kind: offsets.kind }
    }
}

impl HeaderSource for Headers {
    fn fields(&self) -> impl Iterator<Item = (&[u8], &[u8])> {
        self.iter().map(|header| (header.name, header.value))
    }

    fn values(&self, name: &str) -> impl DoubleEndedIterator<Item = &[u8]> {
        let same_length = self.offsets.iter().filter(|offsets| offsets.name.len() == name.len());
        same_length.map(|offsets| self.header(offsets)).filter(|header| header.is(name)).map(|header| header.value)
    }
}

/// Replaces CR, LF and NUL by spaces, as RFC 9110, 5.5 asks, so that no text of ours can begin a second header.
pub(super) fn keep_on_one_line(text: &mut [u8]) {
    let breaks_line = |byte: u8| (byte == b'\r') | (byte == b'\n') | (byte == 0);
    // Without a branch, so that the compiler treats many bytes at a time.
    text.iter_mut().for_each(|byte| *byte = if breaks_line(*byte) { b' ' } else { *byte });
}

/// The place of `part` in `whole`, from which it was cut.
pub(super) fn range_within(whole: &[u8], part: &[u8]) -> Range<usize> {
    let start = part.as_ptr().addr().wrapping_sub(whole.as_ptr().addr());
    if part.is_empty() { 0..0 } else { start..start.saturating_add(part.len()) }
}

/// Whether a byte may stand in a method or a header's name (RFC 9110, 5.6.2).
pub(super) fn is_token_byte(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || b"!#$%&'*+-.^_`|~".contains(&byte)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_added_value_cannot_begin_a_second_header() {
        let mut headers = Headers::default();
        headers.append(b"X-A", b"1\r\nX-B: 2\0");
        assert_eq!(headers.get("x-a"), Some(&b"1  X-B: 2 "[..]));
        assert_eq!(headers.iter().len(), 1);
    }

    #[test]
    fn edits_keep_the_order_of_the_rest() {
        let mut headers = Headers::default();
        for name in ["A", "b", "C"] {
            headers.append(name.as_bytes(), b"1");
        }
        headers.retain(|header| !header.is("B"));
        headers.append(b"Date", b"2");
        let names: Vec<_> = headers.iter().map(|header| header.name).collect();
        assert_eq!(names, [&b"A"[..], b"C", b"Date"]);
        assert_eq!(headers.of_kind(HeaderKind::Date).count(), 1);
    }
}
