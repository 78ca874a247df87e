//! Two ways to ignore letter case. Windows, .NET and SQL Server each fold differently, so
//! what lets a request in uses the strict fold, and what keeps one out uses the aggressive one.

use std::borrow::Cow;

use unicode_normalization::UnicodeNormalization;

use crate::validator::text::{all_bytes, is_invisible};

/// Folds only the letters that every system treats as equal: one letter to one letter, and never into or out of ASCII.
pub(crate) fn strict(text: &str) -> Cow<'_, str> {
    if text.is_ascii() { ascii(text) } else { text.chars().map(strict_char).collect() }
}

fn strict_char(c: char) -> char {
    let same_side = |other: &char| other.is_ascii() == c.is_ascii();
    let upper = single_char(c.to_uppercase()).filter(same_side).unwrap_or(c);
    lower(upper)
}

/// Lowers one letter. It leaves alone the Kelvin, Ohm and Angstrom signs, whose lower case is another letter's.
pub(crate) fn lower(c: char) -> char {
    single_char(c.to_lowercase()).filter(|lower| single_char(lower.to_uppercase()) == Some(c)).unwrap_or(c)
}

fn single_char(mut mapped: impl Iterator<Item = char>) -> Option<char> {
    mapped.next().filter(|_| mapped.next().is_none())
}

/// Folds whatever any system might treat as equal, such as the Kelvin sign and `k`, `ß` and `ss`, and full-width letters.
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
    if all_bytes(text.as_bytes(), |byte| !byte.is_ascii_uppercase()) {
        Cow::Borrowed(text)
    } else {
        Cow::Owned(text.to_ascii_lowercase())
    }
}
