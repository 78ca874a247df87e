//! Finding the requests whose path had a raw `#`.
//!
//! `h2` cuts a path there and does not tell, so `DELETE /F/#1.docx` would delete the folder. This reads the frames
//! that `h2` is about to read, and changes none of them. On the way it reports those that hold memory.

use std::collections::VecDeque;
use std::io;
use std::sync::{Arc, Mutex};

use super::hpack::PathScanner;
use super::retention::Received;
use crate::system::lock;

const PREFACE_SIZE: usize = 24;
const FRAME_HEADER_SIZE: usize = 9;
/// Frame types.
const DATA: u8 = 0x0;
const HEADERS: u8 = 0x1;
const CONTINUATION: u8 = 0x9;
/// Flags of those frames.
const END_HEADERS: u8 = 0x4;
const PADDED: u8 = 0x8;
const PRIORITY: u8 = 0x20;
const PRIORITY_SIZE: usize = 5;
/// Far more than the streams that a client may have open. Only those that `h2` refuses could pile up.
const MAX_MARKED: usize = 1024;

/// The streams whose path had a `#`, and which have not been accepted yet.
#[derive(Clone, Default)]
pub(super) struct MarkedStreams(Arc<Mutex<VecDeque<u32>>>);

impl MarkedStreams {
    /// Whether this stream is marked. Streams are accepted in the order of their ids, so earlier marks are dropped.
    pub(super) fn take(&self, stream_id: u32) -> bool {
        let mut marked = lock(&self.0);
        let is_marked = marked.contains(&stream_id);
        marked.retain(|other| *other > stream_id);
        is_marked
    }

    fn add(&self, stream_id: u32) -> Option<()> {
        let mut marked = lock(&self.0);
        (marked.len() < MAX_MARKED).then(|| marked.push_back(stream_id))
    }
}

/// Follows the frames of one client, and marks streams.
pub(super) struct FragmentWatcher {
    marked: MarkedStreams,
    paths: PathScanner,
    max_block_size: usize,
    /// What is still to be passed over of the preface, or of a frame that holds no headers.
    to_skip: usize,
    /// What has come of the present frame, from its start.
    frame: Vec<u8>,
    /// What earlier frames held of a header block that has not ended.
    block: Vec<u8>,
    /// The stream of the DATA frame that is being passed over.
    skipped_data: Option<u32>,
    /// How many bytes have come, with all of the present input.
    total_read: u64,
}

impl FragmentWatcher {
    /// `max_block_size` must be more than `h2` accepts, so that it is `h2` that refuses a large head.
    pub(super) fn new(marked: MarkedStreams, max_block_size: usize) -> Self {
        Self {
            marked,
            paths: PathScanner::default(),
            max_block_size,
            to_skip: PREFACE_SIZE,
            frame: Vec::new(),
            block: Vec::new(),
            skipped_data: None,
            total_read: 0,
        }
    }

    /// Takes the next bytes from the client. An error ends the connection, since later paths could not be told.
    pub(super) fn read(&mut self, input: &[u8], mut report: impl FnMut(Received)) -> io::Result<()> {
        self.total_read += input.len() as u64;
        let outcome = self.read_frames(input, &mut report);
        report(Received::Unfinished { decoded: self.block.len(), undecoded: self.frame.len() });
        outcome.ok_or_else(|| io::Error::new(io::ErrorKind::InvalidData, "a malformed header block"))
    }

    fn read_frames(&mut self, mut input: &[u8], report: &mut impl FnMut(Received)) -> Option<()> {
        loop {
            self.to_skip -= input.split_off(..self.to_skip.min(input.len()))?.len();
            if let Some(stream_id) = self.skipped_data.take_if(|_| self.to_skip == 0) {
                report(Received::Data { stream_id, end: self.position(input) });
            }
            self.fill_frame(&mut input, FRAME_HEADER_SIZE);
            let Some(header) = self.frame.first_chunk().map(FrameHeader::parse) else { return Some(()) };
            if header.kind != HEADERS && header.kind != CONTINUATION {
                self.frame.clear();
                self.to_skip = header.length;
                self.skipped_data = (header.kind == DATA).then_some(header.stream_id);
                continue;
            }
            if self.block.len() + header.length > self.max_block_size {
                return None;
            }
            // Most frames come whole, and need no copy.
            if self.frame.len() == FRAME_HEADER_SIZE
                && let Some(payload) = input.split_off(..header.length)
            {
                self.frame.clear();
                self.read_block_part(&header, header.block_part(payload)?, self.position(input), report)?;
                continue;
            }
            self.fill_frame(&mut input, FRAME_HEADER_SIZE + header.length);
            if self.frame.len() < FRAME_HEADER_SIZE + header.length {
                return Some(());
            }
            // Taken, so that an idle connection keeps no memory for it.
            let frame = std::mem::take(&mut self.frame);
            let part = header.block_part(frame.get(FRAME_HEADER_SIZE..)?)?;
            self.read_block_part(&header, part, self.position(input), report)?;
        }
    }

