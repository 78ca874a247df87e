//! Signatures that were found good. The cache lives and dies with one set of keys.

use std::sync::Arc;

use prometheus::IntCounter;

use crate::library::signature_cache::LruSignatureCache;
use crate::telemetry::metrics::Metrics;
use crate::validator::token::actor::{SignatureCache, SignedActor};

/// The signature cache, with counters of its hits and misses.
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

    pub(crate) fn bytes(&self) -> u64 {
        self.entries.bytes()
    }
}

impl SignatureCache for MemorySignatureCache {
    fn get(&self, token: &str) -> Option<Arc<SignedActor>> {
        let found = self.entries.get(token);
        if found.is_some() { &self.hits } else { &self.misses }.inc();
        found
    }

    fn put(&self, token: &str, actor: &Arc<SignedActor>) {
        self.entries.put(token, actor);
    }
}
