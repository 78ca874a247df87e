//! One load of a configuration file.

use std::path::Path;

use super::config::{LoadedConfig, ROOT, SCHEMAS, read};
use crate::config::files::{Content, Files};
use crate::config::report::{Diagnostic, Severity};
use crate::config::toml_file;
use crate::validator::secret::sha256;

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
    let hash = hex::encode(sha256(bytes));
    let (loaded, problems) = toml_file::read(path, bytes, &ROOT, SCHEMAS, |root| read(root, files, hash));
    let is_valid = problems.iter().all(|problem| problem.severity != Severity::Error);
    LoadOutcome { loaded: loaded.filter(|_| is_valid), problems }
}
