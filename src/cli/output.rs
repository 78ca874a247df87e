//! Writing to the terminal.

use std::error::Error;
use std::fmt::Display;
use std::io::{IsTerminal, Write};
use std::path::Path;
use std::sync::LazyLock;

use super::error::{CliError, CliResult};
use crate::validator::text::{printable, printable_json};

/// The most characters of a token's or a server's text that are shown.
const MAX_SHOWN_CHARS: usize = 2000;

/// Prints data on stdout. Unlike `println!`, it does not panic when the reader has gone, as `head` does.
pub(super) fn line(text: impl Display) {
    let _ = writeln!(std::io::stdout(), "{text}");
}

/// Prints a diagnostic on stderr.
pub(super) fn note(text: impl Display) {
    let _ = writeln!(std::io::stderr(), "{text}");
}

/// Prints a value as JSON that cannot steer the terminal.
pub(super) fn json(value: &impl serde::Serialize) -> CliResult {
    line(printable_json(&serde_json::to_string_pretty(value).map_err(CliError::failed)?));
    Ok(())
}

/// Escapes text from a token or a server, which must not steer the terminal.
pub(super) fn escape_for_terminal(text: &str) -> String {
    printable(text, MAX_SHOWN_CHARS)
}

/// Escapes the message of an error that may quote a server.
pub(super) fn escape_error(error: &dyn Error) -> String {
    escape_for_terminal(&error.to_string())
}

/// Writes a path so that it can be pasted into a shell.
pub(super) fn shell_quoted(path: &Path) -> String {
    let text = path.strip_prefix(".").unwrap_or(path).display().to_string();
    let is_plain = text.chars().all(|c| c.is_alphanumeric() || "/._-".contains(c));
    if is_plain { text } else { format!("'{}'", text.replace('\'', r"'\''")) }
}

/// A style of text, by its ANSI code.
#[derive(Clone, Copy)]
pub(super) enum TextStyle {
    Bold = 1,
    Dim = 2,
    Red = 31,
    Green = 32,
    Yellow = 33,
}

impl TextStyle {
    /// Returns the text in this style, or plain if stdout shows no styles.
    pub(super) fn on(self, text: impl Display) -> String {
        static SHOWS_STYLES: LazyLock<bool> = LazyLock::new(|| {
            let is_unwanted = std::env::var_os("NO_COLOR").is_some_and(|value| !value.is_empty());
            let is_dumb = std::env::var_os("TERM").is_some_and(|term| term == "dumb");
            std::io::stdout().is_terminal() && !is_unwanted && !is_dumb
        });
        if *SHOWS_STYLES { format!("\x1b[{}m{text}\x1b[0m", self as u8) } else { text.to_string() }
    }
}

/// Prints rows under a heading, with their columns lined up. A row's extra cell goes on a line of its own.
pub(super) fn table(heading: &[&str], rows: &[Vec<String>]) {
    let heading: Vec<_> = heading.iter().map(|name| name.to_string()).collect();
    let rows: Vec<Vec<_>> = rows.iter().map(|row| row.iter().map(|cell| escape_for_terminal(cell)).collect()).collect();
    let mut widths = vec![0; heading.len()];
    for row in rows.iter().chain([&heading]) {
        for (width, cell) in widths.iter_mut().zip(row) {
            *width = cell.chars().count().max(*width);
        }
    }
    let render =
        |row: &[String]| row.iter().zip(&widths).map(|(cell, width)| format!("  {cell:width$}")).collect::<String>();
    line(TextStyle::Dim.on(render(&heading).trim_end()));
    for row in &rows {
        line(render(row).trim_end());
        for extra in row.iter().skip(heading.len()).filter(|cell| !cell.is_empty()) {
            line(format_args!("      {extra}"));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_path_is_quoted_only_if_a_shell_needs_it() {
        assert_eq!(shell_quoted(Path::new("./try/issuer.key")), "try/issuer.key");
        assert_eq!(shell_quoted(Path::new("jane's $keys")), r"'jane'\''s $keys'");
    }
}
