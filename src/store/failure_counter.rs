//! Counts of recent failures, for the token service and the broker. Each replica has its own.

use std::sync::Arc;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use moka::policy::EvictionPolicy;
use moka::sync::Cache;

use crate::broker::exchange::Attempts;
use crate::validator::secret::sha256;

const MAX_ENTRIES: u64 = 100_000;

/// A count starts with its first failure, and is forgotten after the window.
pub(crate) struct FailureCounter(Cache<[u8; 32], Arc<AtomicU32>>);

impl FailureCounter {
    pub(crate) fn new(window: Duration) -> Self {
        Self(
            Cache::builder()
                .max_capacity(MAX_ENTRIES)
                .time_to_live(window)
                .eviction_policy(EvictionPolicy::lru())
                .build(),
        )
    }

    /// Counts one more, unless the limit is reached.
    pub(crate) fn count(&self, name: &str, limit: u32) -> bool {
        let count = self.0.get_with(sha256(name.as_bytes()), Arc::default);
        count.fetch_update(Relaxed, Relaxed, |count| (count < limit).then_some(count + 1)).is_ok()
    }

    fn take_back(&self, name: &str) {
        if let Some(count) = self.0.get(&sha256(name.as_bytes())) {
            let _ = count.fetch_update(Relaxed, Relaxed, |count| count.checked_sub(1));
        }
    }
}

/// One device reaches its own limit before the user's, so it cannot lock a user out of the others.
fn limits(device: &str, user: &str) -> [(String, u32); 3] {
    [(format!("device {device}"), 30), (format!("both {device} {user}"), 10), (format!("user {user}"), 50)]
}

impl Attempts for FailureCounter {
    fn reserve(&self, device: &str, user: &str) -> bool {
        let limits = limits(device, user);
        let counted = limits.iter().take_while(|(name, limit)| self.count(name, *limit)).count();
        if counted < limits.len() {
            limits.iter().take(counted).for_each(|(name, _)| self.take_back(name));
        }
        counted == limits.len()
    }

    fn refund(&self, device: &str, user: &str) {
        limits(device, user).iter().for_each(|(name, _)| self.take_back(name));
    }
}
