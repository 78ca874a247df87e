//! Just enough of HPACK (RFC 7541) to tell whether a header block's `:path` holds a `#`.
//!
//! Only paths and short names are decoded. A token is passed over by its length.

use std::borrow::Cow;
use std::collections::VecDeque;

use httlib_huffman::DecoderSpeed;

const PATH: &[u8] = b":path";
/// The entries of the static table whose name is `:path`.
const STATIC_PATHS: [usize; 2] = [4, 5];
/// The index of the dynamic table's newest entry.
const NEWEST_ENTRY: usize = 62;
/// The dynamic table has 4 KiB, and an entry counts as at least 32 bytes.
pub(super) const MAX_ENTRIES: usize = 128;

/// What matters of one header field.
#[derive(Clone, Copy, PartialEq)]
enum FieldKind {
    Path,
    PathWithFragment,
    Other,
}

/// What a block added to the dynamic table, by the memory that this may keep alive.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum TableAddition {
    #[default]
    None,
    /// Huffman strings, which lie in the decoder's own buffer.
    Decoded,
    /// A plain string, which may still lie in the buffer that it was read into.
    Borrowed,
}

/// Reads the header blocks of one connection, in their order.
#[derive(Default)]
pub(super) struct PathScanner {
    /// Newest first. An entry that the client has evicted is never named again, so sizes need no tracking.
    dynamic_table: VecDeque<FieldKind>,
    /// The fields of the last block, and what they added to the dynamic table.
    pub(super) last_fields: usize,
    pub(super) last_addition: TableAddition,
}

impl PathScanner {
    /// Whether the block has a path with a `#`. `None` if it is malformed, which `h2` will find too.
    pub(super) fn has_fragment(&mut self, block: &[u8]) -> Option<bool> {
        let mut reader = BlockReader(block);
        let mut has_fragment = false;
        self.last_fields = 0;
        self.last_addition = TableAddition::None;
        while let Some(first_byte) = reader.0.first() {
            self.last_fields += 1;
            let kind = match first_byte {
                // A field of a table.
                0x80.. => self.entry(reader.integer(7)?),
                // A field that joins the dynamic table.
                0x40.. => {
                    let (kind, addition) = self.literal(&mut reader, 6)?;
                    self.dynamic_table.truncate(MAX_ENTRIES - 1);
                    self.dynamic_table.push_front(kind);
                    self.last_addition = self.last_addition.max(addition);
                    kind
                }
                // A new size for the dynamic table.
                0x20.. => reader.integer(5).map(|_| FieldKind::Other)?,
                _ => self.literal(&mut reader, 4)?.0,
            };
            has_fragment |= kind == FieldKind::PathWithFragment;
        }
        Some(has_fragment)
    }

    fn entry(&self, index: usize) -> FieldKind {
        match index.checked_sub(NEWEST_ENTRY) {
            Some(age) => self.dynamic_table.get(age).copied().unwrap_or(FieldKind::Other),
            None if STATIC_PATHS.contains(&index) => FieldKind::Path,
            None => FieldKind::Other,
        }
    }

    /// Reads a field whose value is written out. Its name is written out too, or is that of an entry.
    fn literal(&self, reader: &mut BlockReader<'_>, prefix_bits: u32) -> Option<(FieldKind, TableAddition)> {
        let mut is_huffman = true;
        let is_path = match reader.integer(prefix_bits)? {
            0 => {
                let name = reader.string()?;
                is_huffman = name.is_huffman;
                name.bytes.len() <= PATH.len() && *name.decoded()? == *PATH
            }
            index => self.entry(index) != FieldKind::Other,
        };
        let value = reader.string()?;
        let addition = if is_huffman && value.is_huffman { TableAddition::Decoded } else { TableAddition::Borrowed };
        if !is_path {
            return Some((FieldKind::Other, addition));
        }
        Some((if value.decoded()?.contains(&b'#') { FieldKind::PathWithFragment } else { FieldKind::Path }, addition))
    }
}

/// A name or a value as it was sent.
struct EncodedString<'a> {
    bytes: &'a [u8],
    is_huffman: bool,
}

