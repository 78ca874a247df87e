//! Signatures that were found good. The cache lives and dies with one set of keys.

use std::sync::Arc;

use moka::policy::EvictionPolicy;
use moka::sync::Cache;
use prometheus::IntCounter;

use crate::telemetry::metrics::Metrics;
use crate::validator::token::actor::{SignatureCache, SignedActor};

/// About 15,000 actor tokens of the usual size.
const MAX_BYTES: u64 = 32 << 20;
/// An entry's share of moka's tables, and the `SignedActor` without its strings.
const OVERHEAD: usize = 700;

pub(crate) struct MemorySignatureCache {
    entries: Cache<Box<str>, Arc<SignedActor>, foldhash::fast::RandomState>,
    hits: IntCounter,
    misses: IntCounter,
}

impl MemorySignatureCache {
    pub(crate) fn new(metrics: &Metrics) -> Self {
        let entries = Cache::<Box<str>, _>::builder()
            .max_capacity(MAX_BYTES)
            // The token, and at most as much again for its decoded claims.
            .weigher(|token, _| u32::try_from(str::len(token) * 2 + OVERHEAD).unwrap_or(u32::MAX))
            // The default policy may refuse new tokens once the cache is full.
            .eviction_policy(EvictionPolicy::lru())
            .build_with_hasher(Default::default());
        Self { entries, hits: metrics.cache_hits.clone(), misses: metrics.cache_misses.clone() }
    }

    pub(crate) fn bytes(&self) -> u64 {
        self.entries.run_pending_tasks();
        self.entries.weighted_size()
    }
}

impl SignatureCache for MemorySignatureCache {
    fn get(&self, token: &str) -> Option<Arc<SignedActor>> {
        let found = self.entries.get(token);
        if found.is_some() { &self.hits } else { &self.misses }.inc();
        found
    }

    fn put(&self, token: &str, actor: &Arc<SignedActor>) {
        self.entries.insert(token.into(), actor.clone());
    }
}
