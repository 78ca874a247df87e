//! Decodes text as Windows tools save it, and makes text from a peer safe to show.

use super::encoding::hex_pair;

/// Decodes UTF-8 or UTF-16, with or without a byte-order mark.
pub(crate) fn decode(bytes: &[u8]) -> Option<String> {
    match bytes {
        [0xef, 0xbb, 0xbf, rest @ ..] => String::from_utf8(rest.to_vec()).ok(),
        [0xff, 0xfe, rest @ ..] => utf16(rest, u16::from_le_bytes),
        [0xfe, 0xff, rest @ ..] => utf16(rest, u16::from_be_bytes),
        [1..=127, 0, 1..=127, 0, ..] => utf16(bytes, u16::from_le_bytes),
        [0, 1..=127, 0, 1..=127, ..] => utf16(bytes, u16::from_be_bytes),
        _ => String::from_utf8(bytes.to_vec()).ok(),
    }
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Option<String> {
    let (pairs, []) = bytes.as_chunks::<2>() else {
        return None;
    };
    let units = pairs.iter().map(|pair| unit(*pair));
    char::decode_utf16(units).collect::<Result<_, _>>().ok()
}

/// Drops what an editor or a shell puts around a file's one line: a byte-order mark, line ends and Ctrl-Z.
pub(crate) fn without_line_end(text: &str) -> &str {
    text.trim_start_matches('\u{feff}').trim_end_matches(['\r', '\n', '\u{1a}'])
}

/// Whether a character has no width, or changes the direction of the text around it.
pub(crate) fn is_invisible(c: char) -> bool {
    matches!(c,
        '\u{ad}' | '\u{34f}' | '\u{61c}' | '\u{180b}'..='\u{180f}' | '\u{200b}'..='\u{200f}'
        | '\u{2028}'..='\u{202e}' | '\u{2060}'..='\u{206f}' | '\u{fe00}'..='\u{fe0f}' | '\u{feff}'
        | '\u{e0000}'..='\u{e0fff}')
}

/// Writes control and invisible characters as escapes, and cuts the text after `limit` characters.
pub(crate) fn printable(text: &str, limit: usize) -> String {
    let mut shown = String::with_capacity(text.len().min(limit));
    for (count, c) in text.chars().enumerate() {
        if count == limit {
            shown.push('…');
            break;
        }
        if c.is_control() || is_invisible(c) {
            shown.extend(c.escape_unicode());
        } else {
            shown.push(c);
        }
    }
    shown
}

/// Makes a peer's value safe to quote in a hint. The limit fits any real id, audience or user name, and no whole token.
pub(crate) fn sanitize(text: &str) -> String {
    printable(text, 200)
}

/// Appends the text as a JSON string, in quotes, that is also safe to print to a terminal.
#[inline]
pub(crate) fn write_json_string(out: &mut Vec<u8>, text: &str) {
    out.push(b'"');
    // The access log calls this for every request, and nearly all of its text is plain ASCII.
    if all_bytes(text.as_bytes(), |byte| (b' '..=b'~').contains(&byte) & (byte != b'"') & (byte != b'\\')) {
        out.extend_from_slice(text.as_bytes());
    } else {
        for c in text.chars() {
            if c == '"' || c == '\\' {
                out.push(b'\\');
            }
            escape_for_json(c, |piece| out.extend_from_slice(piece.encode_utf8(&mut [0; 4]).as_bytes()));
        }
    }
    out.push(b'"');
}

/// Makes serialized JSON safe to print to a terminal. Its value and its line breaks stay the same.
pub(crate) fn printable_json(json: &str) -> String {
    let mut escaped = String::with_capacity(json.len());
    for c in json.chars() {
        if c == '\n' {
            escaped.push(c);
        } else {
            escape_for_json(c, |piece| escaped.push(piece));
        }
    }
    escaped
}

/// Emits a control or invisible character as `\uXXXX`, and any other as it is.
/// JSON itself escapes only the first 32 control characters, and terminals obey others too.
fn escape_for_json(c: char, mut emit: impl FnMut(char)) {
    if !c.is_control() && !is_invisible(c) {
        return emit(c);
    }
    for unit in c.encode_utf16(&mut [0; 2]) {
        emit('\\');
        emit('u');
        unit.to_be_bytes().into_iter().flat_map(hex_pair).map(char::from).for_each(&mut emit);
    }
}

/// `strip_prefix` for bytes, in any ASCII letter case.
pub(crate) fn strip_prefix_ignoring_case<'a>(text: &'a [u8], prefix: &[u8]) -> Option<&'a [u8]> {
    let (start, rest) = text.split_at_checked(prefix.len())?;
    start.eq_ignore_ascii_case(prefix).then_some(rest)
}

/// `str::split_once` for an ASCII byte, without the set-up that costs more than a short search.
pub(crate) fn split_at_byte(text: &str, byte: u8) -> Option<(&str, &str)> {
    let at = memchr::memchr(byte, text.as_bytes())?;
    Some((text.get(..at)?, text.get(at + 1..)?))
}

/// Whether every byte passes. It does not stop early, so that the compiler checks many at a time.
#[inline(always)]
pub(crate) fn all_bytes(text: &[u8], passes: impl Fn(u8) -> bool) -> bool {
    text.iter().fold(true, |all, byte| all & passes(*byte))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_encoding_that_windows_saves_is_decoded() {
        let files: [&[u8]; 6] = [b"ab", b"\xef\xbb\xbfab", b"\xff\xfea\0b\0", b"\xfe\xff\0a\0b", b"a\0b\0", b"\0a\0b"];
        for bytes in files {
            assert_eq!(decode(bytes).as_deref(), Some("ab"), "{bytes:?}");
        }
        assert_eq!(decode(b"\xff\xfea"), None);
    }

    #[test]
    fn printable_text_is_escaped_and_cut() {
        assert_eq!(printable("é\n\u{202e}xyz", 4), r"é\u{a}\u{202e}x…");
    }

    #[test]
    fn a_json_string_keeps_its_value_and_holds_nothing_that_a_terminal_obeys() {
        for (text, json) in
            [("plain", r#""plain""#), ("a\"\\é", r#""a\"\\é""#), ("\n\u{9b}\u{e0001}", r#""\u000a\u009b\udb40\udc01""#)]
        {
            let mut out = Vec::new();
            write_json_string(&mut out, text);
            assert_eq!(str::from_utf8(&out), Ok(json));
            assert_eq!(serde_json::from_str::<String>(json).unwrap(), text);
        }
        assert_eq!(printable_json("[\n\"\\\"\u{202e}\"]"), "[\n\"\\\"\\u202e\"]");
    }
}
