//! Takes the copies of the added blocks that are read, applies them in every role, and logs each change.

use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::sync::{Arc, Weak};
use std::time::Duration;

use serde_json::json;

use crate::app::state::AppState;
use crate::gateway::state::GatewayState;
use crate::listener::state::ListenerState;
use crate::store::blocks::entry::{AddedBlocks, BlockEntry, BlockKind};
use crate::store::blocks::held::HeldBlocks;
use crate::system::clock;
use crate::telemetry::record::{Outcome, Record};
use crate::validator::token::time::rfc3339;

/// The blocks as they were read in one place.
pub(super) enum BlockCopy {
    /// With the changes that the command made in it, which are logged whatever is held.
    File { blocks: AddedBlocks, unlogged: Vec<BlockEntry> },
    /// With the latest changes, of which those are logged that are news.
    Store { blocks: AddedBlocks, changes: Vec<BlockEntry> },
}

/// The only writer of the held blocks.
pub(super) struct BlockKeeper {
    held: Arc<HeldBlocks>,
    in_force: Vec<BlockEntry>,
    listeners: Arc<ListenerState>,
    gateway: Weak<GatewayState>,
}

impl BlockKeeper {
    pub(super) fn new(state: &AppState) -> Self {
        Self {
            held: state.blocks.clone(),
            in_force: Vec::new(),
            listeners: state.listeners.clone(),
            gateway: Arc::downgrade(&state.gateway),
        }
    }

    /// Runs until the gateway has expired. Every `interval` it looks for blocks whose time is up.
    pub(super) fn run(&mut self, copies: &Receiver<BlockCopy>, interval: Duration) {
        while self.gateway.strong_count() > 0 {
            match copies.recv_timeout(interval) {
                Err(RecvTimeoutError::Disconnected) => return,
                received => self.update(received.ok()),
            }
        }
    }

    pub(super) fn update(&mut self, copy: Option<BlockCopy>) {
        let is_from_store = matches!(copy, Some(BlockCopy::Store { .. }));
        let changes = copy.map(|copy| self.take(copy)).unwrap_or_default();
        self.apply();
        changes.iter().for_each(|entry| self.log_change(entry));
        if is_from_store {
            self.held.note_store_was_read();
        }
    }

    /// Holds what is later in a copy, and returns the changes to be logged, in their order.
    fn take(&self, copy: BlockCopy) -> Vec<BlockEntry> {
        let now = clock::now();
        let before = self.held.get();
        let (other, mut changes) = match copy {
            BlockCopy::File { blocks, unlogged } => (blocks, unlogged),
            BlockCopy::Store { blocks, mut changes } => {
                changes.retain(|entry| before.is_news(entry) && !blocks.is_news(entry));
                (blocks, changes)
            }
        };
        let mut blocks = AddedBlocks::clone(&before);
        // To a new replica, what ended weeks ago is news too, and worth no record.
        let matters = |entry: &BlockEntry| {
            entry.is_in_force(now) || before.get(entry.kind, &entry.value).is_some_and(|old| old.is_in_force(now))
        };
        changes.extend(blocks.merge(&other).into_iter().filter(matters));
        blocks.prune(now);
        if blocks != *before {
            self.held.set(blocks);
        }
        changes.sort();
        changes.dedup();
        changes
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
                self.log(&entry, "ended", format!("The block on {} {} has expired.", entry.kind.name(), entry.value));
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
