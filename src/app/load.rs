//! One load of a configuration file.

use std::path::Path;

use toml::de::DeTable;

use super::config::{LoadedConfig, ROOT, SCHEMAS, read};
use crate::config::files::{Content, Files};
use crate::config::report::{Diagnostic, Report, Severity};
use crate::config::table::{BACKSLASH_REMEDY, Table};
use crate::validator::encoding::hex;
use crate::validator::secret::sha256;
use crate::validator::text;

/// `loaded` is present if no problem is an error.
pub(crate) struct LoadOutcome {
    pub(crate) loaded: Option<LoadedConfig>,
    pub(crate) problems: Vec<Diagnostic>,
}

pub(crate) fn load(path: &Path, content: &Content, files: &Files) -> LoadOutcome {
    let unread = |cause: String, remedy: &str| LoadOutcome {
        loaded: None,
        problems: vec![Diagnostic {
            severity: Severity::Error,
            file: path.into(),
            line: None,
            cause,
            remedy: remedy.into(),
        }],
    };
    let bytes = match content {
        Content::Bytes(bytes) => bytes,
        Content::Missing => {
            return unread(
                "the file does not exist".into(),
                "name another with -c, or write one with `realmgate init`",
            );
        }
        Content::Unreadable(cause) => {
            return unread(format!("the file cannot be read: {cause}"), "name a file that this user may read");
        }
    };
    let Some(text) = text::decode(bytes) else {
        return unread("the file is neither UTF-8 nor UTF-16".into(), "save it as UTF-8");
    };
    let report = Report::new(path, &text, SCHEMAS);
    let (document, syntax_errors) = DeTable::parse_recoverable(&text);
    let (mut broken_lines, mut is_readable) = (Vec::new(), true);
    for error in &syntax_errors {
        let at = error.span().map_or(0, |span| span.start);
        let is_escape = error.message().contains("escape") || error.message().contains("unicode");
        // The parser recovers well from a bad escape. After anything else, its guesses would mislead.
        is_readable &= is_escape;
        if broken_lines.last() != Some(&report.line(at)) {
            broken_lines.push(report.line(at));
            report_syntax(&report, at, error.message(), is_escape, text.lines().nth(report.line(at) - 1));
        }
    }
    let rest = Report::new(path, &text, SCHEMAS);
    let loaded =
        is_readable.then(|| read(&Table::open(document.get_ref(), 0, &ROOT, &rest), files, hex(&sha256(bytes))));
    let loaded = loaded.filter(|_| !report.has_errors() && !rest.has_errors());
    let mut problems = report.into_problems();
    problems.extend(
        rest.into_problems()
            .into_iter()
            .filter(|problem| !problem.line.is_some_and(|line| broken_lines.contains(&line))),
    );
    problems.sort_by_key(|problem| (problem.severity, problem.line));
    LoadOutcome { loaded, problems }
}

fn report_syntax(report: &Report, at: usize, message: &str, is_escape: bool, line: Option<&str>) {
    if is_escape {
        report.error(
            at,
            "TOML takes a backslash in double quotes as an escape, and this is no valid one",
            BACKSLASH_REMEDY,
        );
    } else if line.is_some_and(|line| line.contains(['“', '”', '‘', '’'])) {
        report.error(at, "this line has typographic quotes", "write plain \" quotes");
    } else if line.is_some_and(|line| line.contains('\u{a0}')) {
        report.error(at, "this line has a non-breaking space, as text from a web page does", "type its spaces again");
    } else if line.is_some_and(|line| line.contains('\r')) {
        report.error(at, "the file's lines end in a bare CR", "save it with LF or CRLF line ends");
    } else {
        report.error(
            at,
            format!("this is not valid TOML: {message}"),
            "write key = \"value\", with each key once under its heading",
        );
    }
}
