//! Writing new files, never over others.

use std::io;
use std::path::{Path, PathBuf};

use super::error::CliError;
use crate::system::file;

/// A file to be written.
pub(super) struct NewFile<'a> {
    pub(super) name: &'a str,
    content: &'a str,
    mode: u32,
}

impl<'a> NewFile<'a> {
    /// Describes a file that anyone may read.
    pub(super) fn public(name: &'a str, content: &'a str) -> Self {
        Self { name, content, mode: 0o644 }
    }

    /// Describes a file for its owner alone.
    pub(super) fn private(name: &'a str, content: &'a str) -> Self {
        Self { name, content, mode: 0o600 }
    }
}

/// Why no file was written.
#[derive(Debug, thiserror::Error)]
pub(super) enum NewFileError {
    #[error("{path} already exists, and is never overwritten; choose another place")]
    Exists { path: PathBuf },
    #[error("cannot write {path}: {source}; choose a folder that you may write")]
    Write { path: PathBuf, source: io::Error },
}

impl From<NewFileError> for CliError {
    fn from(error: NewFileError) -> Self {
        Self::usage(error)
    }
}

/// Writes all of these files or none, in a folder that is created if it is missing.
pub(super) fn write_all(folder: &Path, files: &[NewFile<'_>]) -> Result<(), NewFileError> {
    if let Some(path) = files.iter().map(|file| folder.join(file.name)).find(|path| path.symlink_metadata().is_ok()) {
        return Err(NewFileError::Exists { path });
    }
    std::fs::create_dir_all(folder).map_err(|source| NewFileError::Write { path: folder.into(), source })?;
    for (index, new_file) in files.iter().enumerate() {
        let path = folder.join(new_file.name);
        if let Err(source) = file::create(&path, new_file.content.as_bytes(), new_file.mode) {
            for written in &files[..index] {
                let _ = std::fs::remove_file(folder.join(written.name));
            }
            return Err(NewFileError::Write { path, source });
        }
    }
    Ok(())
}
