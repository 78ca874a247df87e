//! Keeps the added blocks alike in this process, in `state_dir` and in the store, and puts them in force.
//!
//! The file and the store are followed on different threads, so that a slow one does not hold up the other.

use std::io;
use std::path::Path;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, SyncSender};
use std::sync::{Arc, Weak};
use std::time::Duration;

use serde_json::json;

use super::state::AppState;
use crate::gateway::state::GatewayState;
use crate::listener::state::ListenerState;
use crate::store::blocks::entry::{AddedBlocks, BlockEntry, BlockKind};
use crate::store::blocks::file::{BlockFile, BlockFileContent, BlockFileError, FileStamp};
use crate::store::blocks::held::HeldBlocks;
use crate::store::connection::{StoreConnection, StoreError};
use crate::store::shared::SharedStore;
use crate::system::clock;
use crate::telemetry::record::{Outcome, Record};
use crate::validator::token::time::rfc3339;

/// How often the file and the store are looked at. A block must hold within two seconds.
const INTERVAL: Duration = Duration::from_millis(250);

/// Follows the file, takes what the store has, and applies both.
pub(super) struct BlockKeeper {
    file: Option<BlockFile>,
    /// The file as it was when it last had all that is held.
    saved: Option<FileStamp>,
    held: Arc<HeldBlocks>,
    in_force: Vec<BlockEntry>,
    listeners: Arc<ListenerState>,
    gateway: Weak<GatewayState>,
    /// In Unix milliseconds.
    started: i64,
}

/// Reads the blocks that `state_dir` has. A server must not start without them.
pub(crate) fn stored_blocks(state_dir: Option<&Path>) -> Result<AddedBlocks, BlockFileError> {
    state_dir.map_or(Ok(AddedBlocks::default()), |folder| Ok(BlockFile::in_folder(folder).read()?.blocks))
}

impl BlockKeeper {
    /// Applies the blocks that are held and those `in_store`, and then follows both on a thread of its own.
    /// That thread ends when the returned sender is dropped.
    pub(super) fn start(
        state: &AppState,
        state_dir: Option<&Path>,
        in_store: Option<AddedBlocks>,
    ) -> io::Result<SyncSender<AddedBlocks>> {
        let mut keeper = Self {
            file: state_dir.map(BlockFile::in_folder),
            saved: None,
            held: state.blocks.clone(),
            in_force: Vec::new(),
            listeners: state.listeners.clone(),
            gateway: Arc::downgrade(&state.gateway),
            started: clock::now() * 1000,
        };
        keeper.update(in_store);
        let (sender, from_store) = mpsc::sync_channel(1);
        std::thread::Builder::new().name("blocks".into()).spawn(move || keeper.run(&from_store))?;
        Ok(sender)
    }

    fn run(&mut self, from_store: &Receiver<AddedBlocks>) {
        loop {
            match from_store.recv_timeout(INTERVAL) {
                Err(RecvTimeoutError::Disconnected) => return,
                received => self.update(received.ok()),
            }
        }
    }

    fn update(&mut self, in_store: Option<AddedBlocks>) {
        if let Some(in_store) = in_store {
            let changes = self.take(&in_store);
            changes.iter().for_each(|entry| self.log_change(entry));
            // Before the disk is waited for.
            self.apply();
        }
        self.follow_file();
        self.apply();
    }

    /// Holds what is later in another copy. It returns the changes, less those that were over before the start.
    fn take(&mut self, other: &AddedBlocks) -> Vec<BlockEntry> {
        let now = clock::now();
        let before = self.held.get();
        let mut blocks = AddedBlocks::clone(&before);
        let mut changes = blocks.merge(other);
        blocks.prune(now);
        if blocks != *before {
            self.held.set(blocks);
            self.saved = None;
        }
        let was_in_force =
            |entry: &BlockEntry| before.get(entry.kind, &entry.value).is_some_and(|old| old.is_in_force(now));
        changes.retain(|entry| entry.changed >= self.started || entry.is_in_force(now) || was_in_force(entry));
        changes
    }

