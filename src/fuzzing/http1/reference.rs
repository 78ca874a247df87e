//! A second reader of the chunked coding. It needs the whole body, works by lines, and shares no code with ours.

/// The data of a whole and well-formed body, and the count of bytes that the body takes.
pub(super) fn decode_chunks(input: &[u8]) -> Option<(Vec<u8>, usize)> {
    let mut rest = input;
    let mut data = Vec::new();
    loop {
        let size = chunk_size(take_line(&mut rest)?)?;
        if size == 0 {
            break;
        }
        data.extend_from_slice(rest.split_off(..size)?);
        rest = rest.strip_prefix(b"\r\n")?;
    }
    loop {
        let trailer = take_line(&mut rest)?;
        if trailer.is_empty() {
            return Some((data, input.len() - rest.len()));
        }
        let colon = trailer.iter().position(|byte| *byte == b':')?;
        let is_token = |byte: &u8| byte.is_ascii_graphic() && !br#""(),/:;<=>?@[\]{}"#.contains(byte);
        if colon == 0 || !trailer[..colon].iter().all(is_token) {
            return None;
        }
    }
}

/// The next line, which must end in CR LF and hold no control character but a tab.
fn take_line<'a>(rest: &mut &'a [u8]) -> Option<&'a [u8]> {
    let length = rest.iter().position(|byte| byte.is_ascii_control() && *byte != b'\t')?;
    let line = rest.split_off(..length)?;
    *rest = rest.strip_prefix(b"\r\n")?;
    Some(line)
}

fn chunk_size(line: &[u8]) -> Option<usize> {
    let (digits, rest) = line.split_at(line.iter().take_while(|byte| byte.is_ascii_hexdigit()).count());
    let extensions = rest.trim_ascii_start();
    if !matches!(extensions, [] | [b';', ..]) || has_open_quote(extensions) {
        return None;
    }
    usize::from_str_radix(str::from_utf8(digits).ok()?, 16).ok()
}

/// Whether a quoted string runs past the end of its line, where another parser might go on reading it.
fn has_open_quote(text: &[u8]) -> bool {
    let mut is_quoted = false;
    let mut bytes = text.iter();
    while let Some(byte) = bytes.next() {
        match byte {
            b'"' => is_quoted = !is_quoted,
            b'\\' if is_quoted => drop(bytes.next()),
            _ => {}
        }
    }
    is_quoted
}
