//! A bounded queue of lines, which many threads fill and one thread empties.

use std::sync::Mutex;

use crate::system::lock;

/// The lines that wait to be written.
pub(super) struct LineQueue {
    lines: Mutex<Vec<u8>>,
    /// The most bytes that may wait. An empty queue takes a line of any length.
    capacity: usize,
}

/// What became of a line.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Pushed {
    /// The queue was empty, so its reader may be asleep.
    First,
    Behind,
    /// The queue is full.
    Dropped,
}

/// The lines that were taken from a queue at one time.
#[derive(Default)]
pub(super) struct Batch {
    lines: Vec<u8>,
}

impl LineQueue {
    pub(super) fn new(capacity: usize) -> Self {
        Self { lines: Mutex::default(), capacity }
    }

    pub(super) fn push(&self, write_line: impl FnOnce(&mut Vec<u8>)) -> Pushed {
        let mut lines = lock(&self.lines);
        let start = lines.len();
        write_line(&mut lines);
        if start == 0 {
            Pushed::First
        } else if lines.len() <= self.capacity {
            Pushed::Behind
        } else {
            lines.truncate(start);
            Pushed::Dropped
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        lock(&self.lines).is_empty()
    }

    pub(super) fn take<'a>(&self, batch: &'a mut Batch) -> &'a [u8] {
        batch.lines.clear();
        std::mem::swap(&mut *lock(&self.lines), &mut batch.lines);
        &batch.lines
    }
}
