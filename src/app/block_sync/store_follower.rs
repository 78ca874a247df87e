//! Reads the store's blocks when they change, and writes back what the store lacks.

use std::sync::Arc;
use std::sync::mpsc::SyncSender;
use std::time::Duration;

use super::keeper::BlockCopy;
use crate::store::blocks::entry::AddedBlocks;
use crate::store::blocks::held::HeldBlocks;
use crate::store::connection::{StoreConnection, StoreError};
use crate::store::shared::SharedStore;

pub(super) struct StoreFollower {
    store: Arc<SharedStore>,
    held: Arc<HeldBlocks>,
    /// The store's revision and the held blocks at the last exchange.
    last: Option<(Vec<u8>, Arc<AddedBlocks>)>,
}

impl StoreFollower {
    pub(super) fn new(store: Arc<SharedStore>, held: Arc<HeldBlocks>) -> Self {
        Self { store, held, last: None }
    }

    pub(super) async fn run(mut self, keeper: SyncSender<BlockCopy>, interval: Duration) {
        loop {
            tokio::time::sleep(interval).await;
            if self.exchange().await.is_some_and(|blocks| keeper.try_send(blocks).is_err()) {
                // The keeper is busy, so it gets them again.
                self.last = None;
            }
        }
    }

    /// Returns the store's blocks, if they may be news.
    pub(super) async fn exchange(&mut self) -> Option<BlockCopy> {
        let store = self.store.configured()?;
        let connection = store.connection().ok()?;
        let mut read = None;
        let _ = store.note(self.exchange_on(&connection, &mut read).await);
        read
    }

    /// What was `read` counts even if writing then fails.
    async fn exchange_on(
        &mut self,
        connection: &StoreConnection,
        read: &mut Option<BlockCopy>,
    ) -> Result<(), StoreError> {
        let held = self.held.get();
        let revision = connection.blocks_revision().await?;
        if self.last.as_ref().is_some_and(|(known, own)| Some(known) == revision.as_ref() && Arc::ptr_eq(own, &held)) {
            return Ok(());
        }
        let stored = connection.read_blocks().await?;
        self.held.report_unreadable(stored.unreadable);
        // The blocks count even if their history cannot be read.
        let changes = connection.read_block_changes().await.unwrap_or_default();
        *read = Some(BlockCopy::Store { blocks: stored.blocks.clone(), changes });
        connection.complete_blocks(&stored, &held).await?;
        self.last = stored.revision.map(|revision| (revision, held));
        Ok(())
    }
}
