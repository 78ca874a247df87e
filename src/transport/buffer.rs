//! Buffers that hold memory only while they hold bytes, so that an idle connection costs next to nothing.

use std::cell::RefCell;
use std::ops::Range;

/// The size of a pooled block, and so the most of a body that one read takes. With 64 KiB, a download costs a
/// quarter more CPU. It leaves room for the allocator's header within 256 KiB. Otherwise each block would take 320 KiB
/// of address space, and a flood could exceed a `ulimit -d` that its charged memory is well below.
const BLOCK_SIZE: usize = 248 << 10;
/// The free blocks that one thread keeps.
const MAX_POOLED: usize = 8;
/// The least room for a read behind bytes that are still held.
const MIN_READ: usize = 4 << 10;

thread_local! {
    /// The block that was used last is taken first, since it is still in the processor's cache.
    static FREE_BLOCKS: RefCell<Vec<Vec<u8>>> = const { RefCell::new(Vec::new()) };
}

/// Bytes that were read and not yet used, or written and not yet sent.
#[derive(Default)]
pub(super) struct Buffer {
    bytes: Vec<u8>,
    /// How many bytes at the front are used up.
    consumed: usize,
}

impl Buffer {
    /// The bytes that are not used up.
    pub(super) fn bytes(&self) -> &[u8] {
        self.bytes.get(self.consumed..).unwrap_or_default()
    }

    pub(super) fn len(&self) -> usize {
        self.bytes.len() - self.consumed
    }

    /// The memory that it holds.
    pub(super) fn capacity(&self) -> usize {
        self.bytes.capacity()
    }

    pub(super) fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Uses up this many bytes.
    pub(super) fn consume(&mut self, count: usize) {
        self.consumed += count.min(self.len());
    }

    /// Uses up the bytes to the end of `range`, and lends those within it.
    pub(super) fn take(&mut self, range: Range<usize>) -> &[u8] {
        let start = self.consumed;
        self.consume(range.end);
        self.bytes.get(start + range.start..self.consumed).unwrap_or_default()
    }

    /// The storage, to append to.
    pub(super) fn end(&mut self) -> &mut Vec<u8> {
        if self.bytes.capacity() == 0 {
            self.bytes = FREE_BLOCKS.with_borrow_mut(Vec::pop).unwrap_or_else(|| Vec::with_capacity(BLOCK_SIZE));
        } else if self.consumed > 0 {
            self.bytes.drain(..std::mem::take(&mut self.consumed));
        }
        &mut self.bytes
    }

    /// The storage, with room to read into.
    pub(super) fn room(&mut self) -> &mut Vec<u8> {
        if self.bytes.capacity() != BLOCK_SIZE {
            self.release_if_empty();
        }
        let bytes = self.end();
        bytes.reserve(MIN_READ);
        bytes
    }

    /// Gives the memory back if no byte is left in it.
    pub(super) fn release_if_empty(&mut self) {
        if self.is_empty() {
            self.replace(Vec::new());
        }
    }

    /// Gives a pooled block back, and keeps what is left in memory of its own size. For a connection that waits.
    pub(super) fn shrink(&mut self) {
        if self.is_empty() || (self.bytes.capacity() == BLOCK_SIZE && self.len() < BLOCK_SIZE / 4) {
            self.replace(self.bytes().to_vec());
        }
    }

    fn replace(&mut self, bytes: Vec<u8>) {
        self.consumed = 0;
        let mut block = std::mem::replace(&mut self.bytes, bytes);
        if block.capacity() == BLOCK_SIZE {
            block.clear();
            FREE_BLOCKS.with_borrow_mut(|free| {
                if free.len() < MAX_POOLED {
                    free.push(block);
                }
            });
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_waiting_buffer_keeps_its_bytes_and_no_block() {
        let mut buffer = Buffer::default();
        buffer.room().extend_from_slice(b"one two");
        assert_eq!(buffer.take(1..4), b"ne ");
        buffer.shrink();
        assert_eq!((buffer.bytes(), buffer.bytes.capacity()), (&b"two"[..], 3));
        buffer.room().push(b'!');
        assert_eq!(buffer.take(0..4), b"two!");
        buffer.shrink();
        assert_eq!(buffer.bytes.capacity(), 0);
    }

    #[test]
    fn a_block_comes_back_empty() {
        let mut first = Buffer::default();
        first.end().extend_from_slice(b"secret");
        first.consume(6);
        first.release_if_empty();
        assert_eq!(Buffer::default().room(), b"");
    }
}
