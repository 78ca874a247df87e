//! One client connection's account in the connection table, and the charges on it for memory.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use tokio::task::AbortHandle;
use tokio::time::Instant;

use super::connection_table::{ConnectionTable, GroupName, SharedRow};
use super::usage::{ConnectionUsage, Phase, Shortage};
use crate::system::lock;

/// Charges are rounded up to this, so that a buffer which grows by a byte does not change the shared total.
const CHARGE_STEP: usize = 1 << 10;

/// Where a connection and its requests say what they hold and do. A clone is the same account.
#[derive(Clone)]
pub(crate) struct ConnectionAccount(Arc<AccountState>);

struct AccountState {
    table: Arc<ConnectionTable>,
    row: SharedRow,
    /// A copy of the row's flag, which can be read without its lock.
    is_verified: AtomicBool,
}

/// Keeps a connection in the table. Its task holds it, and drops it when the socket closes.
pub(crate) struct TableEntry {
    table: Arc<ConnectionTable>,
    id: u64,
}

impl Drop for TableEntry {
    fn drop(&mut self) {
        self.table.remove(self.id);
    }
}

impl ConnectionAccount {
    /// Enters a new connection in the table.
    pub(crate) fn open(table: &Arc<ConnectionTable>, group: GroupName) -> (Self, TableEntry) {
        let (id, row) = table.insert(group);
        let account = Self(Arc::new(AccountState { table: table.clone(), row, is_verified: false.into() }));
        (account, TableEntry { table: table.clone(), id })
    }

    /// Names the task that an eviction ends.
    pub(crate) fn set_task(&self, task: AbortHandle) {
        let mut row = lock(&self.0.row);
        if row.evicted_for.is_some() {
            task.abort();
        }
        row.task = Some(task);
    }

    pub(crate) fn set_phase(&self, phase: Phase) {
        self.update(|usage| {
            if std::mem::replace(&mut usage.phase, phase) != phase {
                usage.phase_began = Instant::now();
            }
        });
    }

    pub(crate) fn phase(&self) -> Phase {
        lock(&self.0.row).usage.phase
    }

    /// Notes whether the connection's caller has proved who it is. If so, it draws on no budget of memory.
    pub(crate) fn set_verified(&self, is_verified: bool) {
        if self.is_verified() != is_verified {
            self.0.is_verified.store(is_verified, Relaxed);
            self.update(|usage| {
                usage.is_verified = is_verified;
                usage.was_verified |= is_verified;
            });
        }
    }

    pub(crate) fn is_verified(&self) -> bool {
        self.0.is_verified.load(Relaxed)
    }

    /// Why the connection was evicted, if it was.
    pub(crate) fn evicted_for(&self) -> Option<Shortage> {
        lock(&self.0.row).evicted_for
    }

    /// Whether to read in small pieces, since much of the budget is in use.
    pub(crate) fn must_save_memory(&self) -> bool {
        !self.is_verified() && self.0.table.is_memory_scarce()
    }

    /// Whether to read nothing for now. Otherwise a thread would read a whole flood before it came to drop the
    /// connections that were evicted for it.
    pub(crate) fn must_pause(&self) -> bool {
        self.0.table.has_much_unfreed() && !self.is_verified()
    }

    /// Begins a charge of this many bytes.
    pub(crate) fn charge(&self, bytes: usize) -> MemoryCharge {
        let mut charge = MemoryCharge { account: self.clone(), bytes: 0 };
        charge.set(bytes);
        charge
    }

    /// Counts one anonymous request as on its way to a backend, until the guard is dropped.
    pub(crate) fn forwarding(&self) -> ForwardingGuard {
        self.update(|usage| usage.forwarding += 1);
        ForwardingGuard(self.clone())
    }

    fn update(&self, change: impl FnOnce(&mut ConnectionUsage)) {
        self.0.table.update(&self.0.row, change);
    }
}

/// Keeps a connection from being taken for an idle one.
pub(crate) struct ForwardingGuard(ConnectionAccount);

impl Drop for ForwardingGuard {
    fn drop(&mut self) {
        self.0.update(|usage| usage.forwarding -= 1);
    }
}

/// Memory that something holds for a connection. It counts until it is dropped.
pub(crate) struct MemoryCharge {
    account: ConnectionAccount,
    bytes: usize,
}

impl MemoryCharge {
    pub(crate) fn account(&self) -> &ConnectionAccount {
        &self.account
    }

    pub(crate) fn set(&mut self, bytes: usize) {
        let after = bytes.next_multiple_of(CHARGE_STEP);
        let before = std::mem::replace(&mut self.bytes, after);
        if before != after {
            self.account.update(|usage| usage.bytes = usage.bytes - before + after);
        }
    }

    pub(crate) fn add(&mut self, bytes: usize) {
        self.set(self.bytes + bytes);
    }
}

impl Drop for MemoryCharge {
    fn drop(&mut self) {
        self.set(0);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const KIB: usize = 1 << 10;

    fn table() -> Arc<ConnectionTable> {
        let table = Arc::new(ConnectionTable::default());
        table.set_memory_limit(160 * KIB);
        table
    }

    #[test]
    fn only_what_no_verified_caller_holds_draws_on_the_budget() {
        let table = table();
        let (account, entry) = ConnectionAccount::open(&table, "a");
        let charge = account.charge(9 * KIB);
        account.set_phase(Phase::Serving);
        assert_eq!(table.anonymous_bytes(), 9 * KIB);
        account.set_verified(true);
        assert_eq!(table.anonymous_bytes(), 0);
        account.set_phase(Phase::Unfinished);
        assert_eq!(table.anonymous_bytes(), 9 * KIB);
        drop(entry);
        assert_eq!(table.anonymous_bytes(), 0);
        drop(charge);
        assert_eq!(table.anonymous_bytes(), 0);
    }

    #[test]
    fn past_the_budget_one_is_evicted_and_the_others_pause_until_it_is_gone() {
        let table = table();
        let (large, large_entry) = ConnectionAccount::open(&table, "a");
        let (small, _entry) = ConnectionAccount::open(&table, "a");
        let _charges = [large.charge(158 * KIB), small.charge(3 * KIB)];
        assert_eq!([large.evicted_for(), small.evicted_for()], [Some(Shortage::Memory), None]);
        assert!(small.must_pause());
        drop(large_entry);
        assert!(!small.must_pause());
        assert_eq!(table.anonymous_bytes(), 3 * KIB);
    }
}
