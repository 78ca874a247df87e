//! Two ways to ignore letter case. Windows, .NET and SQL Server each fold differently, so
//! what lets a request in uses the narrow fold, and what keeps one out uses the wide one.

use std::borrow::Cow;

use unicode_normalization::UnicodeNormalization;

use crate::validator::text::{all_bytes, is_invisible};

/// Joins only what every system joins: one letter with one letter, never across the edge of ASCII.
pub(crate) fn strict(text: &str) -> Cow<'_, str> {
    match text.is_ascii() {
        true => ascii(text),
        false => text.chars().map(narrow_char).collect(),
    }
}

fn narrow_char(c: char) -> char {
    let same_side = |other: &char| other.is_ascii() == c.is_ascii();
    let upper = only(c.to_uppercase()).filter(same_side).unwrap_or(c);
    lower(upper)
}

/// Leaves alone the Kelvin, Ohm and Angstrom signs, whose lower case is another letter's.
pub(crate) fn lower(c: char) -> char {
    only(c.to_lowercase()).filter(|lower| only(lower.to_uppercase()) == Some(c)).unwrap_or(c)
}

fn only(mut mapped: impl Iterator<Item = char>) -> Option<char> {
    mapped.next().filter(|_| mapped.next().is_none())
}

/// Joins what any system might: also the Kelvin sign with `k`, `ß` with `ss`, and full-width letters.
pub(crate) fn aggressive(text: &str) -> Cow<'_, str> {
    if text.is_ascii() {
        return ascii(text);
    }
    let visible = text.chars().filter(|c| !is_invisible(*c));
    let cased = visible
        .nfkc()
        .map(|c| if c == 'İ' { 'i' } else { c })
        .flat_map(char::to_lowercase)
        .flat_map(char::to_uppercase)
        .flat_map(char::to_lowercase);
    cased.nfkc().collect()
}

fn ascii(text: &str) -> Cow<'_, str> {
    match !all_bytes(text.as_bytes(), |byte| !byte.is_ascii_uppercase()) {
        true => Cow::Owned(text.to_ascii_lowercase()),
        false => Cow::Borrowed(text),
    }
}
