//! The lines and headers at the start of a batch's section.

use super::content_type::PartType;
use super::error::BatchError;
use crate::validator::check_log::ensure;
use crate::validator::request::headers::{HeaderList, HeaderSource, is_among, only, only_value, same};

const MAX_HEADERS: usize = 100;
const MIME_HEADERS: [&str; 5] =
    ["content-type", "content-transfer-encoding", "content-id", "content-length", "mime-version"];

/// What is left to read of a section, up to the start of the next boundary's line.
#[derive(Clone, Copy)]
pub(crate) struct Lines<'a> {
    pub(crate) rest: &'a [u8],
    /// CRLF or LF, as the first boundary has it.
    pub(crate) line_end: &'static [u8],
}

impl<'a> Lines<'a> {
    /// The next line, without its end. It has no control character but tabs.
    pub(super) fn next_line(&mut self) -> Result<&'a [u8], BatchError> {
        let end = self.rest.iter().position(|byte| byte.is_ascii_control() && *byte != b'\t');
        let (line, rest) = self.rest.split_at(end.ok_or(BatchError::Header)?);
        let error = if matches!(rest, [b'\r' | b'\n', ..]) { BatchError::MixedLineEnds } else { BatchError::Header };
        self.rest = rest.strip_prefix(self.line_end).ok_or(error)?;
        // .NET can take these for line ends.
        let has_unicode_break = || String::from_utf8_lossy(line).contains(['\u{85}', '\u{2028}', '\u{2029}']);
        ensure(line.is_ascii() || !has_unicode_break(), || BatchError::MixedLineEnds)?;
        Ok(line)
    }

    /// The headers up to an empty line. None is folded, and none encodes what follows.
    pub(crate) fn headers(&mut self) -> Result<HeaderList<'a>, BatchError> {
        let mut headers = Vec::new();
        loop {
            let line = self.next_line()?;
            if line.is_empty() {
                return Ok(HeaderList(headers));
            }
            let mut halves = line.splitn(2, |byte| *byte == b':');
            let name = halves.next().unwrap_or_default();
            let value = halves.next().ok_or(BatchError::Header)?.trim_ascii();
            ensure(is_token(name) && headers.len() < MAX_HEADERS, || BatchError::Header)?;
            ensure(!encodes_body(name, value), || BatchError::Encoded)?;
            headers.push((name, value));
        }
    }

    /// What follows the body that these headers declare. A reader that trusts a longer one would pass a boundary.
    pub(super) fn after_declared_body(&self, headers: &impl HeaderSource) -> Result<&'a [u8], BatchError> {
        let Some(value) = only_value(headers, "content-length").map_err(|_| BatchError::PartLength)? else {
            return Ok(&[]);
        };
        let digits = str::from_utf8(value).ok().filter(|_| value.iter().all(u8::is_ascii_digit));
        let length = digits.and_then(|digits| digits.parse::<usize>().ok());
        length.and_then(|length| self.rest.get(length..)).ok_or(BatchError::PartLength)
    }
}

/// Reads the MIME headers that say what a section holds.
pub(super) fn read_mime_head<'a>(section: &mut Lines<'a>) -> Result<PartType<'a>, BatchError> {
    let headers = section.headers()?;
    let is_known = |name: &[u8]| MIME_HEADERS.iter().any(|known| name.eq_ignore_ascii_case(known.as_bytes()));
    ensure(headers.fields().all(|(name, _)| is_known(name)), || BatchError::PartType)?;
    section.after_declared_body(&headers)?;
    let types = headers.0.iter().filter(|(name, _)| same(name, "content-type")).map(|(_, value)| *value);
    PartType::read(only(types).ok().flatten().ok_or(BatchError::PartType)?)
}

fn encodes_body(name: &[u8], value: &[u8]) -> bool {
    let is_plain = || ["binary", "8bit", "7bit"].iter().any(|plain| value.eq_ignore_ascii_case(plain.as_bytes()));
    is_among(name, &["content-encoding", "transfer-encoding"])
        || (same(name, "content-transfer-encoding") && !is_plain())
}

pub(super) fn is_token(text: &[u8]) -> bool {
    !text.is_empty() && text.iter().all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(byte))
}
