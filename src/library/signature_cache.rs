//! A bounded cache of signatures that were found good.

use std::hash::BuildHasher;
use std::sync::Arc;

use foldhash::fast::RandomState;
use moka::policy::EvictionPolicy;
use moka::sync::Cache;

use crate::validator::token::actor::{SignatureCache, SignedActor};

/// About 15,000 actor tokens of the usual size.
const MAX_BYTES: u64 = 32 << 20;
/// An entry's share of moka's tables, and the `SignedActor` without its strings.
const OVERHEAD: usize = 700;

/// A token with what its signature proved.
pub(crate) struct CachedSignature {
    hash: u64,
    token: Box<str>,
    pub(crate) actor: Arc<SignedActor>,
}

impl CachedSignature {
    /// Whether it is for exactly this token. The hash only spares the comparison; it never stands in for it.
    pub(crate) fn is_for(&self, hash: u64, token: &str) -> bool {
        self.hash == hash && *self.token == *token
    }
}

/// The signed tokens that were used last. It serves one set of keys.
pub(crate) struct LruSignatureCache {
    /// Keyed by the token's hash, so that growing the table and evicting from it need not read each token again.
    entries: Cache<u64, Arc<CachedSignature>, RandomState>,
    hasher: RandomState,
}

impl LruSignatureCache {
    pub(crate) fn new() -> Self {
        let entries = Cache::<u64, Arc<CachedSignature>>::builder()
            .max_capacity(MAX_BYTES)
            // The token, and at most as much again for its decoded claims.
            .weigher(|_, entry| u32::try_from(entry.token.len() * 2 + OVERHEAD).unwrap_or(u32::MAX))
            // The default policy may refuse new tokens once the cache is full.
            .eviction_policy(EvictionPolicy::lru())
            .build_with_hasher(RandomState::default());
        Self { entries, hasher: RandomState::default() }
    }

    /// The hash under which this cache keeps the token.
    pub(crate) fn hash(&self, token: &str) -> u64 {
        self.hasher.hash_one(token)
    }

    /// The entry of this token, whose `hash` the caller has.
    pub(crate) fn find(&self, hash: u64, token: &str) -> Option<Arc<CachedSignature>> {
        self.entries.get(&hash).filter(|entry| entry.is_for(hash, token))
    }

    /// Adds those entries of another cache that are still good.
    #[cfg(feature = "server")]
    pub(crate) fn copy_from(&self, other: &Self, is_good: impl Fn(&SignedActor) -> bool) {
        for (_, entry) in other.entries.iter().filter(|(_, entry)| is_good(&entry.actor)) {
            self.put(&entry.token, &entry.actor);
        }
    }

    /// How many bytes the entries count as.
    #[cfg(feature = "server")]
    pub(crate) fn bytes(&self) -> u64 {
        self.entries.run_pending_tasks();
        self.entries.weighted_size()
    }
}

impl SignatureCache for LruSignatureCache {
    fn get(&self, token: &str) -> Option<Arc<SignedActor>> {
        self.find(self.hash(token), token).map(|entry| entry.actor.clone())
    }

    fn put(&self, token: &str, actor: &Arc<SignedActor>) {
        let hash = self.hash(token);
        self.entries.insert(hash, Arc::new(CachedSignature { hash, token: token.into(), actor: actor.clone() }));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::validator::token::test_site::TestSite;
    use crate::validator::token::test_tokens::actor;

    #[test]
    fn another_token_with_the_same_hash_is_a_miss() {
        let token = actor().signed();
        let site = TestSite::default();
        let cache = LruSignatureCache::new();
        site.verify_with(&token, &cache).unwrap();
        let hash = cache.hash(&token);
        assert!(cache.find(hash, &token).is_some());
        assert!(cache.find(hash, &format!("{token}A")).is_none());
    }
}
