//! Base64 and JSON that never fail. A strict reader gives up where .NET's read on, and whatever
//! came after that point would escape the blocks.

use std::iter::Peekable;
use std::str::Chars;

/// Decodes either alphabet. Anything else is skipped, and so are spare bits at the end.
pub(crate) fn base64(text: &str) -> Vec<u8> {
    let sextets = text.bytes().filter_map(|byte| match byte {
        b'A'..=b'Z' => Some(byte - b'A'),
        b'a'..=b'z' => Some(byte - b'a' + 26),
        b'0'..=b'9' => Some(byte - b'0' + 52),
        b'+' | b'-' => Some(62),
        b'/' | b'_' => Some(63),
        _ => None,
    });
    let mut bytes = Vec::with_capacity(text.len());
    let mut held = 0_u16;
    let mut bits = 0;
    for sextet in sextets {
        held = held << 6 | u16::from(sextet);
        bits += 6;
        if bits >= 8 {
            bits -= 8;
            bytes.push((held >> bits) as u8);
        }
    }
    bytes
}

/// Every name at any depth, repeats included, with the values that follow it.
pub(crate) struct LenientObject(Vec<(String, Vec<String>)>);

impl LenientObject {
    /// Takes single quotes or none, comments, stray commas, bad escapes, and an end that is cut off.
    pub(crate) fn read(json: &[u8]) -> Self {
        // Without its zeros, UTF-16 reads as the ASCII in it.
        let text = String::from_utf8_lossy(json).replace('\0', "");
        let mut members = Self(Vec::new());
        let mut chars = text.chars().peekable();
        // The last word is a name if a colon follows it, and a value otherwise.
        let mut last = None;
        while let Some(c) = chars.next() {
            let word = match c {
                ':' => {
                    members.0.extend(last.take().map(|name| (name, Vec::new())));
                    continue;
                }
                '"' | '\'' => quoted(&mut chars, c),
                '/' => {
                    skip_comment(&mut chars);
                    continue;
                }
                _ if !is_bare(c) => continue,
                _ => {
                    let word: String =
                        [c].into_iter().chain(std::iter::from_fn(|| chars.next_if(|c| is_bare(*c)))).collect();
                    if word == "null" { String::new() } else { word }
                }
            };
            members.add_value(last.replace(word));
        }
        members.add_value(last);
        members
    }

    fn add_value(&mut self, value: Option<String>) {
        if let Some((_, values)) = self.0.last_mut() {
            values.extend(value.filter(|value| !value.is_empty()));
        }
    }

    /// Returns the values of these names, in the order of the names and ignoring their case.
    pub(crate) fn values<'a, N: AsRef<str>>(&'a self, names: &'a [N]) -> impl Iterator<Item = &'a str> {
        let named =
            move |name: &'a N| self.0.iter().filter(|(member, _)| member.trim().eq_ignore_ascii_case(name.as_ref()));
        names.iter().flat_map(named).flat_map(|(_, values)| values).map(String::as_str)
    }
}

fn is_bare(c: char) -> bool {
    !c.is_whitespace() && !"{}[],:/\"'".contains(c)
}

fn skip_comment(chars: &mut Peekable<Chars<'_>>) {
    match chars.next_if(|c| matches!(c, '/' | '*')) {
        Some('/') => while chars.next().is_some_and(|c| c != '\n' && c != '\r') {},
        Some(_) => while chars.next().is_some_and(|c| c != '*' || chars.next_if_eq(&'/').is_none()) {},
        None => {}
    }
}

fn quoted(chars: &mut Peekable<Chars<'_>>, quote: char) -> String {
    let mut units = Vec::new();
    while let Some(c) = chars.next().filter(|c| *c != quote) {
        let escaped = if c == '\\' { chars.next() } else { None };
        let c = match escaped {
            None => c,
            Some('u') => {
                let digits = std::iter::from_fn(|| chars.next_if(char::is_ascii_hexdigit)?.to_digit(16));
                units.push(digits.take(4).fold(0, |unit, digit| unit << 4 | digit as u16));
                continue;
            }
            Some('b') => '\u{8}',
            Some('f') => '\u{c}',
            Some('n') => '\n',
            Some('r') => '\r',
            Some('t') => '\t',
            Some(plain @ ('"' | '\'' | '\\' | '/')) => plain,
            // No escape, so perhaps the backslash of `domain\name`.
            Some(other) => {
                units.push(u16::from(b'\\'));
                other
            }
        };
        units.extend_from_slice(c.encode_utf16(&mut [0; 2]));
    }
    String::from_utf16_lossy(&units)
}