    /// How many bytes of the connection come before `rest`.
    fn position(&self, rest: &[u8]) -> u64 {
        self.total_read - rest.len() as u64
    }

    /// Moves bytes from `input` until the present frame has `size` of them.
    fn fill_frame(&mut self, input: &mut &[u8], size: usize) {
        let wanted = size.saturating_sub(self.frame.len()).min(input.len());
        self.frame.extend_from_slice(input.split_off(..wanted).unwrap_or_default());
    }

    fn read_block_part(
        &mut self,
        header: &FrameHeader,
        part: &[u8],
        end: u64,
        report: &mut impl FnMut(Received),
    ) -> Option<()> {
        if header.flags & END_HEADERS == 0 {
            self.block.extend_from_slice(part);
            return Some(());
        }
        let length = self.block.len() + part.len();
        let has_fragment = if self.block.is_empty() {
            self.paths.has_fragment(part)?
        } else {
            self.block.extend_from_slice(part);
            self.paths.has_fragment(&std::mem::take(&mut self.block))?
        };
        report(Received::HeaderBlock {
            stream_id: header.stream_id,
            end,
            length,
            fields: self.paths.last_fields,
            addition: self.paths.last_addition,
        });
        if has_fragment { self.marked.add(header.stream_id) } else { Some(()) }
    }
}

/// The first bytes of a frame (RFC 9113, 4.1).
struct FrameHeader {
    length: usize,
    kind: u8,
    flags: u8,
    stream_id: u32,
}

impl FrameHeader {
    fn parse(&[high, middle, low, kind, flags, ref stream_id @ ..]: &[u8; FRAME_HEADER_SIZE]) -> Self {
        let length = u32::from_be_bytes([0, high, middle, low]) as usize;
        // The first bit is reserved.
        Self { length, kind, flags, stream_id: u32::from_be_bytes(*stream_id) & (u32::MAX >> 1) }
    }

    /// The frame's part of a header block, without padding or priority.
    fn block_part<'a>(&self, mut payload: &'a [u8]) -> Option<&'a [u8]> {
        let has = |flag: u8| self.kind == HEADERS && self.flags & flag != 0;
        let padding = if has(PADDED) { usize::from(*payload.split_off_first()?) } else { 0 };
        let start = if has(PRIORITY) { PRIORITY_SIZE } else { 0 };
        payload.get(start..payload.len().checked_sub(padding)?)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const WITH_FRAGMENT: &[u8] = b"\x04\x03/a#";

    fn frame(kind: u8, flags: u8, stream_id: u32, payload: &[u8]) -> Vec<u8> {
        [&(payload.len() as u32).to_be_bytes()[1..], &[kind, flags], &stream_id.to_be_bytes(), payload].concat()
    }

    #[test]
    fn streams_are_marked_wherever_the_input_is_cut() {
        let input = [
            vec![1; PREFACE_SIZE],
            frame(4, 0, 0, b""),
            frame(HEADERS, END_HEADERS, 1, b"\x04\x02/a"),
            frame(0, 0, 1, &frame(HEADERS, END_HEADERS, 1, WITH_FRAGMENT)),
            frame(HEADERS, END_HEADERS, 3, WITH_FRAGMENT),
            frame(HEADERS, PADDED | PRIORITY, 5, b"\x02wwwww\x04\x03/pp"),
            frame(CONTINUATION, 0, 5, b""),
            frame(CONTINUATION, END_HEADERS, 5, b"a#"),
            frame(HEADERS, END_HEADERS | PADDED, 7, b"\x01\x84#"),
        ]
        .concat();
        for size in 1..=input.len() {
            let marked = MarkedStreams::default();
            let mut watcher = FragmentWatcher::new(marked.clone(), 100);
            input.chunks(size).for_each(|piece| watcher.read(piece, drop).unwrap());
            assert_eq!([1, 3, 5, 7].map(|id| marked.take(id)), [false, true, true, false], "{size}");
        }
    }

    #[test]
    fn blocks_and_marks_are_bounded() {
        let reads = |frame: Vec<u8>, count: usize| {
            let mut watcher = FragmentWatcher::new(MarkedStreams::default(), 100);
            watcher.read(&[vec![1; PREFACE_SIZE], frame.repeat(count)].concat(), drop).is_ok()
        };
        assert!(reads(frame(CONTINUATION, 0, 1, &[0x82; 10]), 10));
        assert!(!reads(frame(CONTINUATION, 0, 1, &[0x82; 10]), 11));
        assert!(reads(frame(HEADERS, END_HEADERS, 1, WITH_FRAGMENT), MAX_MARKED));
        assert!(!reads(frame(HEADERS, END_HEADERS, 1, WITH_FRAGMENT), MAX_MARKED + 1));
    }
}