    /// Reads the file if it has changed, and writes into it what it lacks.
    fn follow_file(&mut self) {
        let Some(file) = &self.file else { return };
        let stamp = file.stamp();
        if self.saved.as_ref() == Some(&stamp) {
            return;
        }
        let held = self.held.get();
        let updated = file.update(|content| {
            content.blocks.merge(&held);
            BlockFileContent { blocks: content.blocks.clone(), unlogged: std::mem::take(&mut content.unlogged) }
        });
        self.held.report_file(updated.as_ref().err().map(ToString::to_string));
        let is_saved = updated.is_ok();
        // A file that cannot be written still has blocks to apply.
        let content = updated.or_else(|_| file.read()).unwrap_or_default();
        let mut changes = self.take(&content.blocks);
        if is_saved {
            changes.extend(content.unlogged);
            self.saved = Some(stamp);
        }
        changes.sort();
        changes.dedup();
        changes.iter().for_each(|entry| self.log_change(entry));
    }

    /// Puts the held blocks in force in every role, unless they are.
    fn apply(&mut self) {
        let now = clock::now();
        let held = self.held.get();
        if held.in_force(now).eq(&self.in_force) {
            return;
        }
        let lists = Arc::new(held.lists(now));
        self.listeners.added_blocks.store(lists.clone());
        if let Some(gateway) = self.gateway.upgrade() {
            gateway.set_added_blocks(lists);
        }
        for entry in std::mem::replace(&mut self.in_force, held.in_force(now).cloned().collect()) {
            if !entry.is_in_force(now) && held.get(entry.kind, &entry.value) == Some(&entry) {
                self.log(&entry, "ended", format!("The block on {} {} has ended.", entry.kind.name(), entry.value));
            }
        }
    }

    fn log_change(&self, entry: &BlockEntry) {
        let BlockEntry { kind, value, by, .. } = entry;
        let kind = kind.name();
        if entry.removed {
            self.log(entry, "removed", format!("{by} removed the block on {kind} {value}."));
        } else {
            self.log(entry, "added", format!("{by} blocked {kind} {value} {}.", entry.duration_in_words()));
        }
    }

    /// Writes an audit record, which `realmgate audit` finds by the app, user or key that the block names.
    fn log(&self, entry: &BlockEntry, change: &str, hint: String) {
        let block = json!({
            "change": change,
            "kind": entry.kind,
            "value": entry.value,
            "until": entry.until.map(rfc3339),
            "note": entry.note,
            "by": entry.by,
            "made": rfc3339(entry.changed / 1000),
        });
        let value_if = |kind| Some(entry.value.as_str()).filter(|_| entry.kind == kind);
        self.listeners.telemetry.audit.write(&Record {
            time: clock::since_1970(),
            role: Some("block"),
            decision: Outcome::Passed,
            hint: Some(hint),
            app: value_if(BlockKind::App),
            user: value_if(BlockKind::User),
            key: value_if(BlockKind::Key),
            token: value_if(BlockKind::Token),
            block: Some(&block.to_string()),
            ..Record::default()
        });
    }
}

/// Reads the store's blocks when they change, and writes back what the store lacks.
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

    pub(super) async fn run(mut self, keeper: SyncSender<AddedBlocks>) {
        loop {
            tokio::time::sleep(INTERVAL).await;
            if self.exchange().await.is_some_and(|blocks| keeper.try_send(blocks).is_err()) {
                // The keeper waits for the disk, so it gets them again.
                self.last = None;
            }
        }
    }

    /// Returns the store's blocks, if they may be news.
    pub(super) async fn exchange(&mut self) -> Option<AddedBlocks> {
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
        read: &mut Option<AddedBlocks>,
    ) -> Result<(), StoreError> {
        let held = self.held.get();
        let revision = connection.blocks_revision().await?;
        if self.last.as_ref().is_some_and(|(known, own)| Some(known) == revision.as_ref() && Arc::ptr_eq(own, &held)) {
            return Ok(());
        }
        let stored = connection.read_blocks().await?;
        self.held.report_unreadable(stored.unreadable);
        *read = Some(stored.blocks.clone());
        connection.complete_blocks(&stored, &held).await?;
        self.last = stored.revision.map(|revision| (revision, held));
        Ok(())
    }
}
