//! An estimate of the memory that `h2` holds for one connection, which it does not tell.
//!
//! A few bytes on the wire can hold far more. A field of one byte becomes an entry in a map. And a piece of a body,
//! or an entry of HPACK's table, is a slice of the buffer that it was read into, and keeps all of that alive.

use std::collections::{BTreeMap, VecDeque};

use super::hpack::{MAX_ENTRIES, TableAddition};

/// The buffers for reading and writing, and the tables.
const CONNECTION_MEMORY: usize = 48 << 10;
const READ_BUFFER: usize = 32 << 10;
/// One decoded field, and one frame that waits in a queue.
const FIELD_MEMORY: usize = 128;
const FRAME_MEMORY: usize = 512;
/// `h2` keeps no more fields of one block once they exceed the limit on a head.
const MAX_BLOCK_MEMORY: usize = 1 << 20;
/// A stream's state and its response's head, which stay until the client takes them.
const UNSENT_STREAM_MEMORY: usize = 4 << 10;

/// What a client has sent that `h2` may keep. `end` is how many bytes of the connection have been read.
#[derive(Clone, Copy)]
pub(super) enum Received {
    Data {
        stream_id: u32,
        end: u64,
    },
    HeaderBlock {
        stream_id: u32,
        end: u64,
        length: usize,
        fields: usize,
        addition: TableAddition,
    },
    /// The bytes of a block that has not ended: in whole frames, which `h2` has decoded, and in the last one.
    Unfinished {
        decoded: usize,
        undecoded: usize,
    },
}

impl Received {
    /// About how much memory `h2` needs for it before any stream's task can run.
    pub(super) fn decoding_cost(self) -> usize {
        match self {
            Self::Data { .. } => FRAME_MEMORY,
            Self::HeaderBlock { length, fields, .. } => length + fields * FIELD_MEMORY,
            Self::Unfinished { .. } => 0,
        }
    }
}

/// The frames that are kept in one queue, oldest first, each as the memory that it holds.
#[derive(Default)]
struct KeptFrames {
    sizes: VecDeque<usize>,
    last_end: u64,
}

impl KeptFrames {
    /// Adds a frame, and returns its size. Frames that came close together share their read buffer.
    fn push(&mut self, end: u64, own_memory: usize) -> usize {
        let distance = end - std::mem::replace(&mut self.last_end, end);
        let size = own_memory + distance.min(READ_BUFFER as u64) as usize;
        self.sizes.push_back(size);
        size
    }
}

/// The estimate for one connection.
#[derive(Default)]
pub(super) struct Retention {
    /// The blocks that added to HPACK's table, as far as their entries can still be there.
    table: KeptFrames,
    /// The unread frames of each stream that is open, or is yet to be accepted.
    streams: BTreeMap<u32, KeptFrames>,
    /// The sum of all sizes above.
    kept: usize,
    header_bytes_since_entry: usize,
    last_opened: u32,
    last_accepted: u32,
    unfinished: usize,
    streams_since_flush: usize,
}

impl Retention {
    pub(super) fn bytes(&self) -> usize {
        CONNECTION_MEMORY + self.kept + self.unfinished + self.streams_since_flush * UNSENT_STREAM_MEMORY
    }

    pub(super) fn add(&mut self, received: Received) {
        match received {
            Received::Data { stream_id, end } => self.keep(stream_id, end, FRAME_MEMORY),
            Received::HeaderBlock { stream_id, end, length, addition, .. } => {
                self.add_to_table(addition, end, length);
                if stream_id > self.last_opened {
                    self.last_opened = stream_id;
                    self.streams.insert(stream_id, KeptFrames { last_end: end, ..KeptFrames::default() });
                    self.kept += FRAME_MEMORY;
                } else {
                    // Trailers wait behind the body.
                    self.keep(stream_id, end, received.decoding_cost().min(MAX_BLOCK_MEMORY) + length);
                }
            }
            Received::Unfinished { decoded, undecoded } => {
                // Both `h2` and our own reader hold the bytes, in buffers that may be half empty.
                self.unfinished = (decoded * FIELD_MEMORY).min(MAX_BLOCK_MEMORY) + 4 * (decoded + undecoded);
            }
        }
    }

