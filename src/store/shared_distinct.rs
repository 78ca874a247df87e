//! The different names that all replicas together have seen in a sliding time. Only a new name waits for the store.

use std::sync::{Arc, Mutex};
use std::time::Instant;

use redis::Cmd;

use super::connection::StoreConnection;
use super::distinct::DistinctWindow;
use super::rate_limit::Rate;
use super::shared::SharedStore;
use crate::system::lock;

/// A known name renews its place in the store after this part of the period.
const RENEWAL_PART: u32 = 20;

/// A sorted set of digests by when each was last seen. Arguments: the count, the period in milliseconds, the digest.
const ADMIT: &str = "
    local time = redis.call('TIME')
    local now = time[1] * 1000 + math.floor(time[2] / 1000)
    redis.call('ZREMRANGEBYSCORE', KEYS[1], '-inf', now - ARGV[2])
    if not redis.call('ZSCORE', KEYS[1], ARGV[3]) and redis.call('ZCARD', KEYS[1]) >= tonumber(ARGV[1]) then
        return 0
    end
    redis.call('ZADD', KEYS[1], now, ARGV[3])
    redis.call('PEXPIRE', KEYS[1], ARGV[2])
    return 1";

/// A window of names: in the store, or without one in memory. The limit is an argument, so that a reload can change it.
pub(crate) struct SharedDistinct {
    /// Its name in the store.
    name: Arc<str>,
    store: Arc<SharedStore>,
    windows: Arc<Mutex<LocalWindows>>,
}

#[derive(Default)]
struct LocalWindows {
    /// The names that this replica has admitted.
    known: DistinctWindow,
    /// Those of them that it admitted from its own share, while the store could not be asked.
    unconfirmed: DistinctWindow,
}

impl LocalWindows {
    fn follow_store(&mut self, digest: [u8; 16], is_admitted: bool, limit: Rate) {
        self.unconfirmed.forget(&digest);
        if is_admitted {
            // If there is no room to remember it, the store is asked again next time.
            self.known.admit(digest, limit, Instant::now());
        } else {
            self.known.forget(&digest);
        }
    }
}

impl SharedDistinct {
    pub(crate) fn new(name: String, store: Arc<SharedStore>) -> Self {
        Self { name: name.into(), store, windows: Arc::default() }
    }

    /// Admits a name that was seen within the limit's period, and another while there is room.
    pub(crate) async fn admit(&self, digest: [u8; 16], limit: Rate) -> bool {
        let now = Instant::now();
        if !self.store.is_configured() {
            return lock(&self.windows).known.admit(digest, limit, now);
        }
        if self.is_known(digest, limit, now) {
            return true;
        }
        // Boxed, so that other requests do not carry its room.
        let answer = Box::pin(self.store.ask::<bool>(self.command(digest, limit))).await;
        let mut windows = lock(&self.windows);
        match answer {
            Some(is_admitted) => {
                windows.follow_store(digest, is_admitted, limit);
                is_admitted
            }
            None => {
                let share = Rate { count: self.store.own_share(limit.count.get()), ..limit };
                windows.unconfirmed.admit(digest, share, now) && windows.known.admit(digest, limit, now)
            }
        }
    }

    /// About how many bytes it takes here.
    pub(crate) fn memory(&self) -> usize {
        let windows = lock(&self.windows);
        windows.known.memory() + windows.unconfirmed.memory()
    }

    fn is_known(&self, digest: [u8; 16], limit: Rate, now: Instant) -> bool {
        let mut windows = lock(&self.windows);
        let Some(age) = windows.known.age_of(&digest, limit.period, now) else { return false };
        if windows.unconfirmed.age_of(&digest, limit.period, now).is_some() {
            // It is admitted as a new one is: by the store, or with its place in the share renewed.
            return false;
        }
        if age > limit.period / RENEWAL_PART {
            windows.known.admit(digest, limit, now);
            self.renew(digest, limit);
        }
        true
    }

    /// Renews a name's place without waiting. If the store has given that to another, the name is new again.
    fn renew(&self, digest: [u8; 16], limit: Rate) {
        let store = self.store.clone();
        let windows = self.windows.clone();
        let command = self.command(digest, limit);
        self.store.spawn(async move {
            if let Some(is_admitted) = store.ask(command).await {
                lock(&windows).follow_store(digest, is_admitted, limit);
            }
        });
    }

    fn command(&self, digest: [u8; 16], limit: Rate) -> impl FnOnce(&StoreConnection) -> Cmd + use<> {
        let name = self.name.clone();
        let period = u64::try_from(limit.period.as_millis()).unwrap_or(u64::MAX).max(1);
        move |store| store.script(ADMIT, &name).arg(limit.count.get()).arg(period).arg(&digest[..]).take()
    }
}
