//! Writing to the terminal.

use std::fmt::Display;
use std::io::{IsTerminal, Write};
use std::sync::LazyLock;

use crate::validator::text::{is_invisible, printable};

/// Unlike `println!`, it does not panic when the reader has gone, as `head` does.
pub(crate) fn line(text: impl Display) {
    let _ = writeln!(std::io::stdout(), "{text}");
}

pub(crate) fn note(text: impl Display) {
    let _ = writeln!(std::io::stderr(), "{text}");
}

/// Text from a token or a server, which must not steer the terminal.
pub(crate) fn escape_for_terminal(text: &str) -> String {
    printable(text, 2000)
}

/// JSON escapes only the first 32 control characters, and terminals obey others too.
pub(crate) fn json(value: &impl serde::Serialize) {
    let mut text = String::new();
    for c in serde_json::to_string_pretty(value).unwrap_or_default().chars() {
        match c != '\n' && (c.is_control() || is_invisible(c)) {
            true => text.extend(c.encode_utf16(&mut [0; 2]).iter().map(|unit| format!("\\u{unit:04x}"))),
            false => text.push(c),
        }
    }
    line(text);
}

#[derive(Clone, Copy)]
pub(crate) enum TextStyle {
    Bold = 1,
    Dim = 2,
    Red = 31,
    Green = 32,
    Yellow = 33,
}

impl TextStyle {
    pub(crate) fn on(self, text: impl Display) -> String {
        static COLOUR: LazyLock<bool> = LazyLock::new(|| {
            let is_unwanted = std::env::var_os("NO_COLOR").is_some_and(|value| !value.is_empty());
            std::io::stdout().is_terminal()
                && !is_unwanted
                && std::env::var_os("TERM").is_none_or(|term| term != "dumb")
        });
        if *COLOUR { format!("\x1b[{}m{text}\x1b[0m", self as u8) } else { text.to_string() }
    }
}

/// Rows under a heading, with their columns lined up. A row's extra cell goes on a line of its own.
pub(crate) fn table(heading: &[&str], rows: &[Vec<String>]) {
    let heading: Vec<_> = heading.iter().map(|name| name.to_string()).collect();
    let rows: Vec<Vec<_>> = rows.iter().map(|row| row.iter().map(|cell| escape_for_terminal(cell)).collect()).collect();
    let width = |column: usize| {
        rows.iter().chain([&heading]).filter_map(|row| row.get(column)).map(|cell| cell.chars().count()).max()
    };
    let widths: Vec<_> = (0..heading.len()).map(|column| width(column).unwrap_or(0)).collect();
    let render =
        |row: &[String]| row.iter().zip(&widths).map(|(cell, width)| format!("  {cell:width$}")).collect::<String>();
    line(TextStyle::Dim.on(render(&heading).trim_end()));
    for row in &rows {
        line(render(row).trim_end());
        row.iter()
            .skip(heading.len())
            .filter(|more| !more.is_empty())
            .for_each(|more| line(format_args!("      {more}")));
    }
}