    /// Notes that a stream got its task. Those before it that got none were refused by `h2`.
    pub(super) fn accept(&mut self, stream_id: u32) {
        let previous = std::mem::replace(&mut self.last_accepted, stream_id);
        while let Some((&refused, _)) = self.streams.range((previous + 1).min(stream_id)..stream_id).next() {
            self.close(refused);
        }
    }

    /// Notes that the stream's task is done with its oldest `count` frames.
    pub(super) fn release(&mut self, stream_id: u32, count: usize) {
        if let Some(KeptFrames { sizes, .. }) = self.streams.get_mut(&stream_id) {
            self.kept -= sizes.drain(..count.min(sizes.len())).sum::<usize>();
        }
    }

    /// Notes that the stream's task has ended. Its response may still wait for the client.
    pub(super) fn close(&mut self, stream_id: u32) {
        if let Some(frames) = self.streams.remove(&stream_id) {
            self.kept -= FRAME_MEMORY + frames.sizes.iter().sum::<usize>();
            self.streams_since_flush += 1;
        }
    }

    /// Notes that the socket has taken all that was queued.
    pub(super) fn note_flushed(&mut self) {
        self.streams_since_flush = 0;
    }

    fn add_to_table(&mut self, addition: TableAddition, end: u64, length: usize) {
        self.header_bytes_since_entry = (self.header_bytes_since_entry + length).min(READ_BUFFER.max(length));
        // Decoded strings, and blocks of several frames, share buffers with nothing but other headers.
        let among_headers = 2 * self.header_bytes_since_entry;
        self.kept += match addition {
            TableAddition::None => return,
            TableAddition::Decoded => self.table.push(self.table.last_end, among_headers),
            TableAddition::Borrowed => self.table.push(end, among_headers),
        };
        self.header_bytes_since_entry = 0;
        if self.table.sizes.len() > MAX_ENTRIES {
            self.kept -= self.table.sizes.pop_front().unwrap_or(0);
        }
    }

    fn keep(&mut self, stream_id: u32, end: u64, own_memory: usize) {
        if let Some(frames) = self.streams.get_mut(&stream_id) {
            self.kept += frames.push(end, own_memory);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn block(stream_id: u32, end: u64, fields: usize, adds_entry: bool) -> Received {
        let addition = if adds_entry { TableAddition::Borrowed } else { TableAddition::None };
        Received::HeaderBlock { stream_id, end, length: fields, fields, addition }
    }

    #[test]
    fn a_small_frame_counts_as_the_buffer_that_it_keeps_alive() {
        let mut retention = Retention::default();
        retention.add(block(1, 100, 4, false));
        let before = retention.bytes();
        (1..=10).for_each(|index| retention.add(Received::Data { stream_id: 1, end: index << 20 }));
        assert_eq!(retention.bytes() - before, 10 * (READ_BUFFER + FRAME_MEMORY));
        retention.release(1, usize::MAX);
        assert_eq!(retention.bytes(), before);
    }

    #[test]
    fn closed_and_refused_streams_leave_nothing_behind() {
        let mut retention = Retention::default();
        for stream_id in [1, 3, 5] {
            retention.add(block(stream_id, u64::from(stream_id) * 100, 4, false));
            retention.add(Received::Data { stream_id, end: u64::from(stream_id) * 100 + 50 });
        }
        retention.add(block(5, 9000, 4000, false));
        assert!(retention.bytes() > 4000 * FIELD_MEMORY);
        retention.accept(5);
        retention.close(5);
        retention.add(Received::Data { stream_id: 5, end: 9900 });
        retention.note_flushed();
        assert_eq!(retention.bytes(), CONNECTION_MEMORY);
    }

    #[test]
    fn the_table_holds_only_so_many_buffers() {
        let mut retention = Retention::default();
        (1..1000).for_each(|index| retention.add(block(0, index << 20, 1, true)));
        assert_eq!(retention.bytes(), CONNECTION_MEMORY + MAX_ENTRIES * (READ_BUFFER + 2));
    }
}
