//! The files that a configuration names. Each is read once for each load, and remembered for the watcher.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use zeroize::Zeroizing;

use crate::system::file::is_out_of_descriptors;
use crate::validator::text::is_invisible;

/// Far above any key file or metadata document, or a configuration with a million blocked names.
const MAX_SIZE: u64 = 64 << 20;

/// The bytes of a file. They are wiped when the last holder drops them, since they may be a key or a password.
pub(crate) type FileBytes = Arc<Zeroizing<Vec<u8>>>;

/// Why a file that exists could not be read.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub(crate) enum Unreadable {
    #[error("it is larger than 64 MiB")]
    TooLarge,
    #[error("it is a folder")]
    Folder,
    #[error("it is not a regular file")]
    NotRegular,
    /// No fault of the file.
    #[error("this process is out of file descriptors")]
    OutOfDescriptors,
    #[error("{0}")]
    Other(io::ErrorKind),
}

/// What reading a file gave.
#[derive(Clone, PartialEq)]
pub(crate) enum Content {
    Bytes(FileBytes),
    Missing,
    Unreadable(Unreadable),
}

impl Content {
    /// Reads a file or a pipe to its end.
    pub(crate) fn read(path: &Path) -> Self {
        let read = || {
            let file = std::fs::File::open(path)?;
            // A buffer that grew would leave copies behind that nobody wipes.
            let mut bytes = Zeroizing::new(Vec::with_capacity(file.metadata()?.len().min(MAX_SIZE) as usize));
            file.take(MAX_SIZE + 1).read_to_end(&mut bytes)?;
            io::Result::Ok(bytes)
        };
        match read() {
            Ok(bytes) if bytes.len() as u64 > MAX_SIZE => Self::Unreadable(Unreadable::TooLarge),
            Ok(bytes) => Self::Bytes(bytes.into()),
            Err(error) if matches!(error.kind(), io::ErrorKind::NotFound | io::ErrorKind::NotADirectory) => {
                Self::Missing
            }
            Err(error) if is_out_of_descriptors(&error) => Self::Unreadable(Unreadable::OutOfDescriptors),
            Err(error) => Self::Unreadable(Unreadable::Other(error.kind())),
        }
    }

    /// Whether it tells nothing about the file, which should be read again.
    pub(crate) fn is_out_of_descriptors(&self) -> bool {
        matches!(self, Self::Unreadable(Unreadable::OutOfDescriptors))
    }

    /// Reads only a regular file. This is for files that are read again and again, where a pipe would block for ever.
    pub(crate) fn read_regular(path: &Path) -> Self {
        match std::fs::metadata(path) {
            Ok(file) if file.is_dir() => Self::Unreadable(Unreadable::Folder),
            Ok(file) if !file.is_file() => Self::Unreadable(Unreadable::NotRegular),
            _ => Self::read(path),
        }
    }
}

/// Files by their paths, each as it was when it was read.
pub(crate) type Contents = BTreeMap<PathBuf, Content>;

/// The files of one load.
#[derive(Default)]
pub(crate) struct Files {
    /// Relative paths start here.
    pub(crate) base: PathBuf,
    /// Issuers' files that were in force once. Deleting one withdraws its keys, and is no error.
    pub(crate) withdrawable: BTreeSet<PathBuf>,
    /// Every issuer's file counts as `withdrawable`, for a command that cannot know which were in force.
    pub(crate) may_withdraw_any: bool,
    /// Issuers' files that count as deleted whatever `read` holds, which may still serve TLS.
    pub(crate) withdrawn: BTreeSet<PathBuf>,
    /// Every file that has been read. An entry that is there beforehand stands in for the disk.
    pub(crate) read: RefCell<Contents>,
    /// The issuers' files of this load.
    pub(crate) trusted: RefCell<BTreeSet<PathBuf>>,
}

impl Files {
    /// Starts a load in which paths are relative to the folder of this file.
    pub(crate) fn beside(configuration: &Path) -> Self {
        Self { base: configuration.parent().map(Into::into).unwrap_or_default(), ..Self::default() }
    }

    /// Resolves a path as the configuration writes it.
    pub(crate) fn path(&self, raw: &str) -> PathBuf {
        // Collecting drops `./`, so that one file has one name.
        self.base.join(raw.trim_matches(|c: char| c.is_whitespace() || is_invisible(c))).components().collect()
    }

    pub(crate) fn content(&self, path: &Path) -> Content {
        self.read.borrow_mut().entry(path.into()).or_insert_with(|| Content::read_regular(path)).clone()
    }
}
