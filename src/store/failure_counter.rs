//! Counts of recent failures, for the token service and the broker: in the store, or without one in memory.

use std::sync::Arc;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use moka::policy::EvictionPolicy;
use moka::sync::Cache;
use redis::Cmd;

use super::connection::StoreConnection;
use super::shared::SharedStore;
use crate::validator::encoding::hex;
use crate::validator::secret::sha256;

const MAX_COUNTERS: u64 = 100_000;

/// Arguments: the limit, and the window in seconds.
const COUNT: &str = "
    if tonumber(redis.call('GET', KEYS[1]) or 0) >= tonumber(ARGV[1]) then return 0 end
    redis.call('INCR', KEYS[1])
    if redis.call('TTL', KEYS[1]) < 0 then redis.call('EXPIRE', KEYS[1], ARGV[2]) end
    return 1";
const REFUND: &str = "if tonumber(redis.call('GET', KEYS[1]) or 0) > 0 then redis.call('DECR', KEYS[1]) end";

/// Named counters, each of which starts with its first failure and is forgotten after a fixed window.
///
/// Failures are always counted here too, against this replica's share, for while the store cannot be asked.
pub(crate) struct FailureCounter {
    store: Arc<SharedStore>,
    window: Duration,
    counts: Cache<NameHash, Arc<AtomicU32>>,
}

/// Names are kept as hashes, since a peer chooses them and their length.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct NameHash([u8; 32]);

impl NameHash {
    fn of(name: &str) -> Self {
        Self(sha256(name.as_bytes()))
    }

    fn in_store(self) -> String {
        format!("failures:{}", hex(&self.0))
    }
}

impl FailureCounter {
    pub(crate) fn new(window: Duration, store: Arc<SharedStore>) -> Self {
        let builder = Cache::builder().max_capacity(MAX_COUNTERS).eviction_policy(EvictionPolicy::lru());
        Self { store, window, counts: builder.time_to_live(window).build() }
    }

    /// Counts one more failure and returns `true`, unless the limit is already reached.
    pub(crate) async fn count(&self, name: &str, limit: u32) -> bool {
        let name = NameHash::of(name);
        self.count_here(name, limit, self.store.ask(self.count_command(name, limit)).await)
    }

    /// Like `count`, on a thread that may block.
    pub(crate) fn count_blocking(&self, name: &str, limit: u32) -> bool {
        let name = NameHash::of(name);
        self.count_here(name, limit, self.store.ask_blocking(self.count_command(name, limit)))
    }

    /// Whether this many failures have been counted.
    pub(crate) async fn has_reached(&self, name: &str, limit: u32) -> bool {
        let name = NameHash::of(name);
        self.has_reached_by(name, limit, self.store.ask(|store| store.command("GET", &name.in_store())).await)
    }

    /// Like `has_reached`, on a thread that may block.
    pub(crate) fn has_reached_blocking(&self, name: &str, limit: u32) -> bool {
        let name = NameHash::of(name);
        self.has_reached_by(name, limit, self.store.ask_blocking(|store| store.command("GET", &name.in_store())))
    }

    /// Takes one failure back. It may block.
    pub(crate) fn refund_blocking(&self, name: &str) {
        let name = NameHash::of(name);
        self.store.ask_blocking::<()>(|store| store.script(REFUND, &name.in_store()));
        if let Some(count) = self.counts.get(&name) {
            let _ = count.fetch_update(Relaxed, Relaxed, |count| count.checked_sub(1));
        }
    }

    fn count_command(&self, name: NameHash, limit: u32) -> impl FnOnce(&StoreConnection) -> Cmd {
        move |store| store.script(COUNT, &name.in_store()).arg(limit).arg(self.window.as_secs()).take()
    }

    /// The store's answer stands, if it gave one.
    fn count_here(&self, name: NameHash, limit: u32, by_store: Option<bool>) -> bool {
        let limit = match by_store {
            Some(false) => return false,
            // A store that has come back empty is no refill.
            Some(true) => limit,
            None => self.store.own_share(limit).get(),
        };
        let count = self.counts.get_with(name, Arc::default);
        count.fetch_update(Relaxed, Relaxed, |count| (count < limit).then_some(count + 1)).is_ok()
    }

    fn has_reached_by(&self, name: NameHash, limit: u32, in_store: Option<Option<u32>>) -> bool {
        let here = self.counts.get(&name).map_or(0, |count| count.load(Relaxed));
        match in_store {
            Some(count) => here.max(count.unwrap_or(0)) >= limit,
            None => here >= self.store.own_share(limit).get(),
        }
    }
}
