//! What the targets for request and response heads share: plain lists of headers, and checks of a written head.

use crate::http1::headers::Headers;
use crate::validator::request::body_length::BodyLength;

/// Room for the most headers that are accepted, and for those that a writer adds.
pub(super) const TABLE_SIZE: usize = 260;

const FRAMING: [&str; 2] = ["content-length", "transfer-encoding"];
const HOP_BY_HOP: [&str; 7] =
    ["connection", "keep-alive", "proxy-connection", "te", "trailer", "upgrade", "http2-settings"];

/// One header, with no white space around its value.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Field {
    name: Vec<u8>,
    pub(super) value: Vec<u8>,
}

impl Field {
    pub(super) fn new(name: &[u8], value: &[u8]) -> Self {
        Self { name: name.trim_ascii_end().into(), value: value.trim_ascii().into() }
    }

    pub(super) fn is(&self, name: &str) -> bool {
        self.name.eq_ignore_ascii_case(name.as_bytes())
    }

    pub(super) fn is_framing(&self) -> bool {
        FRAMING.iter().any(|name| self.is(name))
    }

    /// Whether it is for one connection only, by its name or because a `Connection` header in `all` lists it.
    pub(super) fn is_hop_by_hop(&self, all: &[Field]) -> bool {
        let lists = all.iter().filter(|field| field.is("connection"));
        let mut listed = lists.flat_map(|field| field.value.split(|byte| *byte == b','));
        HOP_BY_HOP.iter().any(|name| self.is(name))
            || listed.any(|name| name.trim_ascii().eq_ignore_ascii_case(&self.name))
    }
}

pub(super) fn our_fields(headers: &Headers) -> Vec<Field> {
    headers.iter().map(|header| Field::new(header.name, header.value)).collect()
}

pub(super) fn httparse_fields(headers: &[httparse::Header<'_>]) -> Vec<Field> {
    headers.iter().map(|header| Field::new(header.name.as_bytes(), header.value)).collect()
}

/// The headers of a whole head, as a simple server would find them. A folded line continues the one before it.
pub(super) fn fields_by_line(head: &[u8]) -> Vec<Field> {
    let mut lines: Vec<Vec<u8>> = Vec::new();
    for line in head.trim_ascii_start().split_inclusive(|byte| *byte == b'\n').skip(1) {
        let spaced = line.iter().map(|byte| if matches!(byte, b'\r' | b'\n') { b' ' } else { *byte });
        match line {
            b"\n" | b"\r\n" => break,
            [b' ' | b'\t', ..] => lines.last_mut().expect("a header before a folded line").extend(spaced),
            _ => lines.push(spaced.collect()),
        }
    }
    let split = |line: &Vec<u8>| {
        let colon = line.iter().position(|byte| *byte == b':').expect("a colon in each header");
        Field::new(&line[..colon], &line[colon + 1..])
    };
    lines.iter().map(split).collect()
}

pub(super) fn without_framing(fields: &[Field]) -> Vec<Field> {
    fields.iter().filter(|field| !field.is_framing()).cloned().collect()
}

/// The length that a peer's headers declare, in which a transfer coding counts for more than a number.
pub(super) fn declared_length(fields: &[Field]) -> BodyLength {
    let mut lengths = fields.iter().filter(|field| field.is("content-length")).map(|field| {
        assert!(field.value.iter().all(u8::is_ascii_digit), "a length that is not only digits");
        str::from_utf8(&field.value).unwrap().parse::<u64>().unwrap()
    });
    let length = lengths.next();
    assert!(lengths.all(|other| Some(other) == length), "two lengths");
    let codings: Vec<_> = fields.iter().filter(|field| field.is("transfer-encoding")).collect();
    match codings[..] {
        [] => length.map_or(BodyLength::None, BodyLength::Exactly),
        [coding] if coding.value.eq_ignore_ascii_case(b"chunked") => BodyLength::Chunked,
        _ => panic!("a coding other than one `chunked`"),
    }
}

/// Checks that a head of ours declares `length` with one header in its plainest spelling, or with none for no length.
pub(super) fn assert_framing(fields: &[Field], length: BodyLength) {
    let framing: Vec<_> = fields.iter().filter(|field| field.is_framing()).collect();
    match (length, &framing[..]) {
        (BodyLength::None, []) => {}
        (BodyLength::Exactly(length), [field]) if field.is("content-length") => {
            assert_eq!(field.value, length.to_string().as_bytes());
        }
        (BodyLength::Chunked, [field]) if field.is("transfer-encoding") => assert_eq!(field.value, b"chunked"),
        _ => panic!("{length:?} is written as {framing:?}"),
    }
}

/// Checks that each line of a head of ours ends in CR LF, is not folded, and has no other control character but tabs.
pub(super) fn assert_plain_lines(head: &[u8]) {
    let lines = head.strip_suffix(b"\r\n").expect("an empty line at the end");
    for line in lines.split_inclusive(|byte| *byte == b'\n') {
        let text = line.strip_suffix(b"\r\n").expect("CR LF at the end of each line");
        assert!(text.first().is_some_and(u8::is_ascii_graphic), "an empty or folded line");
        assert!(text.iter().all(|byte| *byte == b'\t' || !byte.is_ascii_control()), "{}", text.escape_ascii());
    }
}

/// Some ways in which `length` bytes can arrive, each as the counts of bytes that have come so far.
/// The first cuts at every place.
pub(super) fn arrivals(length: usize) -> [Vec<usize>; 3] {
    [1, 5, length / 2 + 1].map(|step| (0..length).step_by(step).chain([length]).collect())
}
