//! Streams the records of plain and gzip files, and counts the lines that are damaged.

use std::cell::Cell;
use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

use flate2::bufread::MultiGzDecoder;

use super::progress::ProgressLine;
use super::record::LoggedRecord;
use crate::cli::error::CliError;
use crate::cli::output::note;

/// More than the audit log's buffer, and so than any record. A longer line is damaged, and is not held.
const MAX_LINE: u64 = 8 << 20;
const BUFFER: usize = 256 << 10;
const LINES_PER_UPDATE: u64 = 1024;
const UTF8_MARK: &[u8] = b"\xef\xbb\xbf";

/// Why a log cannot be read.
#[derive(Debug, thiserror::Error)]
pub(crate) enum LogError {
    #[error("cannot read {path}: {source}; name an audit log that you may read, or - for stdin")]
    Unreadable { path: PathBuf, source: io::Error },
    #[error("{0} is UTF-16; convert it with: iconv -f utf-16 -t utf-8")]
    Utf16(PathBuf),
    #[error("{0} holds no audit record; name the log itself, plain or gzip. From a journal, use: journalctl -o cat")]
    NoRecords(PathBuf),
}

impl From<LogError> for CliError {
    fn from(error: LogError) -> Self {
        Self::usage(error)
    }
}

/// Reads logs in constant memory.
pub(crate) struct LogReader<'a> {
    paths: &'a [PathBuf],
    progress: ProgressLine,
    records: u64,
    damaged: u64,
}

impl<'a> LogReader<'a> {
    /// Fails before any output if a file is missing.
    pub(crate) fn new(paths: &'a [PathBuf]) -> Result<Self, LogError> {
        let mut total = Some(0);
        for path in paths {
            let metadata = (!is_stdin(path)).then(|| path.metadata()).transpose().map_err(unreadable(path))?;
            let size = metadata.filter(|metadata| metadata.is_file()).map(|metadata| metadata.len());
            total = total.zip(size).map(|(total, size)| total + size);
        }
        Ok(Self { paths, progress: ProgressLine::new(total), records: 0, damaged: 0 })
    }

    /// Gives `visit` each record with its line, until that breaks off. Damaged lines are reported on stderr.
    pub(crate) fn for_each(
        mut self,
        mut visit: impl FnMut(&LoggedRecord<'_>, &str, &mut ProgressLine) -> ControlFlow<()>,
    ) -> Result<(), LogError> {
        let bytes = Cell::new(0);
        let mut first_damaged = None;
        for path in self.paths {
            let damaged_before = self.damaged;
            if self.read_file(path, &bytes, &mut visit)?.is_break() {
                return Ok(());
            }
            if self.damaged > damaged_before {
                first_damaged.get_or_insert(path);
            }
        }
        self.progress.erase();
        match first_damaged {
            Some(path) if self.records == 0 => return Err(LogError::NoRecords(path.clone())),
            Some(path) => {
                note(format_args!("warning: skipped {} damaged line(s), the first in {}", self.damaged, path.display()))
            }
            None => {}
        }
        Ok(())
    }

    fn read_file(
        &mut self,
        path: &Path,
        bytes: &Cell<u64>,
        visit: &mut impl FnMut(&LoggedRecord<'_>, &str, &mut ProgressLine) -> ControlFlow<()>,
    ) -> Result<ControlFlow<()>, LogError> {
        let mut input = open(path, bytes)?;
        let mut line = Vec::new();
        loop {
            match next_line(&mut input, &mut line) {
                Ok(0) => break,
                Ok(_) => {}
                // A gzip file that is cut short or corrupt ends here.
                Err(error) if error.raw_os_error().is_none() => {
                    self.damaged += 1;
                    break;
                }
                Err(error) => return Err(unreadable(path)(error)),
            }
            // Logrotate's `copytruncate` can leave zeros before a line.
            let start = line.iter().position(|byte| *byte != 0).and_then(|start| line.get(start..)).unwrap_or(b"?");
            let text = str::from_utf8(start.strip_prefix(UTF8_MARK).unwrap_or(start).trim_ascii());
            match text.ok().map(|text| (text, serde_json::from_str(text))) {
                Some(("", _)) => {}
                Some((text, Ok(record))) => {
                    self.records += 1;
                    if visit(&record, text, &mut self.progress).is_break() {
                        return Ok(ControlFlow::Break(()));
                    }
                }
                _ => self.damaged += 1,
            }
            if (self.records + self.damaged).is_multiple_of(LINES_PER_UPDATE) {
                self.progress.update(bytes.get(), self.records);
            }
        }
        Ok(ControlFlow::Continue(()))
    }
}

/// Reads one line into `line`. Of one that is too long it keeps only the start.
fn next_line(input: &mut impl BufRead, line: &mut Vec<u8>) -> io::Result<usize> {
    line.clear();
    let length = input.take(MAX_LINE).read_until(b'\n', line)?;
    if length as u64 == MAX_LINE && !line.ends_with(b"\n") {
        input.skip_until(b'\n')?;
    }
    Ok(length)
}

/// Opens a file by its content, whatever its name. `bytes` counts what is read of it.
fn open<'a>(path: &Path, bytes: &'a Cell<u64>) -> Result<Box<dyn BufRead + 'a>, LogError> {
    let source: Box<dyn Read> =
        if is_stdin(path) { Box::new(io::stdin()) } else { Box::new(File::open(path).map_err(unreadable(path))?) };
    let mut input = BufReader::with_capacity(BUFFER, CountingReader { source, bytes });
    match input.fill_buf().map_err(unreadable(path))? {
        [0x1f, 0x8b, ..] => Ok(Box::new(BufReader::with_capacity(BUFFER, MultiGzDecoder::new(input)))),
        [0xff, 0xfe, ..] | [0xfe, 0xff, ..] | [b'{', 0, ..] => Err(LogError::Utf16(path.into())),
        _ => Ok(Box::new(input)),
    }
}

fn is_stdin(path: &Path) -> bool {
    path == Path::new("-")
}

fn unreadable(path: &Path) -> impl Fn(io::Error) -> LogError {
    move |source| LogError::Unreadable { path: path.into(), source }
}

struct CountingReader<'a> {
    source: Box<dyn Read>,
    bytes: &'a Cell<u64>,
}

impl Read for CountingReader<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.source.read(buffer)?;
        self.bytes.set(self.bytes.get() + count as u64);
        Ok(count)
    }
}
