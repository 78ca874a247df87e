//! The audit log. A request only appends to a bounded buffer, so a slow or full disk costs records and never requests.

use std::fs::{File, OpenOptions};
use std::io::{self, Write};
use std::os::fd::AsFd;
use std::os::unix::fs::OpenOptionsExt;
use std::path::PathBuf;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use prometheus::IntCounter;

use super::audit_line::write_line;
use super::record::Record;
use super::writer::{BackgroundWriter, LineOutput, WriterOptions};
use crate::system::file::is_out_of_descriptors;
use crate::system::lock;

/// Room for about 8,000 records.
const MAX_BUFFERED: usize = 4 << 20;
/// Long enough to share one write among many records, and too short for a person to notice.
const BATCH_INTERVAL: Duration = Duration::from_millis(10);
const FLUSH_TIMEOUT: Duration = Duration::from_secs(2);
const REPORT_INTERVAL: Duration = Duration::from_secs(10);

/// Where the audit log goes.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Sink {
    Stdout,
    File(PathBuf),
}

impl Sink {
    fn open(&self) -> io::Result<File> {
        match self {
            Self::Stdout => Ok(io::stdout().as_fd().try_clone_to_owned()?.into()),
            // The records name users, so the file is not for everyone to read.
            Self::File(path) => OpenOptions::new().append(true).create(true).mode(0o640).open(path),
        }
    }
}

/// The running audit log.
pub(crate) struct Audit {
    writer: BackgroundWriter,
    /// The name of this process in its records.
    pub(crate) replica: String,
    dropped: IntCounter,
    last_report: Mutex<DropReport>,
}

/// The last warning about dropped records.
#[derive(Default)]
struct DropReport {
    /// How many records had been dropped since the start.
    dropped: u64,
    time: Option<Instant>,
}

impl Audit {
    /// Opens the log and starts its thread. Each record that is lost adds one to `dropped`.
    pub(crate) fn start(sink: Sink, replica: String, dropped: IntCounter) -> io::Result<Self> {
        let file = sink.open()?;
        let output = AuditFile {
            file,
            sink,
            dropped: dropped.clone(),
            is_mid_line: false,
            is_failing: false,
            must_reopen: false,
        };
        let options = WriterOptions { thread_name: "audit", capacity: MAX_BUFFERED, pause: BATCH_INTERVAL };
        Ok(Self { writer: BackgroundWriter::start(output, options)?, replica, dropped, last_report: Mutex::default() })
    }

    pub(crate) fn write(&self, record: &Record<'_>) {
        if self.writer.append(|buffer| write_line(buffer, record, &self.replica)).is_err() {
            self.dropped.inc();
        }
    }

    /// Opens the file again by its path, which logrotate needs after it has moved the old one.
    pub(crate) fn reopen(&self) {
        self.writer.reopen();
    }

    /// Warns that records were lost. The writer's thread cannot do so, since it may be the one that is stuck.
    pub(crate) fn report_drops(&self) {
        let dropped = self.dropped.get();
        let mut last = lock(&self.last_report);
        if dropped > last.dropped && last.time.is_none_or(|time| time.elapsed() > REPORT_INTERVAL) {
            tracing::warn!("dropped {} audit record(s): the audit log is full, slow or closed", dropped - last.dropped);
            *last = DropReport { dropped, time: Some(Instant::now()) };
        }
    }

    /// Waits a bounded time for what is buffered to be written, and reports every loss not yet reported.
    pub(crate) fn flush(&self) {
        if self.writer.flush(FLUSH_TIMEOUT).is_err() {
            tracing::warn!("the audit log does not take its last records, so they are dropped");
        }
        lock(&self.last_report).time = None;
        self.report_drops();
    }
}

/// The open log, which the writer's thread owns.
struct AuditFile {
    file: File,
    sink: Sink,
    dropped: IntCounter,
    /// A write stopped inside a line, and the half line could not be taken back.
    is_mid_line: bool,
    /// The last write failed, and that has been reported.
    is_failing: bool,
    /// Reopening failed for lack of descriptors, and is tried again before each write.
    must_reopen: bool,
}

impl LineOutput for AuditFile {
    fn write_lines(&mut self, lines: &[u8]) {
        if self.must_reopen {
            self.reopen();
        }
        self.is_mid_line = self.is_mid_line && self.file.write_all(b"\n").is_err();
        let mut written = 0;
        while written < lines.len() {
            match self.file.write(&lines[written..]) {
                Ok(0) => return self.give_up(lines, written, &io::ErrorKind::WriteZero.into()),
                Ok(count) => {
                    written += count;
                    self.is_failing = false;
                }
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => std::thread::sleep(BATCH_INTERVAL),
                Err(error) => return self.give_up(lines, written, &error),
            }
        }
    }

    fn reopen(&mut self) {
        let is_retry = std::mem::take(&mut self.must_reopen);
        match self.sink.open() {
            Ok(file) => {
                // A fresh file has no half line to end.
                self.is_mid_line &= !file.metadata().is_ok_and(|new| new.is_file() && new.len() == 0);
                self.file = file;
            }
            Err(error) => {
                self.must_reopen = is_out_of_descriptors(&error);
                if !(is_retry && self.must_reopen) {
                    tracing::error!("cannot reopen the audit log, so the old file stays open: {error}");
                }
            }
        }
    }
}

impl AuditFile {
    /// Drops the rest of a batch. It leaves no half line, which would spoil the next record too.
    fn give_up(&mut self, lines: &[u8], written: usize, error: &io::Error) {
        self.dropped.inc_by(memchr::memchr_iter(b'\n', &lines[written..]).count() as u64);
        let half_line = written - memchr::memrchr(b'\n', &lines[..written]).map_or(0, |end| end + 1);
        if half_line > 0 {
            self.is_mid_line = self.sink == Sink::Stdout || self.take_back(half_line).is_err();
        }
        if !self.is_failing {
            self.is_failing = true;
            tracing::error!("cannot write the audit log, so records are dropped: {error}");
        }
    }

    fn take_back(&self, bytes: usize) -> io::Result<()> {
        self.file.set_len(self.file.metadata()?.len().saturating_sub(bytes as u64))
    }
}
