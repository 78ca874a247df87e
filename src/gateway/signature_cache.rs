//! The cache of tokens whose signatures have been verified. Each set of trusted keys has its own.

use std::cell::RefCell;
use std::sync::Arc;

use prometheus::IntCounter;
use thread_local::ThreadLocal;

use crate::library::signature_cache::{CachedSignature, LruSignatureCache};
use crate::telemetry::metrics::Metrics;
use crate::validator::token::actor::{SignatureCache, SignedActor};
use crate::validator::token::trust::TrustStore;

/// The tokens that one thread keeps at hand. Each has the one place that its hash picks.
const PLACES_PER_THREAD: usize = 64;

type RecentTokens = RefCell<Vec<Option<Arc<CachedSignature>>>>;

/// The gateway's signature cache, with counters of its hits and misses.
pub(crate) struct MemorySignatureCache {
    entries: LruSignatureCache,
    /// A hit in `entries` now and then takes a lock that all threads share, to update the order of eviction. Most
    /// requests carry one of a few tokens, and are answered from here.
    recent: ThreadLocal<RecentTokens>,
    hits: IntCounter,
    misses: IntCounter,
}

impl MemorySignatureCache {
    pub(crate) fn new(metrics: &Metrics) -> Self {
        Self {
            entries: LruSignatureCache::new(),
            recent: ThreadLocal::new(),
            hits: metrics.cache_hits.clone(),
            misses: metrics.cache_misses.clone(),
        }
    }

    /// Takes over the previous cache's signatures whose issuer and key are unchanged in `trust`.
    pub(super) fn inherit(&self, previous: &Self, trust: &TrustStore) {
        self.entries.copy_from(&previous.entries, |actor| actor.holds_in(trust));
    }

    /// About how much memory the entries take.
    pub(crate) fn bytes(&self) -> u64 {
        self.entries.bytes()
    }

    fn find(&self, token: &str) -> Option<Arc<SignedActor>> {
        let hash = self.entries.hash(token);
        let mut recent = self.recent.get_or(|| RefCell::new(vec![None; PLACES_PER_THREAD])).borrow_mut();
        let place = recent.get_mut(hash as usize % PLACES_PER_THREAD)?;
        if !place.as_ref().is_some_and(|entry| entry.is_for(hash, token)) {
            *place = Some(self.entries.find(hash, token)?);
        }
        place.as_ref().map(|entry| entry.actor.clone())
    }
}

impl SignatureCache for MemorySignatureCache {
    fn get(&self, token: &str) -> Option<Arc<SignedActor>> {
        let found = self.find(token);
        let counter = if found.is_some() { &self.hits } else { &self.misses };
        counter.inc();
        found
    }

    fn put(&self, token: &str, actor: &Arc<SignedActor>) {
        self.entries.put(token, actor);
    }
}
