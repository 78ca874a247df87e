//! Errors and warnings about a configuration, each with its line and its remedy.

use std::cell::RefCell;
use std::fmt;
use std::path::{Path, PathBuf};

use super::schema::Schema;

/// An error keeps the configuration from loading, and a warning does not.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Severity {
    Error,
    Warning,
}

/// One problem in a file, with its remedy. It never quotes the file's line, which may hold a password.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Diagnostic {
    pub(crate) severity: Severity,
    pub(crate) file: PathBuf,
    pub(crate) line: Option<usize>,
    pub(crate) cause: String,
    pub(crate) remedy: String,
}

impl Diagnostic {
    /// The file and the line, as `file:line`.
    pub(crate) fn place(&self) -> String {
        format!("{}{}", self.file.display(), self.line.map_or(String::new(), |line| format!(":{line}")))
    }

    /// The problem without a line break, for a log.
    pub(crate) fn in_one_line(&self) -> String {
        format!("{}: {}; {}", self.place(), self.cause, self.remedy)
    }
}

impl fmt::Display for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let severity = if self.severity == Severity::Error { "error" } else { "warning" };
        write!(f, "{}: {severity}: {}\n  fix: {}", self.place(), self.cause, self.remedy)
    }
}

/// Keys that allow under one heading and block under another, or that would hold for more callers than were meant.
const GRANTING_KEYS: [&str; 15] = [
    "access",
    "app_only",
    "apps",
    "batch",
    "csom",
    "delegation",
    "enforce",
    "groups",
    "hosts",
    "keys",
    "mint_app_only",
    "mint_apps",
    "signs_users",
    "users",
    "websocket",
];

/// What can be said of a key that stands in the wrong table.
pub(super) enum Misplaced {
    BelongsIn(&'static str),
    /// Moving it could loosen a rule.
    MightLoosen,
}

/// The problems that have been found in one file so far.
pub(crate) struct Report {
    file: PathBuf,
    line_ends: Vec<usize>,
    /// Every kind of table, to say where a misplaced key belongs.
    pub(crate) schemas: &'static [&'static Schema],
    problems: RefCell<Vec<Diagnostic>>,
}

impl Report {
    pub(crate) fn new(file: &Path, text: &str, schemas: &'static [&'static Schema]) -> Self {
        Self {
            schemas,
            file: file.into(),
            line_ends: memchr::memchr_iter(b'\n', text.as_bytes()).collect(),
            problems: RefCell::default(),
        }
    }

    /// The number of the line that holds this byte of the text.
    pub(crate) fn line(&self, offset: usize) -> usize {
        self.line_ends.partition_point(|end| *end < offset) + 1
    }

    pub(crate) fn error(&self, offset: usize, cause: impl Into<String>, remedy: impl Into<String>) {
        self.add(Severity::Error, offset, cause.into(), remedy.into());
    }

    pub(crate) fn warn(&self, offset: usize, cause: impl Into<String>, remedy: impl Into<String>) {
        self.add(Severity::Warning, offset, cause.into(), remedy.into());
    }

    fn add(&self, severity: Severity, offset: usize, cause: String, remedy: String) {
        self.problems.borrow_mut().push(Diagnostic {
            severity,
            file: self.file.clone(),
            line: Some(self.line(offset)),
            cause,
            remedy,
        });
    }

    /// What to say of a key that stands in the table `here`, if it is one of another table.
    pub(super) fn misplaced(&self, key: &str, here: &Schema) -> Option<Misplaced> {
        let mut homes = self.schemas.iter().filter(|schema| schema.keys.contains(&key));
        let first = homes.clone().next()?;
        Some(match homes.find(|schema| schema.is_inside(here)) {
            Some(inner) => Misplaced::BelongsIn(inner.heading),
            // Elsewhere, what was listed to be blocked would be what is allowed.
            None if here.heading == "[block]" && !self.schemas.first()?.keys.contains(&key) => Misplaced::MightLoosen,
            None if GRANTING_KEYS.contains(&key) => Misplaced::MightLoosen,
            None => Misplaced::BelongsIn(first.heading),
        })
    }

    pub(crate) fn has_errors(&self) -> bool {
        self.problems.borrow().iter().any(|problem| problem.severity == Severity::Error)
    }

    /// The problems with errors first, and each kind in the order of the file.
    pub(crate) fn into_problems(self) -> Vec<Diagnostic> {
        let mut problems = self.problems.into_inner();
        problems.sort_by_key(|problem| (problem.severity, problem.line));
        // One value may be read twice, with other problems of its line in between.
        let mut seen = foldhash::HashSet::default();
        problems.retain(|problem| seen.insert((problem.line, problem.cause.clone())));
        problems
    }
}
