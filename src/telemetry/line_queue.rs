//! A bounded queue of lines, which many threads fill and one thread empties.
//!
//! Each thread writes into a buffer of its own. All that the threads share is one counter of the bytes that wait.
//! Adding to it enforces the bound, gives a line its place among those of other threads, and tells whether the
//! reader must be woken.

use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering};

use super::per_thread::PerThread;

/// The room that a thread's buffer may keep, however little it is used.
const KEPT_BYTES: usize = 16 << 10;

/// The lines that wait to be written.
pub(super) struct LineQueue {
    buffers: PerThread<LineBuffer>,
    /// The bytes in all buffers. A thread adds to it only while it holds its buffer's lock.
    waiting: AtomicUsize,
    /// The most bytes that may wait. An empty queue takes a line of any length.
    capacity: usize,
}

/// What became of a line.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Pushed {
    /// The queue was empty, so its reader may be asleep.
    First,
    /// The line waits behind others.
    Behind,
    /// The queue is full.
    Dropped,
}

/// The reader's buffers, which it keeps from one batch of lines to the next.
#[derive(Default)]
pub(super) struct Batch {
    /// These are swapped with the threads' buffers.
    buffers: Vec<LineBuffer>,
    merged: Vec<u8>,
}

/// One thread's lines.
#[derive(Default)]
struct LineBuffer {
    bytes: Vec<u8>,
    runs: Vec<LineRun>,
}

/// Lines of one thread with no line of another thread between them.
struct LineRun {
    /// How many bytes were in the whole queue before these.
    position: usize,
    /// Where the lines are in their thread's buffer.
    range: Range<usize>,
}

impl LineQueue {
    pub(super) fn new(capacity: usize) -> Self {
        Self { buffers: PerThread::default(), waiting: AtomicUsize::new(0), capacity }
    }

    /// Adds the line that `write_line` appends to the calling thread's buffer.
    pub(super) fn push(&self, write_line: impl FnOnce(&mut Vec<u8>)) -> Pushed {
        let mut buffer = self.buffers.local();
        let start = buffer.bytes.len();
        write_line(&mut buffer.bytes);
        let range = start..buffer.bytes.len();
        let reserve = |waiting| Some(waiting + range.len()).filter(|total| waiting == 0 || *total <= self.capacity);
        let Ok(position) = self.waiting.fetch_update(Ordering::AcqRel, Ordering::Acquire, reserve) else {
            buffer.bytes.truncate(start);
            return Pushed::Dropped;
        };
        match buffer.runs.last_mut() {
            Some(last) if last.range.end == start && last.position + last.range.len() == position => {
                last.range.end = range.end;
            }
            _ => buffer.runs.push(LineRun { position, range }),
        }
        if position == 0 { Pushed::First } else { Pushed::Behind }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.waiting.load(Ordering::Acquire) == 0
    }

    /// Empties the queue, and returns its lines in the order in which they were pushed.
    pub(super) fn take<'a>(&self, batch: &'a mut Batch) -> &'a [u8] {
        self.swap_buffers(&mut batch.buffers);
        let mut runs = Vec::new();
        for buffer in &batch.buffers {
            runs.extend(buffer.runs.iter().map(|run| (run.position, &buffer.bytes[run.range.clone()])));
        }
        runs.sort_by_key(|(position, _)| *position);
        batch.merged.clear();
        for (_, lines) in runs {
            batch.merged.extend_from_slice(lines);
        }
        batch.buffers.iter_mut().for_each(LineBuffer::clear);
        &batch.merged
    }

    /// Swaps every thread's buffer for an empty one, all at one instant.
    fn swap_buffers(&self, spares: &mut Vec<LineBuffer>) {
        loop {
            let mut buffers: Vec<_> = self.buffers.shards().collect();
            let held = buffers.iter().flat_map(|buffer| &buffer.runs).map(|run| run.range.len()).sum();
            // The counts differ only if a thread has just pushed its first line ever, into a buffer that we missed.
            if self.waiting.compare_exchange(held, 0, Ordering::AcqRel, Ordering::Acquire).is_ok() {
                spares.resize_with(buffers.len(), LineBuffer::default);
                for (buffer, spare) in buffers.iter_mut().zip(spares) {
                    std::mem::swap(&mut **buffer, spare);
                }
                return;
            }
        }
    }
}

impl LineBuffer {
    /// Keeps room only for about as much as the buffer held, so that each thread does not keep the whole bound.
    fn clear(&mut self) {
        self.bytes.shrink_to(KEPT_BYTES.max(self.bytes.len() * 2));
        self.bytes.clear();
        self.runs.clear();
    }
}

#[cfg(test)]
mod tests {
    use std::io::Write;
    use std::sync::Mutex;

    use super::*;
    use crate::telemetry::per_thread::on_separate_threads;

    #[test]
    fn the_bound_is_for_all_threads_together() {
        let queue = LineQueue::new(6);
        let lines =
            [("a\n", Pushed::First), ("b\n", Pushed::Behind), ("long\n", Pushed::Dropped), ("c\n", Pushed::Behind)];
        on_separate_threads(lines, |(line, expected)| {
            assert_eq!(queue.push(|buffer| buffer.extend_from_slice(line.as_bytes())), expected);
        });
        assert_eq!(queue.take(&mut Batch::default()), b"a\nb\nc\n");
        assert!(queue.is_empty());
        assert_eq!(queue.push(|buffer| buffer.extend_from_slice(b"longer than the bound\n")), Pushed::First);
    }

    #[test]
    fn lines_of_many_threads_come_out_in_the_order_in_which_they_went_in() {
        let queue = LineQueue::new(usize::MAX);
        let next = Mutex::new(0);
        let mut batch = Batch::default();
        let mut output = Vec::new();
        let push_numbers = || {
            for _ in 0..500 {
                let mut number = next.lock().unwrap();
                queue.push(|buffer| writeln!(buffer, "{number}").unwrap());
                *number += 1;
                drop(number);
                std::thread::yield_now();
            }
        };
        std::thread::scope(|scope| {
            let threads: Vec<_> = (0..8).map(|_| scope.spawn(push_numbers)).collect();
            while !threads.iter().all(|thread| thread.is_finished()) {
                output.extend_from_slice(queue.take(&mut batch));
                std::thread::yield_now();
            }
        });
        output.extend_from_slice(queue.take(&mut batch));
        let expected: String = (0..4000).map(|number| format!("{number}\n")).collect();
        assert_eq!(String::from_utf8(output).unwrap(), expected);
    }
}
