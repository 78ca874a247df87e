//! A bounded memory of the names that were seen lately. Each replica has its own.

use std::time::Duration;

use moka::policy::EvictionPolicy;
use moka::sync::Cache;

use crate::validator::secret::sha256;

const MAX_NAMES: u64 = 50_000;

/// A set that forgets a name some time after it was last added. It holds hashes, whatever the names' lengths.
pub(crate) struct RecentNames(Cache<[u8; 32], ()>);

impl RecentNames {
    pub(crate) fn new(time: Duration) -> Self {
        Self(Cache::builder().max_capacity(MAX_NAMES).eviction_policy(EvictionPolicy::lru()).time_to_live(time).build())
    }

    pub(crate) fn add(&self, name: &str) {
        self.0.insert(sha256(name.as_bytes()), ());
    }

    pub(crate) fn contains(&self, name: &str) -> bool {
        self.0.contains_key(&sha256(name.as_bytes()))
    }
}
