//! A cache of the tokens that we sign or fetch. Callers that come together share one signature.

use std::sync::Arc;
use std::sync::atomic::AtomicI64;
use std::sync::atomic::Ordering::Relaxed;

use moka::policy::EvictionPolicy;
use moka::sync::Cache;
use tokio::sync::OnceCell;

/// The cache's size, which holds about 20,000 assertions.
const MAX_BYTES: u64 = 48 << 20;
/// The bytes of an entry that do not grow with its key: a header, a signature and our tables.
const ENTRY_OVERHEAD: usize = 1500;
/// The seconds between attempts to replace a token that is still usable.
const RETRY_INTERVAL: i64 = 30;
/// The seconds by which a caller's reading of the clock may be older than the token that it finds.
const CLOCK_TOLERANCE: i64 = 5;

/// A token with the times that say when to replace it.
pub(crate) struct CachedToken<T> {
    pub(crate) value: T,
    pub(crate) created_at: i64,
    renew_at: AtomicI64,
    /// The time until which it is used if no successor can be had.
    usable_until: i64,
}

impl<T> CachedToken<T> {
    /// Wraps a token that is replaced from `renew_at` on, which must be well before it expires.
    pub(crate) fn new(value: T, created_at: i64, renew_at: i64) -> Self {
        Self { value, created_at, renew_at: renew_at.into(), usable_until: renew_at }
    }

    /// Lets the token be used up to this time while its renewal fails.
    pub(crate) fn serving_until(self, usable_until: i64) -> Self {
        Self { usable_until, ..self }
    }

    /// Tells whether it needs no renewal. After the clock is set back, it would not have started.
    fn is_fresh(&self, now: i64) -> bool {
        (self.created_at - CLOCK_TOLERANCE..self.renew_at.load(Relaxed)).contains(&now)
    }

    fn is_usable(&self, now: i64) -> bool {
        (self.created_at..self.usable_until).contains(&now)
    }

    fn postpone_renewal(&self, now: i64) {
        self.renew_at.store((now + RETRY_INTERVAL).min(self.usable_until), Relaxed);
    }
}

/// The place of one token, on which callers wait while the first of them makes it.
type Slot<T> = Arc<OnceCell<Arc<CachedToken<T>>>>;

/// Tokens by a key of bytes, bounded by their total size.
pub(crate) struct TokenCache<T>(Cache<Box<[u8]>, Slot<T>, foldhash::fast::RandomState>);

impl<T: Send + Sync + 'static> Default for TokenCache<T> {
    fn default() -> Self {
        let builder = Cache::<Box<[u8]>, _>::builder().max_capacity(MAX_BYTES).eviction_policy(EvictionPolicy::lru());
        let builder = builder.weigher(|key, _| u32::try_from(key.len() * 4 + ENTRY_OVERHEAD).unwrap_or(u32::MAX));
        Self(builder.build_with_hasher(Default::default()))
    }
}

impl<T: Send + Sync + 'static> TokenCache<T> {
    /// Returns the fresh token for this key, or calls `make` for one. The key must hold all that the token says.
    pub(crate) async fn get<E, F>(
        &self,
        key: &[u8],
        now: i64,
        make: impl FnOnce() -> F,
    ) -> Result<Arc<CachedToken<T>>, E>
    where
        F: Future<Output = Result<CachedToken<T>, E>>,
    {
        let fallback = match self.0.get(key).and_then(|slot| slot.get().cloned()) {
            Some(token) if token.is_fresh(now) => return Ok(token),
            stale => stale.filter(|token| token.is_usable(now)),
        };
        let is_stale = |slot: &Slot<T>| slot.get().is_some_and(|token| !token.is_fresh(now));
        let slot = self.0.entry(key.into()).or_insert_with_if(Slot::default, is_stale).into_value();
        let renew = || async {
            match make().await {
                Ok(token) => Ok(Arc::new(token)),
                Err(error) => fallback.inspect(|token| token.postpone_renewal(now)).ok_or(error),
            }
        };
        // It is boxed, since every request's future would otherwise have room for it.
        Box::pin(slot.get_or_try_init(renew)).await.cloned()
    }

    /// Drops the token that was made at this time. A late complaint about it does not cost its successor.
    pub(crate) fn forget(&self, key: &[u8], created_at: i64) {
        if self.0.get(key).is_some_and(|slot| slot.get().is_some_and(|token| token.created_at == created_at)) {
            self.0.invalidate(key);
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicUsize, Ordering};

    use super::*;

    /// Each signature is its own serial number, and is due after 100 seconds.
    #[derive(Default)]
    struct Counted(TokenCache<usize>, AtomicUsize);

    impl Counted {
        async fn at(&self, now: i64) -> Result<usize, ()> {
            let make = || async {
                let value = self.1.fetch_add(1, Ordering::Relaxed);
                tokio::task::yield_now().await;
                Ok(CachedToken::new(value, now, now + 100))
            };
            self.0.get(b"key", now, make).await.map(|made| made.value)
        }
    }

    #[test]
    fn a_signature_is_shared_until_it_is_due_or_blamed() -> std::io::Result<()> {
        tokio::runtime::Builder::new_current_thread().build()?.block_on(async {
            let cache = Arc::new(Counted::default());
            for (now, serial) in [(1000, 0), (1099, 0), (1100, 1), (1098, 1), (500, 2)] {
                let callers = [(); 8].map(|()| cache.clone());
                for caller in callers.map(|cache| tokio::spawn(async move { cache.at(now).await })) {
                    assert_eq!(caller.await.ok(), Some(Ok(serial)), "at {now}");
                }
            }
            cache.0.forget(b"key", 1100);
            assert_eq!(cache.at(501).await, Ok(2));
            cache.0.forget(b"key", 500);
            assert_eq!(cache.at(501).await, Ok(3));
        });
        Ok(())
    }

    #[test]
    fn a_token_that_cannot_be_renewed_serves_to_its_end() -> std::io::Result<()> {
        tokio::runtime::Builder::new_current_thread().build()?.block_on(async {
            let cache = TokenCache::default();
            let first =
                cache.get(b"key", 0, || async { Ok::<_, ()>(CachedToken::new("old", 0, 100).serving_until(200)) });
            assert!(first.await.is_ok());
            for (now, expected) in [(100, Ok("old")), (199, Ok("old")), (200, Err(()))] {
                assert_eq!(cache.get(b"key", now, || async { Err(()) }).await.map(|made| made.value), expected);
            }
        });
        Ok(())
    }
}
