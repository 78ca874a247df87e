//! The chunked transfer coding (RFC 9112, 7.1), read strictly and byte by byte, so that nothing is buffered.

use super::error::BodyError;
use super::headers::is_token_byte;

/// How many bytes of extensions, padding and trailers may come with no data between them. They are dropped.
const MAX_DROPPED: u64 = 64 << 10;
/// The bytes that a chunk's framing may take beyond its data's length, without drawing on `MAX_DROPPED`.
const USUAL_FRAMING: u64 = 32;

/// The part of the coding that the next byte belongs to.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Expected {
    FirstDigit,
    Digit,
    /// White space after the size, with which old servers pad it.
    Padding,
    Extension,
    QuotedText,
    QuotedPair,
    SizeLineFeed,
    Data,
    DataReturn,
    DataLineFeed,
    TrailerOrEnd,
    TrailerName,
    TrailerValue,
    TrailerLineFeed,
    LastLineFeed,
    Nothing,
}

/// Finds the data in a chunked body.
pub(super) struct ChunkDecoder {
    expected: Expected,
    /// The chunk's size as far as it is read, and then what is left of its data.
    size: u64,
    framing_allowance: u64,
}

impl ChunkDecoder {
    pub(super) fn new() -> Self {
        Self { expected: Expected::FirstDigit, size: 0, framing_allowance: MAX_DROPPED }
    }

    pub(super) fn is_done(&self) -> bool {
        self.expected == Expected::Nothing
    }

    /// Reads up to the end of the next run of data, or of the body, or of the input.
    /// Returns how many bytes of framing it passed, and how many bytes of data follow them.
    pub(super) fn decode(&mut self, input: &[u8]) -> Result<(usize, usize), BodyError> {
        let mut framing = 0;
        for byte in input {
            if matches!(self.expected, Expected::Data | Expected::Nothing) {
                break;
            }
            self.framing_allowance = self.framing_allowance.checked_sub(1).ok_or(BodyError::TooMuchFraming)?;
            self.expected = self.after(*byte)?;
            framing += 1;
        }
        if self.expected != Expected::Data {
            return Ok((framing, 0));
        }
        let data = self.size.min((input.len() - framing) as u64);
        self.size -= data;
        self.framing_allowance = (self.framing_allowance + data).min(MAX_DROPPED);
        if self.size == 0 {
            self.expected = Expected::DataReturn;
            self.framing_allowance += USUAL_FRAMING;
        }
        Ok((framing, data as usize))
    }

    fn after(&mut self, byte: u8) -> Result<Expected, BodyError> {
        use Expected::*;
        let is_text = byte == b'\t' || !byte.is_ascii_control();
        if let (FirstDigit | Digit, Some(digit)) = (self.expected, char::from(byte).to_digit(16)) {
            self.size = self.size.checked_mul(16).ok_or(BodyError::ChunkSize)? + u64::from(digit);
            return Ok(Digit);
        }
        Ok(match (self.expected, byte) {
            (Digit | Padding, b' ' | b'\t') => Padding,
            (Digit | Padding, b';') => Extension,
            (Digit | Padding | Extension, b'\r') => SizeLineFeed,
            (Digit | Padding | Extension, b'\n') => return Err(BodyError::ChunkEnd),
            (FirstDigit | Digit | Padding, _) => return Err(BodyError::ChunkSize),

            (Extension, b'"') => QuotedText,
            (Extension, _) if is_text => Extension,
            (QuotedText, b'"') => Extension,
            (QuotedText, b'\\') => QuotedPair,
            (QuotedText | QuotedPair, _) if is_text => QuotedText,
            (Extension | QuotedText | QuotedPair, _) => return Err(BodyError::Extension),

            (SizeLineFeed, b'\n') if self.size == 0 => TrailerOrEnd,
            (SizeLineFeed, b'\n') => Data,
            (DataReturn, b'\r') => DataLineFeed,
            (DataLineFeed, b'\n') => FirstDigit,

            (TrailerOrEnd, b'\r') => LastLineFeed,
            (TrailerOrEnd | TrailerName, _) if is_token_byte(byte) => TrailerName,
            (TrailerName, b':') => TrailerValue,
            (TrailerValue, b'\r') => TrailerLineFeed,
            (TrailerValue, _) if is_text => TrailerValue,
            (TrailerOrEnd | TrailerName | TrailerValue, _) => return Err(BodyError::Extension),
            (TrailerLineFeed, b'\n') => TrailerOrEnd,
            (LastLineFeed, b'\n') => Nothing,

            (SizeLineFeed | Data | DataReturn | DataLineFeed | TrailerLineFeed | LastLineFeed | Nothing, _) => {
                return Err(BodyError::ChunkEnd);
            }
        })
    }
}
