//! The audit log's writer. A request only appends to a bounded buffer, so a slow or full disk
//! costs records and never requests.

use std::cell::RefCell;
use std::fs::{File, OpenOptions};
use std::io::{self, Write};
use std::os::fd::AsFd;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::time::{Duration, Instant};

use prometheus::IntCounter;

use super::record::Record;
use crate::system::lock;

/// About 8,000 records.
const MAX_BUFFERED: usize = 4 << 20;
/// Long enough to share one write among many records, and too short for a person to notice.
const BATCH: Duration = Duration::from_millis(10);
const REPORT_EVERY: Duration = Duration::from_secs(10);

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Sink {
    Stdout,
    File(PathBuf),
}

impl Sink {
    fn open(&self) -> io::Result<File> {
        match self {
            Self::Stdout => Ok(io::stdout().as_fd().try_clone_to_owned()?.into()),
            Self::File(path) => open(path),
        }
    }
}

fn open(path: &Path) -> io::Result<File> {
    // The records name users.
    OpenOptions::new().append(true).create(true).mode(0o640).open(path)
}

#[derive(Default)]
struct Queue {
    lines: Vec<u8>,
    reopen: bool,
    writing: bool,
    /// The writer holds a batch that the file has not taken yet.
    unwritten: bool,
    closed: bool,
}

struct Shared {
    queue: Mutex<Queue>,
    wake: Condvar,
    dropped: IntCounter,
}

pub(crate) struct Audit {
    shared: Arc<Shared>,
    /// The dropped records that have been reported, and when.
    reported: Mutex<(u64, Option<Instant>)>,
}

impl Audit {
    pub(crate) fn start(sink: Sink, dropped: IntCounter) -> io::Result<Self> {
        let shared = Arc::new(Shared { queue: Mutex::default(), wake: Condvar::new(), dropped });
        let writer = Writer { file: sink.open()?, sink, shared: shared.clone(), mid_line: false, failing: false };
        std::thread::Builder::new().name("audit".into()).spawn(|| writer.run())?;
        Ok(Self { shared, reported: Mutex::default() })
    }

    pub(crate) fn write(&self, record: &Record<'_>) {
        thread_local! {
            static LINE: RefCell<Vec<u8>> = const { RefCell::new(Vec::new()) };
        }
        LINE.with_borrow_mut(|line| {
            line.clear();
            record.write_json(line);
            let mut queue = lock(&self.shared.queue);
            if queue.lines.len() + line.len() > MAX_BUFFERED {
                return self.shared.dropped.inc();
            }
            let is_asleep = queue.lines.is_empty() && !queue.writing;
            queue.lines.extend_from_slice(line);
            drop(queue);
            if is_asleep {
                self.shared.wake.notify_one();
            }
        });
    }

    /// For logrotate.
    pub(crate) fn reopen(&self) {
        lock(&self.shared.queue).reopen = true;
        self.shared.wake.notify_one();
    }

    /// Says in the log that records were lost. The writer cannot: it may be the one that is stuck.
    pub(crate) fn report_drops(&self) {
        let (dropped, mut reported) = (self.shared.dropped.get(), lock(&self.reported));
        if dropped > reported.0 && reported.1.is_none_or(|last| last.elapsed() > REPORT_EVERY) {
            tracing::warn!("dropped {} audit record(s): the audit log is full, slow or closed", dropped - reported.0);
            *reported = (dropped, Some(Instant::now()));
        }
    }

    /// Waits a bounded time for what is buffered to be written, and reports every loss not yet reported.
    pub(crate) fn flush(&self) {
        let is_busy = |queue: &Queue| queue.writing || !queue.lines.is_empty();
        let start = Instant::now();
        while is_busy(&lock(&self.shared.queue)) && start.elapsed() < Duration::from_secs(2) {
            std::thread::sleep(BATCH / 2);
        }
        let queue = lock(&self.shared.queue);
        let is_stuck = !queue.lines.is_empty() || queue.unwritten;
        drop(queue);
        if is_stuck {
            tracing::warn!("the audit log does not take its last records, so they are dropped");
        }
        lock(&self.reported).1 = None;
        self.report_drops();
    }
}

impl Drop for Audit {
    fn drop(&mut self) {
        lock(&self.shared.queue).closed = true;
        self.shared.wake.notify_one();
    }
}

struct Writer {
    file: File,
    sink: Sink,
    shared: Arc<Shared>,
    /// A write stopped inside a line, and the rest could not be taken back.
    mid_line: bool,
    failing: bool,
}

impl Writer {
    fn run(mut self) {
        let (shared, mut batch) = (self.shared.clone(), Vec::new());
        loop {
            let mut queue = lock(&shared.queue);
            queue.writing = false;
            let idle = |queue: &mut Queue| queue.lines.is_empty() && !queue.reopen && !queue.closed;
            queue = shared.wake.wait_while(queue, idle).unwrap_or_else(PoisonError::into_inner);
            if queue.closed && queue.lines.is_empty() {
                return;
            }
            (queue.writing, queue.unwritten) = (true, true);
            std::mem::swap(&mut queue.lines, &mut batch);
            let reopen = std::mem::take(&mut queue.reopen);
            drop(queue);
            if reopen {
                match self.sink.open() {
                    Ok(file) => {
                        // A fresh file has no half line to end.
                        self.mid_line &= !file.metadata().is_ok_and(|new| new.is_file() && new.len() == 0);
                        self.file = file;
                    }
                    Err(error) => tracing::error!("cannot reopen the audit log, so the old file stays open: {error}"),
                }
            }
            self.write(&batch);
            batch.clear();
            lock(&shared.queue).unwritten = false;
            std::thread::sleep(BATCH);
        }
    }

    fn write(&mut self, batch: &[u8]) {
        self.mid_line = self.mid_line && self.file.write_all(b"\n").is_err();
        let mut done = 0;
        while done < batch.len() {
            match self.file.write(&batch[done..]) {
                Ok(0) => return self.give_up(batch, done, &io::ErrorKind::WriteZero.into()),
                Ok(count) => (done, self.failing) = (done + count, false),
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => std::thread::sleep(BATCH),
                Err(error) => return self.give_up(batch, done, &error),
            }
        }
    }

    /// Leaves no half line, which would spoil the next record too.
    fn give_up(&mut self, batch: &[u8], done: usize, error: &io::Error) {
        self.shared.dropped.inc_by(memchr::memchr_iter(b'\n', &batch[done..]).count() as u64);
        let half = done - memchr::memrchr(b'\n', &batch[..done]).map_or(0, |end| end + 1);
        if half > 0 {
            let cut = || self.file.set_len(self.file.metadata()?.len().saturating_sub(half as u64));
            self.mid_line = self.sink == Sink::Stdout || cut().is_err();
        }
        if !std::mem::replace(&mut self.failing, true) {
            tracing::error!("cannot write the audit log, so records are dropped: {error}");
        }
    }
}
