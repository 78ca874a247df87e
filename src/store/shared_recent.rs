//! The names that any replica has seen lately, each in a group: in the store, and always in memory too.

use std::sync::Arc;
use std::time::Duration;

use super::recent::RecentNames;
use super::shared::SharedStore;
use crate::validator::encoding::hex;
use crate::validator::secret::sha256;

/// Arguments: the name's hash, and the seconds for which the group is kept.
const ADD: &str = "redis.call('SADD', KEYS[1], ARGV[1]) redis.call('EXPIRE', KEYS[1], ARGV[2])";

/// Sets that are forgotten some time after their last addition.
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
        let shared: Vec<Vec<u8>> =
            self.store.ask(|store| store.command("SMEMBERS", &key(group))).await.unwrap_or_default();
        move |name| self.is_here(group, name) || shared.contains(&sha256(name.as_bytes()).into())
    }
}

fn key(group: &str) -> String {
    format!("recent:{}", hex(&sha256(group.as_bytes())))
}
