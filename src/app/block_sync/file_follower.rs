//! Reads the block file when it changes, and writes into it what it lacks.

use std::path::{Path, PathBuf};
use std::sync::mpsc::SyncSender;
use std::sync::{Arc, Weak};
use std::time::Duration;

use super::keeper::BlockCopy;
use crate::store::blocks::entry::AddedBlocks;
use crate::store::blocks::file::{BlockFile, FileStamp};
use crate::store::blocks::held::HeldBlocks;
use crate::store::fleet_file;
use crate::store::shared::SharedStore;

pub(super) struct FileFollower {
    folder: PathBuf,
    file: BlockFile,
    store: Weak<SharedStore>,
    held: Arc<HeldBlocks>,
    /// The file and the held blocks when the first last had all of the second.
    saved: Option<(FileStamp, Arc<AddedBlocks>)>,
    saved_replicas: Option<u32>,
}

impl FileFollower {
    pub(super) fn new(folder: &Path, store: &Arc<SharedStore>, held: &Arc<HeldBlocks>) -> Self {
        Self {
            folder: folder.into(),
            file: BlockFile::in_folder(folder),
            store: Arc::downgrade(store),
            held: held.clone(),
            saved: None,
            saved_replicas: None,
        }
    }

    /// Runs until the server has ended.
    pub(super) fn run(mut self, keeper: &SyncSender<BlockCopy>, interval: Duration) {
        while let Some(replicas) = self.store.upgrade().map(|store| store.replicas().get()) {
            // Asked first, so that the blocks which are then saved have the store's among them.
            let was_store_read = self.held.was_store_read();
            if self.exchange().is_some_and(|copy| keeper.send(copy).is_err()) {
                return;
            }
            if was_store_read
                && self.saved.is_some()
                && self.saved_replicas != Some(replicas)
                && self.file.create().is_ok()
            {
                self.saved_replicas = fleet_file::write(&self.folder, replicas).ok().map(|()| replicas);
            }
            std::thread::sleep(interval);
        }
    }

    /// Returns the file's blocks, if they may be news.
    pub(super) fn exchange(&mut self) -> Option<BlockCopy> {
        let stamp = self.file.stamp();
        let held = self.held.get();
        if self.saved.as_ref().is_some_and(|(known, own)| *known == stamp && Arc::ptr_eq(own, &held)) {
            return None;
        }
        let updated = self.file.update(|content| {
            content.blocks.merge(&held);
            BlockCopy::File { blocks: content.blocks.clone(), unlogged: std::mem::take(&mut content.unlogged) }
        });
        self.held.report_file(updated.as_ref().err().map(ToString::to_string));
        self.saved = updated.is_ok().then_some((stamp, held));
        // A file that cannot be written still has blocks to apply.
        updated.ok().or_else(|| Some(BlockCopy::File { blocks: self.file.read().ok()?.blocks, unlogged: Vec::new() }))
    }
}