impl EncodedString<'_> {
    fn decoded(&self) -> Option<Cow<'_, [u8]>> {
        if !self.is_huffman {
            return Some(self.bytes.into());
        }
        let mut decoded = Vec::with_capacity(self.bytes.len() * 2);
        httlib_huffman::decode(self.bytes, &mut decoded, DecoderSpeed::FourBits).ok()?;
        Some(decoded.into())
    }
}

/// What is left of a block.
struct BlockReader<'a>(&'a [u8]);

impl<'a> BlockReader<'a> {
    /// Reads an integer that starts in the low bits of the next byte. Like `h2`, it takes at most five bytes.
    fn integer(&mut self, prefix_bits: u32) -> Option<usize> {
        let all_ones = (1 << prefix_bits) - 1;
        let mut value = usize::from(*self.0.split_off_first()?) & all_ones;
        if value < all_ones {
            return Some(value);
        }
        for shift in [0, 7, 14, 21] {
            let byte = *self.0.split_off_first()?;
            value += usize::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Some(value);
            }
        }
        None
    }

    fn string(&mut self) -> Option<EncodedString<'a>> {
        let is_huffman = *self.0.first()? >= 0x80;
        let length = self.integer(7)?;
        Some(EncodedString { bytes: self.0.split_off(..length)?, is_huffman })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn plain(text: &str) -> Vec<u8> {
        [&[text.len() as u8], text.as_bytes()].concat()
    }

    fn huffman(text: &[u8]) -> Vec<u8> {
        let mut coded = Vec::new();
        httlib_huffman::encode(text, &mut coded).unwrap();
        [vec![0x80 | coded.len() as u8], coded].concat()
    }

    #[test]
    fn a_fragment_is_found_in_every_form_of_a_literal() {
        for name in [
            vec![0x04],
            vec![0x15],
            vec![0x44],
            [vec![0], plain(":path")].concat(),
            [vec![0x40], huffman(PATH)].concat(),
        ] {
            for (value, expected) in
                [(plain("/a#b"), true), (huffman(b"/a#b"), true), (plain("/a%23"), false), (huffman(b"/a?$b>"), false)]
            {
                let block = [&[0x20, 0x82][..], &name, &value, &[0x87]].concat();
                assert_eq!(PathScanner::default().has_fragment(&block), Some(expected), "{block:x?}");
            }
        }
    }

    #[test]
    fn every_byte_before_a_fragment_is_decoded() {
        for byte in 0..=u8::MAX {
            for padding in 0..8 {
                let path = [&b"aaaaaaaa"[..padding], &[byte]].concat();
                let scan = |path: &[u8]| PathScanner::default().has_fragment(&[vec![0x04], huffman(path)].concat());
                assert_eq!(scan(&path), Some(byte == b'#'), "{path:x?}");
                assert_eq!(scan(&[&path[..], b"#"].concat()), Some(true), "{path:x?}");
            }
        }
    }

    #[test]
    fn the_dynamic_table_is_followed() {
        let mut scanner = PathScanner::default();
        let mut scan = |parts: &[&[u8]]| scanner.has_fragment(&parts.concat());
        assert_eq!(scan(&[&[0x44], &plain("/a#b"), &[0x40], &plain("x"), &plain("#")]), Some(true));
        assert_eq!(scan(&[&[0x80 | 62]]), Some(false));
        assert_eq!(scan(&[&[0x80 | 63]]), Some(true));
        // The name of entry 63, with another value.
        assert_eq!(scan(&[&[0x0f, 63 - 15], &plain("/c")]), Some(false));
        assert_eq!(scan(&[&[0x0f, 63 - 15], &plain("/c#")]), Some(true));
        assert_eq!(scan(&[&[0x0f, 62 - 15], &plain("/c#")]), Some(false));
    }

    #[test]
    fn a_malformed_block_has_no_answer() {
        for block in
            [&[0x04][..], &[0x04, 5, b'/'], &[0xff, 0x80, 0x80, 0x80, 0x80, 0], &[0x04, 0x84, 255, 255, 255, 255]]
        {
            assert_eq!(PathScanner::default().has_fragment(block), None, "{block:x?}");
        }
    }
}
