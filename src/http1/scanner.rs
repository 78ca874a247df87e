//! Finding where a head ends in bytes that arrive piece by piece.

use std::ops::Range;

/// Looks for the empty line that ends a head. Each byte is looked at once, however slowly the head arrives.
#[derive(Default)]
pub(super) struct HeadScanner {
    /// Where the first line starts. Empty lines before it are skipped (RFC 9112, 2.2).
    start: usize,
    first_line_end: Option<usize>,
    line_start: usize,
    scanned: usize,
}

impl HeadScanner {
    /// The place of the whole head, once it is there. `input` may only grow from one call to the next.
    pub(super) fn scan(&mut self, input: &[u8]) -> Option<Range<usize>> {
        let offset = self.scanned;
        for line_feed in memchr::memchr_iter(b'\n', input.get(offset..)?) {
            let line_end = offset + line_feed + 1;
            let is_empty = matches!(input.get(self.line_start..line_end)?, b"\n" | b"\r\n");
            self.line_start = line_end;
            match (is_empty, self.first_line_end) {
                (true, Some(_)) => return Some(self.start..line_end),
                (true, None) => self.start = line_end,
                (false, None) => self.first_line_end = Some(line_end),
                (false, Some(_)) => {}
            }
        }
        self.scanned = input.len();
        None
    }

    /// The first line with its line end, or as much of it as has come.
    pub(super) fn first_line<'a>(&self, input: &'a [u8]) -> &'a [u8] {
        input.get(self.start..self.first_line_end.unwrap_or(input.len())).unwrap_or_default()
    }

    /// Whether the first line has ended.
    pub(super) fn has_first_line(&self) -> bool {
        self.first_line_end.is_some()
    }

    /// Whether anything but empty lines has come.
    pub(super) fn has_begun(&self, input: &[u8]) -> bool {
        !matches!(self.first_line(input), b"" | b"\r")
    }
}
