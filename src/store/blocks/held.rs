//! One replica's own copy of the added blocks, which follows the file and the store.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};

use arc_swap::ArcSwap;

use super::entry::AddedBlocks;
use crate::system::lock;

/// The added blocks that this process holds, and what is wrong with their other copies.
#[derive(Default)]
pub(crate) struct HeldBlocks {
    current: ArcSwap<AddedBlocks>,
    problems: Mutex<BlockProblems>,
    /// The store's blocks are among them, as of some time.
    was_store_read: AtomicBool,
}

/// What keeps a copy of the blocks from being read or written.
#[derive(Clone, Default)]
pub(crate) struct BlockProblems {
    pub(crate) file_error: Option<String>,
    pub(crate) unreadable_in_store: usize,
}

impl HeldBlocks {
    pub(crate) fn get(&self) -> Arc<AddedBlocks> {
        self.current.load_full()
    }

    pub(crate) fn set(&self, blocks: AddedBlocks) {
        self.current.store(Arc::new(blocks));
    }

    pub(crate) fn note_store_was_read(&self) {
        self.was_store_read.store(true, Ordering::Release);
    }

    pub(crate) fn was_store_read(&self) -> bool {
        self.was_store_read.load(Ordering::Acquire)
    }

    pub(crate) fn problems(&self) -> BlockProblems {
        lock(&self.problems).clone()
    }

    /// Notes how the last use of the file went, and logs a new error.
    pub(crate) fn report_file(&self, error: Option<String>) {
        let mut problems = lock(&self.problems);
        if let Some(new) = error.as_ref().filter(|_| problems.file_error != error) {
            tracing::error!("the blocks in force stay, but {new}");
        }
        problems.file_error = error;
    }

    pub(crate) fn report_unreadable(&self, count: usize) {
        lock(&self.problems).unreadable_in_store = count;
    }
}
