//! Counts of recent failures, for the token service and the broker. Each replica has its own.

use std::sync::Arc;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use moka::policy::EvictionPolicy;
use moka::sync::Cache;

use crate::validator::secret::sha256;

const MAX_COUNTERS: u64 = 100_000;

/// Named counters, each of which starts with its first failure and is forgotten after a fixed window.
pub(crate) struct FailureCounter {
    /// The keys are hashes, since a peer chooses the names and their length.
    counts: Cache<[u8; 32], Arc<AtomicU32>>,
}

impl FailureCounter {
    pub(crate) fn new(window: Duration) -> Self {
        let builder = Cache::builder().max_capacity(MAX_COUNTERS).eviction_policy(EvictionPolicy::lru());
        Self { counts: builder.time_to_live(window).build() }
    }

    /// Counts one more failure and returns `true`, unless the limit is already reached.
    pub(crate) fn count(&self, name: &str, limit: u32) -> bool {
        let count = self.counts.get_with(sha256(name.as_bytes()), Arc::default);
        count.fetch_update(Relaxed, Relaxed, |count| (count < limit).then_some(count + 1)).is_ok()
    }

    /// Whether this many failures have been counted.
    pub(crate) fn has_reached(&self, name: &str, limit: u32) -> bool {
        self.counts.get(&sha256(name.as_bytes())).is_some_and(|count| count.load(Relaxed) >= limit)
    }

    /// Takes one failure back.
    pub(crate) fn refund(&self, name: &str) {
        if let Some(count) = self.counts.get(&sha256(name.as_bytes())) {
            let _ = count.fetch_update(Relaxed, Relaxed, |count| count.checked_sub(1));
        }
    }
}
