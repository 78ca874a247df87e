//! Every open client connection, and the budget of memory that the anonymous ones share.
//!
//! When something runs short, it evicts connections: it ends their tasks, which closes their sockets.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU64, AtomicUsize};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use foldhash::HashMap;
use tokio::task::AbortHandle;
use tokio::time::Instant;

use super::descriptors::{IdleKind, IdleSockets};
use super::usage::{ConnectionUsage, LAST_ANONYMOUS_RANK, Shortage, order_for_memory, order_for_sockets};
use crate::system::lock;

/// One eviction frees this fraction of the memory budget, or of the connections, since each reads the whole table.
const MEMORY_BATCH: usize = 16;
const SOCKET_BATCH: usize = 64;
/// Anonymous clients are not read while evicted connections still hold this fraction of the budget.
const MAX_UNFREED: usize = 8;
/// With more than this fraction of the budget in use, anonymous clients get small buffers.
const SCARCE_FROM: usize = 4;
/// A new connection gets this long to send its request, before it can lose its descriptor.
const DESCRIPTOR_GRACE: Duration = Duration::from_millis(100);

/// With this fraction of all connections anonymous and still too new to go, no other socket goes in their place.
const FLOOD_FRACTION: usize = 8;

/// Names a group of listeners that share a limit on connections.
pub(crate) type GroupName = &'static str;

/// One connection in the table.
pub(super) struct TableRow {
    pub(super) usage: ConnectionUsage,
    pub(super) task: Option<AbortHandle>,
    pub(super) evicted_for: Option<Shortage>,
    /// What it held when it was evicted.
    unfreed: usize,
    is_closed: bool,
    group: GroupName,
}

impl TableRow {
    fn is_live(&self) -> bool {
        self.evicted_for.is_none() && !self.is_closed
    }

    fn charged_bytes(&self) -> usize {
        if self.is_live() { self.usage.anonymous_bytes() } else { 0 }
    }
}

pub(super) type SharedRow = Arc<Mutex<TableRow>>;
type Rows = HashMap<u64, SharedRow>;

/// The table. Its own lock is taken before any row's, and only to open, close or evict a connection.
#[derive(Default)]
pub(crate) struct ConnectionTable {
    rows: Mutex<Rows>,
    last_id: AtomicU64,
    memory_limit: AtomicUsize,
    anonymous_bytes: AtomicUsize,
    /// What evicted connections hold until their threads come to drop them.
    unfreed_bytes: AtomicUsize,
    /// In the order of `Shortage::ALL`.
    evictions: [AtomicU64; 3],
}

impl ConnectionTable {
    pub(crate) fn set_memory_limit(&self, bytes: usize) {
        self.memory_limit.store(bytes, Relaxed);
    }

    /// How much of the memory budget is in use.
    pub(crate) fn anonymous_bytes(&self) -> usize {
        self.anonymous_bytes.load(Relaxed)
    }

    /// How many connections have been evicted for this cause since the last call.
    pub(crate) fn take_evictions(&self, shortage: Shortage) -> u64 {
        self.evictions[shortage as usize].swap(0, Relaxed)
    }

    /// Evicts a few of a group's anonymous connections that are older than `grace`. Tells whether there were any.
    pub(crate) fn make_room_in(&self, group: GroupName, grace: Duration) -> bool {
        let rows = lock(&self.rows);
        let mut candidates = live_rows(&rows, |row| row.group == group);
        order_for_sockets(&mut candidates, Shortage::Connections);
        self.evict_batch(&candidates, Shortage::Connections, grace) > 0
    }

    pub(super) fn is_memory_scarce(&self) -> bool {
        self.anonymous_bytes() > self.memory_limit.load(Relaxed) / SCARCE_FROM
    }

    pub(super) fn has_much_unfreed(&self) -> bool {
        self.unfreed_bytes.load(Relaxed) > self.memory_limit.load(Relaxed) / MAX_UNFREED
    }

    pub(super) fn insert(&self, group: GroupName) -> (u64, SharedRow) {
        let usage = ConnectionUsage::new(Instant::now());
        let row = TableRow { usage, task: None, evicted_for: None, unfreed: 0, is_closed: false, group };
        let row = Arc::new(Mutex::new(row));
        let id = self.last_id.fetch_add(1, Relaxed);
        lock(&self.rows).insert(id, row.clone());
        (id, row)
    }

