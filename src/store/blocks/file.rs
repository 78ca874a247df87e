//! The added blocks in `state_dir`, which the command and the gateway both write.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::entry::{AddedBlocks, BlockEntry, VERSION};
use crate::system::{clock, file};
use crate::validator::text;

const FILE_NAME: &str = "blocks.json";

/// Why the block file cannot be used. It is never taken for an empty list.
#[derive(Debug, thiserror::Error)]
pub(crate) enum BlockFileError {
    #[error("cannot use {}: {source}; this user needs to read and write it, and its folder", path.display())]
    Io { path: PathBuf, source: io::Error },
    #[error("{} is damaged; restore it, or remove it if a running gateway or the store has the blocks", path.display())]
    Damaged { path: PathBuf },
    #[error("{} has version {version}, from a later release; run that release", path.display())]
    LaterVersion { path: PathBuf, version: u64 },
}

impl BlockFileError {
    /// Whether the file is not for this user, and so may well be whole.
    pub(crate) fn is_permission_denied(&self) -> bool {
        matches!(self, Self::Io { source, .. } if source.kind() == io::ErrorKind::PermissionDenied)
    }
}

/// Reads the blocks that `state_dir` has, if there is one.
pub(crate) fn stored_blocks(state_dir: Option<&Path>) -> Result<AddedBlocks, BlockFileError> {
    state_dir.map_or(Ok(AddedBlocks::default()), |folder| Ok(BlockFile::in_folder(folder).read()?.blocks))
}

/// What the file holds.
#[derive(Clone, Default, PartialEq)]
pub(crate) struct BlockFileContent {
    pub(crate) blocks: AddedBlocks,
    /// The changes that the command has made, and no gateway has written to its audit log yet.
    pub(crate) unlogged: Vec<BlockEntry>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct StoredBlockFile {
    version: u32,
    blocks: Vec<BlockEntry>,
    unlogged: Vec<BlockEntry>,
}

/// Tells one state of the file from the next, without reading it.
#[derive(PartialEq)]
pub(crate) struct FileStamp(Option<(u64, u64, i64, i64)>);

/// The block file of one `state_dir`.
pub(crate) struct BlockFile {
    folder: PathBuf,
    path: PathBuf,
}

impl BlockFile {
    pub(crate) fn in_folder(state_dir: &Path) -> Self {
        Self { folder: state_dir.into(), path: state_dir.join(FILE_NAME) }
    }

    pub(crate) fn exists(&self) -> bool {
        self.path.exists()
    }

    pub(crate) fn stamp(&self) -> FileStamp {
        FileStamp(fs::metadata(&self.path).ok().map(|file| (file.ino(), file.len(), file.ctime(), file.ctime_nsec())))
    }

    /// Reads it. One that does not exist is empty.
    pub(crate) fn read(&self) -> Result<BlockFileContent, BlockFileError> {
        match fs::read(&self.path) {
            Ok(bytes) => self.parse(&bytes),
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(BlockFileContent::default()),
            Err(error) => Err(self.io_error(error)),
        }
    }

    /// Reads it, lets `change` work on it, and writes it if it differs, all under a lock on the folder.
    pub(crate) fn update<T>(&self, change: impl FnOnce(&mut BlockFileContent) -> T) -> Result<T, BlockFileError> {
        let _lock = self.lock()?;
        let before = self.read()?;
        let mut content = before.clone();
        let result = change(&mut content);
        content.blocks.prune(clock::now());
        if content != before {
            self.write(content).map_err(|error| self.io_error(error))?;
        }
        Ok(result)
    }

    /// Writes an empty list if there is no file, so that a missing one later means that the blocks are not known.
    pub(crate) fn create(&self) -> Result<(), BlockFileError> {
        let _lock = self.lock()?;
        if self.exists() {
            Ok(())
        } else {
            self.write(BlockFileContent::default()).map_err(|error| self.io_error(error))
        }
    }

    fn lock(&self) -> Result<File, BlockFileError> {
        let folder = fs::create_dir_all(&self.folder).and_then(|()| File::open(&self.folder));
        let folder = folder.map_err(|error| self.io_error(error))?;
        // Where there are no locks, the write still works.
        let _ = folder.lock();
        Ok(folder)
    }

    fn parse(&self, bytes: &[u8]) -> Result<BlockFileContent, BlockFileError> {
        let damaged = || BlockFileError::Damaged { path: self.path.clone() };
        let text = text::decode(bytes).ok_or_else(damaged)?;
        let document: serde_json::Value = serde_json::from_str(&text).map_err(|_| damaged())?;
        if let Some(version) = document["version"].as_u64().filter(|version| *version > VERSION.into()) {
            return Err(BlockFileError::LaterVersion { path: self.path.clone(), version });
        }
        let stored = serde_json::from_str::<StoredBlockFile>(&text).ok();
        let stored =
            stored.filter(|stored| stored.version == VERSION && stored.blocks.iter().all(BlockEntry::is_valid));
        let StoredBlockFile { blocks, unlogged, .. } = stored.ok_or_else(damaged)?;
        let mut content = BlockFileContent { blocks: AddedBlocks::default(), unlogged };
        for entry in &blocks {
            content.blocks.insert(entry);
        }
        Ok(content)
    }

    fn write(&self, content: BlockFileContent) -> io::Result<()> {
        let stored = StoredBlockFile {
            version: VERSION,
            blocks: content.blocks.entries().cloned().collect(),
            unlogged: content.unlogged,
        };
        file::replace_for_folders_owner(&self.path, &serde_json::to_vec_pretty(&stored)?)
    }

    fn io_error(&self, source: io::Error) -> BlockFileError {
        BlockFileError::Io { path: self.path.clone(), source }
    }
}
