//! One load of a configuration file.

use std::path::Path;

use toml::de::DeTable;
use zeroize::Zeroizing;

use super::config::{LoadedConfig, ROOT, SCHEMAS, read};
use crate::config::files::{Content, Files};
use crate::config::report::{Diagnostic, Report, Severity};
use crate::config::table::{BACKSLASH_REMEDY, Table};
use crate::validator::secret::sha256;
use crate::validator::text;

/// What a load gave. `loaded` is present if no problem is an error.
pub(crate) struct LoadOutcome {
    pub(crate) loaded: Option<LoadedConfig>,
    pub(crate) problems: Vec<Diagnostic>,
}

impl LoadOutcome {
    /// The outcome for a file that has no text to parse.
    fn unreadable(path: &Path, cause: impl Into<String>, remedy: &str) -> Self {
        let problem = Diagnostic {
            severity: Severity::Error,
            file: path.into(),
            line: None,
            cause: cause.into(),
            remedy: remedy.into(),
        };
        Self { loaded: None, problems: vec![problem] }
    }
}

/// Loads the configuration whose file at `path` has this content.
pub(crate) fn load(path: &Path, content: &Content, files: &Files) -> LoadOutcome {
    let bytes = match content {
        Content::Bytes(bytes) => bytes,
        Content::Missing => {
            let remedy = "name another with -c, or write one with `realmgate init`";
            return LoadOutcome::unreadable(path, "the file does not exist", remedy);
        }
        Content::Unreadable(cause) => {
            let cause = format!("the file cannot be read: {cause}");
            return LoadOutcome::unreadable(path, cause, "name a file that this user may read");
        }
    };
    let Some(text) = text::decode(bytes).map(Zeroizing::new) else {
        return LoadOutcome::unreadable(path, "the file is neither UTF-8 nor UTF-16", "save it as UTF-8");
    };
    let (document, syntax_errors) = DeTable::parse_recoverable(&text);
    let mut problems = syntax_problems(path, &text, &syntax_errors);
    // The parser recovers well from a bad escape. After anything else, its guesses would mislead.
    if !syntax_errors.iter().all(is_bad_escape) {
        return LoadOutcome { loaded: None, problems };
    }
    let report = Report::new(path, &text, SCHEMAS);
    let loaded = read(&Table::open(document.get_ref(), 0, &ROOT, &report), files, hex::encode(sha256(bytes)));
    let is_valid = problems.is_empty() && !report.has_errors();
    let broken_lines: Vec<_> = problems.iter().map(|problem| problem.line).collect();
    problems.extend(report.into_problems().into_iter().filter(|problem| !broken_lines.contains(&problem.line)));
    problems.sort_by_key(|problem| (problem.severity, problem.line));
    LoadOutcome { loaded: is_valid.then_some(loaded), problems }
}

/// One error for each line that is not valid TOML.
fn syntax_problems(path: &Path, text: &str, errors: &[toml::de::Error]) -> Vec<Diagnostic> {
    let report = Report::new(path, text, SCHEMAS);
    let mut last_line = None;
    for error in errors {
        let offset = error.span().map_or(0, |span| span.start);
        let line = report.line(offset);
        if last_line.replace(line) != Some(line) {
            report_syntax(&report, offset, error, text.lines().nth(line - 1).unwrap_or(""));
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
    } else if line.contains(['“', '”', '‘', '’']) {
        report.error(offset, "this line has typographic quotes", "write plain \" quotes");
    } else if line.contains('\u{a0}') {
        report.error(
            offset,
            "this line has a non-breaking space, as text from a web page does",
            "type its spaces again",
        );
    } else if line.contains('\r') {
        report.error(offset, "the file's lines end in a bare CR", "save it with LF or CRLF line ends");
    } else {
        let cause = format!("this is not valid TOML: {}", error.message());
        report.error(offset, cause, "write key = \"value\", with each key once under its heading");
    }
}