    pub(super) fn remove(&self, id: u64) {
        let Some(row) = lock(&self.rows).remove(&id) else { return };
        let mut row = lock(&row);
        self.anonymous_bytes.fetch_sub(row.charged_bytes(), Relaxed);
        self.unfreed_bytes.fetch_sub(row.unfreed, Relaxed);
        row.is_closed = true;
        row.task = None;
    }

    /// Changes a connection's usage, and evicts if the budget is then exceeded.
    /// For a verified connection it touches nothing that threads share.
    pub(super) fn update(&self, row: &SharedRow, change: impl FnOnce(&mut ConnectionUsage)) {
        let mut row = lock(row);
        let before = row.charged_bytes();
        change(&mut row.usage);
        let after = row.charged_bytes();
        if after < before {
            self.anonymous_bytes.fetch_sub(before - after, Relaxed);
        } else if after > before {
            self.anonymous_bytes.fetch_add(after - before, Relaxed);
            drop(row);
            if self.is_over_budget() {
                self.evict_for_memory();
            }
        }
    }

    fn is_over_budget(&self) -> bool {
        self.anonymous_bytes() > self.memory_limit.load(Relaxed)
    }

    fn evict_for_memory(&self) {
        let rows = lock(&self.rows);
        // Another thread may have made room while this one waited for the lock.
        if !self.is_over_budget() {
            return;
        }
        let limit = self.memory_limit.load(Relaxed);
        let mut candidates = live_rows(&rows, |_| true);
        order_for_memory(&mut candidates, Instant::now());
        for (_, row) in candidates {
            if self.anonymous_bytes() <= limit - limit / MEMORY_BATCH {
                break;
            }
            self.evict(row, Shortage::Memory);
        }
    }

    /// Returns how many it evicted.
    fn evict_batch(&self, ordered: &[(ConnectionUsage, &SharedRow)], shortage: Shortage, grace: Duration) -> usize {
        let now = Instant::now();
        let old_enough =
            ordered.iter().filter(|(usage, _)| now.saturating_duration_since(usage.grace_began()) >= grace);
        old_enough.take(ordered.len().div_ceil(SOCKET_BATCH)).filter(|(_, row)| self.evict(row, shortage)).count()
    }

    /// Spares a connection that has found work since it was chosen, and tells whether it was evicted.
    fn evict(&self, row: &SharedRow, shortage: Shortage) -> bool {
        let mut row = lock(row);
        let may_go = match shortage {
            Shortage::Memory => row.charged_bytes() > 0,
            Shortage::Connections | Shortage::Descriptors => row.usage.rank_in(shortage).is_some(),
        };
        if !may_go {
            return false;
        }
        row.unfreed = row.charged_bytes();
        row.evicted_for = Some(shortage);
        self.anonymous_bytes.fetch_sub(row.unfreed, Relaxed);
        self.unfreed_bytes.fetch_add(row.unfreed, Relaxed);
        self.evictions[shortage as usize].fetch_add(1, Relaxed);
        row.task.iter().for_each(AbortHandle::abort);
        true
    }
}

impl IdleSockets for ConnectionTable {
    fn close_some(&self, kind: IdleKind) -> bool {
        if kind == IdleKind::Pooled {
            return false;
        }
        let rows = lock(&self.rows);
        let mut candidates = live_rows(&rows, |_| true);
        order_for_sockets(&mut candidates, Shortage::Descriptors);
        if kind == IdleKind::Anonymous {
            candidates.retain(|(usage, _)| usage.rank_in(Shortage::Descriptors) <= Some(LAST_ANONYMOUS_RANK));
        }
        // Those that are too new now will soon be old enough.
        let worth_waiting_for = if kind == IdleKind::Anonymous { rows.len() / FLOOD_FRACTION } else { 0 };
        self.evict_batch(&candidates, Shortage::Descriptors, DESCRIPTOR_GRACE) > 0
            || candidates.len() > worth_waiting_for
    }
}

/// The wanted rows that are not evicted yet, each with a copy of its usage.
fn live_rows(rows: &Rows, is_wanted: impl Fn(&TableRow) -> bool) -> Vec<(ConnectionUsage, &SharedRow)> {
    let with_usage = |shared| {
        let row = lock::<TableRow>(shared);
        (row.is_live() && is_wanted(&row)).then_some(row.usage)
    };
    rows.values().filter_map(|row| Some((with_usage(row)?, row))).collect()
}
