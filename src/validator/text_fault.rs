//! What Windows tools leave in a text file when they append to it or join it to another. No editor shows any of it.

use super::text;

/// Shorter runs of ASCII bytes also occur in UTF-16 text, in Chinese for example.
const MIN_APPENDED_BYTES: usize = 6;

/// Why a text file does not parse. The message reads on from the name of the file or line.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub(crate) enum TextFault {
    #[error("has UTF-16 appended to UTF-8, as >> in Windows PowerShell writes it")]
    Utf16AfterUtf8,
    #[error("has UTF-8 appended to UTF-16, as Add-Content after > in Windows PowerShell writes it")]
    Utf8AfterUtf16,
    #[error("has NUL bytes, as a binary file or UTF-32 has")]
    Nul,
    #[error("is neither UTF-8 nor UTF-16")]
    OtherEncoding,
    #[error("has a byte-order mark (U+FEFF) after its start, as joining two files leaves it")]
    ByteOrderMark,
    #[error("has a Ctrl-Z character (0x1A), as `copy a+b` leaves it")]
    CtrlZ,
}

impl TextFault {
    pub(crate) fn remedy(self) -> &'static str {
        match self {
            Self::Utf16AfterUtf8 | Self::Utf8AfterUtf16 => {
                "remove the appended part, save the file as UTF-8, and append with Add-Content -Encoding UTF8"
            }
            Self::Nul | Self::OtherEncoding => "save it as UTF-8",
            Self::ByteOrderMark => "delete the invisible character, or type that line again",
            Self::CtrlZ => "delete the character, and join files with `copy /b`",
        }
    }

    /// Looks for any fault in a file that did not parse.
    pub(crate) fn find(bytes: &[u8]) -> Option<Self> {
        Self::in_encoding(bytes).map(|(fault, _)| fault).or_else(|| Self::in_text(&text::decode(bytes)?))
    }

    /// Looks for a character that does not belong in decoded text.
    pub(crate) fn in_text(text: &str) -> Option<Self> {
        text.chars().find_map(|c| match c {
            '\u{feff}' => Some(Self::ByteOrderMark),
            '\u{1a}' => Some(Self::CtrlZ),
            _ => None,
        })
    }

    /// Looks for a fault in the encoding of a file that did not parse, and also returns the line where it starts.
    pub(crate) fn in_encoding(bytes: &[u8]) -> Option<(Self, usize)> {
        let at = |fault, offset| Some((fault, bytes.iter().take(offset).filter(|byte| **byte == b'\n').count() + 1));
        let is_utf16 = matches!(bytes, [0xff, 0xfe, ..] | [0xfe, 0xff, ..] | [_, 0, ..] | [0, ..]);
        let decoded = text::decode(bytes).map(zeroize::Zeroizing::new);
        if is_utf16 {
            let tail = bytes.rsplit(|byte| *byte == 0).next().unwrap_or_default();
            let is_text = tail.len() >= MIN_APPENDED_BYTES && str::from_utf8(tail).is_ok();
            return match decoded {
                _ if is_text && tail.iter().any(|byte| b"=[\n".contains(byte)) => {
                    at(Self::Utf8AfterUtf16, bytes.len() - tail.len())
                }
                None => at(Self::OtherEncoding, 0),
                Some(text) if text.contains('\0') => at(Self::Nul, 0),
                Some(_) => None,
            };
        }
        let invalid = str::from_utf8(bytes).err().map(|error| error.valid_up_to());
        let is_wide = |window: &[u8]| matches!(window, [1..=127, 0, 1..=127, 0]);
        match (bytes.windows(4).position(is_wide), memchr::memchr(0, bytes)) {
            (Some(offset), nul) => at(Self::Utf16AfterUtf8, nul.map_or(offset, |nul| nul.saturating_sub(1))),
            (None, Some(offset)) => at(Self::Nul, offset),
            (None, None) => at(Self::OtherEncoding, invalid?),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn utf16(text: &str) -> Vec<u8> {
        text.encode_utf16().flat_map(u16::to_le_bytes).collect()
    }

    #[test]
    fn a_change_of_encoding_is_found_with_its_line() {
        for (start, end, fault) in [
            (b"a = 1\n".to_vec(), utf16("b = 2\r\n"), TextFault::Utf16AfterUtf8),
            (b"a = 1\n".to_vec(), utf16("\u{feff}b = 2"), TextFault::Utf16AfterUtf8),
            (utf16("\u{feff}a = 1\n"), b"b = 2\n".to_vec(), TextFault::Utf8AfterUtf16),
            (utf16("\u{feff}a = 1\n"), b"b = 22\n".to_vec(), TextFault::Utf8AfterUtf16),
            (b"a = 1\n".to_vec(), b"# M\xfcller".to_vec(), TextFault::OtherEncoding),
            (b"a = 1\n".to_vec(), vec![0; 9], TextFault::Nul),
        ] {
            assert_eq!(TextFault::in_encoding(&[start, end].concat()), Some((fault, 2)));
        }
    }

    #[test]
    fn a_mark_at_the_start_is_no_fault() {
        for encode in [utf16, |text: &str| text.into()] {
            assert_eq!(TextFault::find(&encode("\u{feff}a = 1\n")), None);
            assert_eq!(TextFault::find(&encode("\u{feff}a\n\u{feff}b")), Some(TextFault::ByteOrderMark));
            assert_eq!(TextFault::find(&encode("\u{feff}a\n\u{1a}")), Some(TextFault::CtrlZ));
        }
    }
}
