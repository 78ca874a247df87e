//! The different names that all replicas together have seen in a sliding time. Only a new name waits for the store.

use std::sync::{Arc, Mutex, Weak};
use std::time::{Duration, Instant};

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

/// Puts names back that a replica has admitted, whatever the limit. Arguments: the period in milliseconds, and then
/// each digest with the milliseconds since it was last seen.
const RESTORE: &str = "
    local time = redis.call('TIME')
    local now = time[1] * 1000 + math.floor(time[2] / 1000)
    for index = 2, #ARGV, 2 do redis.call('ZADD', KEYS[1], 'GT', now - ARGV[index + 1], ARGV[index]) end
    redis.call('PEXPIRE', KEYS[1], ARGV[1])";
/// The names that one call puts back.
const RESTORED_AT_ONCE: usize = 1000;

/// A window of names: in the store, or without one in memory. The limit is an argument, so that a reload can change it.
#[derive(Clone)]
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
    /// The connection over which the store has learned of the others. Behind a new one, it may have come back empty.
    told_over: Weak<StoreConnection>,
}

impl LocalWindows {
    /// The names that the store has admitted, each with its age, unless it has learned of them over this connection.
    fn take_untold(&mut self, connection: &Arc<StoreConnection>, period: Duration) -> Vec<([u8; 16], Duration)> {
        let connection = Arc::downgrade(connection);
        if self.told_over.ptr_eq(&connection) {
            return Vec::new();
        }
        self.told_over = connection;
        let now = Instant::now();
        let is_confirmed = |digest: &[u8; 16]| self.unconfirmed.age_of(digest, period, now).is_none();
        self.known.ages(period, now).filter(|(digest, _)| is_confirmed(digest)).collect()
    }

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
        let answer = Box::pin(self.ask_store(digest, limit)).await;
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
        let window = self.clone();
        self.store.spawn(async move {
            if let Some(is_admitted) = window.ask_store(digest, limit).await {
                lock(&window.windows).follow_store(digest, is_admitted, limit);
            }
        });
    }

    /// Whether the store admits a name, if it answers. One that may have come back empty first gets the known names.
    async fn ask_store(&self, digest: [u8; 16], limit: Rate) -> Option<bool> {
        let connection = self.store.usable_connection()?;
        let mut untold = lock(&self.windows).take_untold(&connection, limit.period);
        // A request waits for one call's worth only.
        let rest = untold.split_off(untold.len().min(RESTORED_AT_ONCE));
        self.restore(&untold, limit.period).await?;
        if !rest.is_empty() {
            let window = self.clone();
            self.store.spawn(async move {
                window.restore(&rest, limit.period).await;
            });
        }
        let period = milliseconds(limit.period).max(1);
        self.store
            .ask(|store| store.script(ADMIT, &self.name).arg(limit.count.get()).arg(period).arg(&digest[..]).take())
            .await
    }

    /// Puts names back in the store. If it does not answer, they are sent again later.
    async fn restore(&self, names: &[([u8; 16], Duration)], period: Duration) -> Option<()> {
        for names in names.chunks(RESTORED_AT_ONCE) {
            let command = |store: &StoreConnection| {
                let mut command = store.script(RESTORE, &self.name);
                command.arg(milliseconds(period).max(1));
                for (digest, age) in names {
                    command.arg(&digest[..]).arg(milliseconds(*age));
                }
                command
            };
            if self.store.ask::<redis::Value>(command).await.is_none() {
                lock(&self.windows).told_over = Weak::new();
                return None;
            }
        }
        Some(())
    }
}

fn milliseconds(time: Duration) -> u64 {
    time.as_millis().try_into().unwrap_or(u64::MAX)
}
