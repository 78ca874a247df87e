//! A bounded cache of signatures that were found good.

use std::sync::Arc;

use moka::policy::EvictionPolicy;
use moka::sync::Cache;

use crate::validator::token::actor::{SignatureCache, SignedActor};

/// About 15,000 actor tokens of the usual size.
const MAX_BYTES: u64 = 32 << 20;
/// An entry's share of moka's tables, and the `SignedActor` without its strings.
const OVERHEAD: usize = 700;

/// The signed tokens that were used last. It must live and die with one set of keys.
pub(crate) struct LruSignatureCache(Cache<Box<str>, Arc<SignedActor>, foldhash::fast::RandomState>);

impl LruSignatureCache {
    pub(crate) fn new() -> Self {
        let entries = Cache::<Box<str>, _>::builder()
            .max_capacity(MAX_BYTES)
            // The token, and at most as much again for its decoded claims.
            .weigher(|token, _| u32::try_from(str::len(token) * 2 + OVERHEAD).unwrap_or(u32::MAX))
            // The default policy may refuse new tokens once the cache is full.
            .eviction_policy(EvictionPolicy::lru())
            .build_with_hasher(Default::default());
        Self(entries)
    }

    /// How many bytes the entries count as.
    #[cfg(feature = "server")]
    pub(crate) fn bytes(&self) -> u64 {
        self.0.run_pending_tasks();
        self.0.weighted_size()
    }
}

impl SignatureCache for LruSignatureCache {
    fn get(&self, token: &str) -> Option<Arc<SignedActor>> {
        self.0.get(token)
    }

    fn put(&self, token: &str, actor: &Arc<SignedActor>) {
        self.0.insert(token.into(), actor.clone());
    }
}
