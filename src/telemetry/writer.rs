//! A thread that writes lines for other threads, so that a slow disk or a pipe that nobody reads hangs none of them.

use std::io;
use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::thread::{self, Thread};
use std::time::Duration;

use super::line_queue::{Batch, LineQueue, Pushed};
use crate::system::lock;

/// Where a [`BackgroundWriter`] puts its lines. Its methods run on the writer's thread, and may block.
pub(super) trait LineOutput: Send + 'static {
    /// Writes whole lines, and deals with its own errors.
    fn write_lines(&mut self, lines: &[u8]);

    /// Opens the file again by its path, if there is one.
    fn reopen(&mut self) {}
}

/// How a [`BackgroundWriter`] buffers.
pub(super) struct WriterOptions {
    pub(super) thread_name: &'static str,
    /// The most bytes that may wait to be written.
    pub(super) capacity: usize,
    /// The pause after each write, in which lines gather for the next.
    pub(super) pause: Duration,
}

/// A line was dropped because too many others wait.
#[derive(Debug, PartialEq, thiserror::Error)]
#[error("the buffer is full")]
pub(super) struct BufferFull;

/// The output has not taken its lines in time.
#[derive(Debug, PartialEq, thiserror::Error)]
#[error("the output takes no lines")]
pub(super) struct OutputStuck;

/// The handle of a writer thread. When it is dropped, the thread writes what is left and ends.
pub(super) struct BackgroundWriter {
    shared: Arc<WriterShared>,
    thread: Thread,
}

struct WriterShared {
    queue: LineQueue,
    control: Mutex<WriterControl>,
    flushed: Condvar,
}

/// What the thread is asked to do besides writing. Appending a line does not touch this.
#[derive(Clone, Copy, Default)]
struct WriterControl {
    flushes_asked: u64,
    flushes_done: u64,
    /// A flush has timed out, and the output has not caught up since.
    is_stuck: bool,
    must_reopen: bool,
    is_closed: bool,
}

impl BackgroundWriter {
    pub(super) fn start(output: impl LineOutput, options: WriterOptions) -> io::Result<Self> {
        let shared = Arc::new(WriterShared {
            queue: LineQueue::new(options.capacity),
            control: Mutex::default(),
            flushed: Condvar::new(),
        });
        let for_thread = shared.clone();
        let builder = thread::Builder::new().name(options.thread_name.into());
        let handle = builder.spawn(move || for_thread.run(output, options.pause))?;
        Ok(Self { shared, thread: handle.thread().clone() })
    }

    /// Queues the line that `write_line` appends to the buffer. This never waits for the output.
    pub(super) fn append(&self, write_line: impl FnOnce(&mut Vec<u8>)) -> Result<(), BufferFull> {
        match self.shared.queue.push(write_line) {
            Pushed::First => self.thread.unpark(),
            Pushed::Behind => {}
            Pushed::Dropped => return Err(BufferFull),
        }
        Ok(())
    }

    /// Has the output reopened before any later line is written.
    pub(super) fn reopen(&self) {
        lock(&self.shared.control).must_reopen = true;
        self.thread.unpark();
    }

    /// Waits until every line so far is written. After one timeout, nobody waits until the output has caught up.
    pub(super) fn flush(&self, timeout: Duration) -> Result<(), OutputStuck> {
        let mut control = lock(&self.shared.control);
        control.flushes_asked += 1;
        let ticket = control.flushes_asked;
        self.thread.unpark();
        let must_wait = |control: &mut WriterControl| control.flushes_done < ticket && !control.is_stuck;
        let waited = self.shared.flushed.wait_timeout_while(control, timeout, must_wait);
        let (mut control, _) = waited.unwrap_or_else(PoisonError::into_inner);
        if control.flushes_done < ticket {
            control.is_stuck = true;
            return Err(OutputStuck);
        }
        Ok(())
    }
}

impl Drop for BackgroundWriter {
    fn drop(&mut self) {
        lock(&self.shared.control).is_closed = true;
        self.thread.unpark();
    }
}

impl WriterShared {
    fn run(&self, mut output: impl LineOutput, pause: Duration) {
        let mut batch = Batch::default();
        loop {
            let asked = self.wait_for_work();
            let lines = self.queue.take(&mut batch);
            // This is read after the lines are taken, so that none that followed the request reaches the old file.
            let must_reopen = std::mem::take(&mut lock(&self.control).must_reopen);
            if must_reopen {
                output.reopen();
            }
            if !lines.is_empty() {
                output.write_lines(lines);
            }
            self.finish_flushes(asked.flushes_asked);
            if asked.is_closed {
                return;
            }
            thread::sleep(pause);
        }
    }

    fn wait_for_work(&self) -> WriterControl {
        loop {
            let control = *lock(&self.control);
            let is_asked = control.flushes_done < control.flushes_asked || control.must_reopen || control.is_closed;
            if is_asked || !self.queue.is_empty() {
                return control;
            }
            thread::park();
        }
    }

    fn finish_flushes(&self, count: u64) {
        let mut control = lock(&self.control);
        control.is_stuck &= !self.queue.is_empty();
        if control.flushes_done < count {
            control.flushes_done = count;
            self.flushed.notify_all();
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc::{Receiver, SyncSender, sync_channel};

    use super::*;

    const LONG: Duration = Duration::from_secs(60);

    /// Blocks in each call until the test has received it.
    impl LineOutput for SyncSender<String> {
        fn write_lines(&mut self, lines: &[u8]) {
            let _ = self.send(String::from_utf8_lossy(lines).into());
        }

        fn reopen(&mut self) {
            let _ = self.send("(reopened)".into());
        }
    }

    fn start() -> (BackgroundWriter, Receiver<String>) {
        let (sender, receiver) = sync_channel(0);
        let options = WriterOptions { thread_name: "test", capacity: 8, pause: Duration::ZERO };
        (BackgroundWriter::start(sender, options).unwrap(), receiver)
    }

    fn append(writer: &BackgroundWriter, line: &str) -> Result<(), BufferFull> {
        writer.append(|buffer| buffer.extend_from_slice(line.as_bytes()))
    }

    #[test]
    fn a_line_after_a_reopen_goes_to_the_new_file_even_if_it_is_the_last() {
        let (writer, output) = start();
        append(&writer, "old\n").unwrap();
        assert_eq!(output.recv_timeout(LONG).unwrap(), "old\n");
        writer.reopen();
        append(&writer, "new\n").unwrap();
        drop(writer);
        assert_eq!(output.iter().collect::<String>(), "(reopened)new\n");
    }

    #[test]
    fn a_stuck_output_costs_one_wait_and_then_whole_lines() {
        let (writer, output) = start();
        let accepted = (0..10).filter(|_| append(&writer, "abc\n").is_ok()).count();
        assert!((2..=4).contains(&accepted), "{accepted}");
        assert_eq!(writer.flush(Duration::from_millis(1)), Err(OutputStuck));
        assert_eq!(writer.flush(Duration::from_secs(86_400)), Err(OutputStuck));
        drop(writer);
        assert_eq!(output.iter().collect::<String>(), "abc\n".repeat(accepted));
    }

    #[test]
    fn a_flush_returns_once_the_lines_are_written() {
        let (sender, output) = sync_channel(1);
        let options = WriterOptions { thread_name: "test", capacity: 8, pause: Duration::from_millis(5) };
        let writer = BackgroundWriter::start(sender, options).unwrap();
        for line in ["one\n", "two\n"] {
            append(&writer, line).unwrap();
            assert_eq!(writer.flush(LONG), Ok(()));
            assert_eq!(output.try_recv().unwrap(), line);
        }
    }
}
