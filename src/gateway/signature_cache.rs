//! The cache of tokens whose signatures have been verified. It is replaced whenever the trusted keys change.

use std::sync::Arc;

use prometheus::IntCounter;

use crate::library::signature_cache::LruSignatureCache;
use crate::telemetry::metrics::Metrics;
use crate::validator::token::actor::{SignatureCache, SignedActor};

/// The signature cache, with counters of its hits and misses.
/// A cache in memory, bounded in bytes, that drops the least recently used token first.
pub(crate) struct MemorySignatureCache {
    entries: LruSignatureCache,
    hits: IntCounter,
    misses: IntCounter,
}

impl MemorySignatureCache {
    pub(crate) fn new(metrics: &Metrics) -> Self {
        Self {
            entries: LruSignatureCache::new(),
            hits: metrics.cache_hits.clone(),
            misses: metrics.cache_misses.clone(),
        }
    }

    /// About how much memory the entries take.
    pub(crate) fn bytes(&self) -> u64 {
        self.entries.bytes()
    }
}

impl SignatureCache for MemorySignatureCache {
    fn get(&self, token: &str) -> Option<Arc<SignedActor>> {
        let found = self.entries.get(token);
        let counter = if found.is_some() { &self.hits } else { &self.misses };
        counter.inc();
        found
    }

    fn put(&self, token: &str, actor: &Arc<SignedActor>) {
        self.entries.put(token, actor);
    }
}
