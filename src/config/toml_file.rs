//! Turns a file's bytes into a TOML document, and names what editors and shells did to one that does not parse.

use std::path::Path;

use toml::de::DeTable;
use zeroize::Zeroizing;

use super::report::{Diagnostic, Report, Severity};
use super::schema::Schema;
use super::table::{BACKSLASH_REMEDY, Table};
use crate::validator::text::{self, is_invisible};
use crate::validator::text_fault::TextFault;

/// Parses a TOML file, and hands `read` its top table, whose keys are those of `root`.
/// Returns what that gave, if the file could be parsed, and every problem. Errors come first.
pub(crate) fn read<T>(
    path: &Path,
    bytes: &[u8],
    root: &'static Schema,
    schemas: &'static [&'static Schema],
    read: impl FnOnce(&Table<'_>) -> T,
) -> (Option<T>, Vec<Diagnostic>) {
    let Some(text) = text::decode(bytes).map(Zeroizing::new) else {
        let fault = TextFault::in_encoding(bytes).unwrap_or((TextFault::OtherEncoding, 1));
        return (None, vec![encoding_problem(path, fault)]);
    };
    let (document, syntax_errors) = DeTable::parse_recoverable(&text);
    // The parser recovers well from a bad escape. After anything else, its guesses would mislead.
    if !syntax_errors.iter().all(is_bad_escape) {
        return match TextFault::in_encoding(bytes) {
            Some(fault) => (None, vec![encoding_problem(path, fault)]),
            None => (None, syntax_problems(path, &text, &syntax_errors)),
        };
    }
    let mut problems = syntax_problems(path, &text, &syntax_errors);
    let report = Report::new(path, &text, schemas);
    warn_of_joined_comments(&report, &text);
    let value = read(&Table::open(document.get_ref(), 0, root, &report));
    let broken_lines: Vec<_> = problems.iter().map(|problem| problem.line).collect();
    problems.extend(report.into_problems().into_iter().filter(|problem| !broken_lines.contains(&problem.line)));
    problems.sort_by_key(|problem| (problem.severity, problem.line));
    (Some(value), problems)
}

fn encoding_problem(path: &Path, (fault, line): (TextFault, usize)) -> Diagnostic {
    Diagnostic {
        severity: Severity::Error,
        file: path.into(),
        line: Some(line),
        cause: format!("the file {fault}"),
        remedy: fault.remedy().into(),
    }
}

/// Where a file that ends in a comment without a line end was joined to another, that one's first line is lost.
fn warn_of_joined_comments(report: &Report, text: &str) {
    let mut offset = 0;
    for line in text.split_inclusive('\n') {
        let joined = line.split_once('#').and_then(|(_, comment)| comment.split_once('\u{feff}'));
        if joined.is_some_and(|(_, rest)| DeTable::parse(rest).is_ok_and(|table| !table.get_ref().is_empty())) {
            let cause =
                "this comment has a byte-order mark (U+FEFF), and hides the first line of a file that was joined here";
            report.warn(offset, cause, "put a line end in place of the invisible character");
        }
        offset += line.len();
    }
}

/// One error for each line that is not valid TOML.
fn syntax_problems(path: &Path, text: &str, errors: &[toml::de::Error]) -> Vec<Diagnostic> {
    let report = Report::new(path, text, &[]);
    let lines: Vec<_> = if errors.is_empty() { Vec::new() } else { text.lines().collect() };
    let mut last_line = None;
    for error in errors {
        let offset = error.span().map_or(0, |span| span.start);
        let line = report.line(offset);
        if last_line.replace(line) != Some(line) {
            report_syntax(&report, offset, error, lines.get(line - 1).unwrap_or(&""));
        }
    }
    report.into_problems()
}

/// Whether the error is about a backslash in a string. The `toml` crate gives an error no kind, but only its message.
fn is_bad_escape(error: &toml::de::Error) -> bool {
    error.message().contains("escape") || error.message().contains("unicode")
}

fn report_syntax(report: &Report, offset: usize, error: &toml::de::Error, line: &str) {
    if is_bad_escape(error) {
        let cause = "TOML takes a backslash in double quotes as an escape, and this is no valid one";
        report.error(offset, cause, BACKSLASH_REMEDY);
    } else if let Some(fault) = TextFault::in_text(line) {
        report.error(offset, format!("this line {fault}"), fault.remedy());
    } else if line.contains(['“', '”', '„', '‘', '’']) {
        report.error(offset, "this line has typographic quotes", "write plain \" quotes");
    } else if line.contains(['\u{a0}', '\u{202f}']) {
        let cause = "this line has a non-breaking space, as text from a web page does";
        report.error(offset, cause, "type its spaces again");
    } else if line.contains('\r') {
        report.error(offset, "the file's lines end in a bare CR", "save it with LF or CRLF line ends");
    } else if let Some(c) = line.chars().find(|c| is_invisible(*c)) {
        let cause = format!("this line is not valid TOML, and has the invisible character U+{:04X}", u32::from(c));
        report.error(offset, cause, "type the line again");
    } else {
        let cause = format!("this is not valid TOML: {}", error.message());
        report.error(offset, cause, "write key = \"value\", with each key once under its heading");
    }
}
