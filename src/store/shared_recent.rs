//! The names that any replica has seen lately, each in a group: in the store, and always in memory too.

use std::sync::Arc;
use std::time::Duration;

use super::recent::RecentNames;
use super::shared::SharedStore;
use crate::validator::encoding::hex;
use crate::validator::secret::sha256;

/// A sorted set of hashes by when each ends. Arguments: the name's hash, and the seconds for which it is kept.
const ADD: &str = "
    local now = redis.call('TIME')[1]
    redis.call('ZREMRANGEBYSCORE', KEYS[1], '-inf', now)
    redis.call('ZADD', KEYS[1], now + ARGV[2], ARGV[1])
    redis.call('EXPIRE', KEYS[1], ARGV[2])";
const READ: &str = "return redis.call('ZRANGEBYSCORE', KEYS[1], redis.call('TIME')[1], '+inf')";

/// Sets that forget a name some time after it was last added.
pub(crate) struct SharedRecentNames {
    store: Arc<SharedStore>,
    time: Duration,
    here: RecentNames,
}

impl SharedRecentNames {
    pub(crate) fn new(time: Duration, store: Arc<SharedStore>) -> Self {
        Self { store, time, here: RecentNames::new(time) }
    }

    /// The names of one group must be few, since the store keeps them together.
    pub(crate) fn add(&self, group: &str, name: &str) {
        self.here.add(&format!("{group} {name}"));
        let key = key(group);
        let digest = sha256(name.as_bytes());
        let seconds = self.time.as_secs();
        self.store.tell(move |store| store.script(ADD, &key).arg(&digest[..]).arg(seconds).take());
    }

    /// Whether this replica has added it. That needs no call to the store.
    pub(crate) fn is_here(&self, group: &str, name: &str) -> bool {
        self.here.contains(&format!("{group} {name}"))
    }

    /// Returns a test for the names that any replica has added to this group.
    pub(crate) async fn of_group<'a>(&'a self, group: &'a str) -> impl Fn(&str) -> bool + 'a {
        let shared: Vec<Vec<u8>> = self.store.ask(|store| store.script(READ, &key(group))).await.unwrap_or_default();
        move |name| self.is_here(group, name) || shared.contains(&sha256(name.as_bytes()).into())
    }
}

fn key(group: &str) -> String {
    format!("recent:{}", hex(&sha256(group.as_bytes())))
}
