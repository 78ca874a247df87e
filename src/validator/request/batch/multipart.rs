//! Splits a multipart body at its boundaries.
//!
//! The boundary may stand only alone on a line. So a reader that looks for it anywhere, in any letter case or with
//! other line ends, finds no section that this one does not.

use memchr::memmem;

use super::error::BatchError;
use super::head::Lines;
use crate::validator::check_log::ensure;
use crate::validator::text::strip_prefix_ignoring_case;

/// Room for the MIME headers that Office365-REST-Python-Client repeats before the first boundary.
const MAX_PREAMBLE: usize = 512;

/// The sections of a batch, a change set or a form.
pub(crate) struct Multipart<'a> {
    /// Two dashes and the boundary.
    delimiter: Vec<u8>,
    /// What follows the last delimiter that was found.
    rest: &'a [u8],
    pub(super) line_end: &'static [u8],
}

impl<'a> Multipart<'a> {
    pub(crate) fn open(body: &'a [u8], boundary: &[u8]) -> Result<Self, BatchError> {
        let delimiter = [b"--", boundary].concat();
        let (preamble, rest) = split_at_delimiter(body, &delimiter).ok_or(BatchError::NoBoundary)?;
        ensure(preamble.is_empty() || preamble.ends_with(b"\n"), || BatchError::StrayBoundary)?;
        ensure(is_harmless_preamble(preamble, boundary), || BatchError::TextOutsideParts)?;
        let is_crlf = rest.strip_prefix(b"--").unwrap_or(rest).starts_with(b"\r");
        Ok(Self { delimiter, rest, line_end: if is_crlf { b"\r\n" } else { b"\n" } })
    }

    /// `None` at the closing boundary.
    pub(crate) fn next_section(&mut self) -> Result<Option<Lines<'a>>, BatchError> {
        if let Some(epilogue) = self.rest.strip_prefix(b"--") {
            return ensure(is_blank(epilogue), || BatchError::TextOutsideParts).map(|()| None);
        }
        ensure(!is_blank(self.rest), || BatchError::Unclosed)?;
        let start = self.rest.strip_prefix(self.line_end).ok_or(BatchError::StrayBoundary)?;
        let (section, rest) = split_at_delimiter(start, &self.delimiter).ok_or(BatchError::Unclosed)?;
        ensure(section.ends_with(self.line_end) && !self.has_look_alike(section), || BatchError::StrayBoundary)?;
        self.rest = rest;
        Ok(Some(Lines { rest: section, line_end: self.line_end }))
    }

    /// Whether a line starts with the delimiter in another letter case.
    fn has_look_alike(&self, section: &[u8]) -> bool {
        let mut lines = section.split(|byte| matches!(byte, b'\r' | b'\n'));
        lines.any(|line| strip_prefix_ignoring_case(line, &self.delimiter).is_some())
    }
}

fn split_at_delimiter<'a>(text: &'a [u8], delimiter: &[u8]) -> Option<(&'a [u8], &'a [u8])> {
    let at = memmem::find(text, delimiter)?;
    text.get(..at).zip(text.get(at + delimiter.len()..))
}

/// Whether the text before the first boundary is short ASCII with no request, delimiter or other boundary in it.
fn is_harmless_preamble(preamble: &[u8], boundary: &[u8]) -> bool {
    if preamble.len() > MAX_PREAMBLE
        || !preamble.iter().all(|byte| byte.is_ascii_graphic() || byte.is_ascii_whitespace())
    {
        return false;
    }
    let text = String::from_utf8_lossy(preamble);
    let boundary = String::from_utf8_lossy(boundary);
    let is_ours =
        |line: &str| line.split_once("boundary=").is_some_and(|(_, value)| value.trim().trim_matches('"') == boundary);
    text.split(['\r', '\n']).all(|line| {
        let lower = line.to_ascii_lowercase();
        !line.trim_start().starts_with("--")
            && !lower.contains("http/")
            && (!lower.contains("boundary") || is_ours(line))
    })
}

pub(super) fn is_blank(text: &[u8]) -> bool {
    text.trim_ascii().is_empty()
}
