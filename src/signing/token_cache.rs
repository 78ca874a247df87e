//! Our own signatures, used again within their life. Callers that come together share one.

use std::sync::Arc;
use std::sync::atomic::AtomicI64;
use std::sync::atomic::Ordering::Relaxed;

use moka::policy::EvictionPolicy;
use moka::sync::Cache;
use tokio::sync::OnceCell;

/// About 20,000 assertions.
const MAX_BYTES: u64 = 48 << 20;
/// A token holds its key's text in base64, and a header, a signature and our tables beside it.
const OVERHEAD: usize = 1500;
/// Seconds between attempts to replace a token that still serves.
const RETRY: i64 = 30;

pub(crate) struct CachedToken<T> {
    pub(crate) value: T,
    pub(crate) at: i64,
    renew_at: AtomicI64,
    /// Until here it stands in for a successor that cannot be had.
    serves_until: i64,
}

impl<T> CachedToken<T> {
    /// It is replaced from `renew_at` on, well before it ends.
    pub(crate) fn new(value: T, at: i64, renew_at: i64) -> Self {
        Self { value, at, renew_at: renew_at.into(), serves_until: renew_at }
    }

    pub(crate) fn serving_until(self, serves_until: i64) -> Self {
        Self { serves_until, ..self }
    }
}

type Slot<T> = Arc<OnceCell<Arc<CachedToken<T>>>>;

pub(crate) struct TokenCache<T>(Cache<Box<[u8]>, Slot<T>, foldhash::fast::RandomState>);

impl<T: Send + Sync + 'static> Default for TokenCache<T> {
    fn default() -> Self {
        let builder = Cache::<Box<[u8]>, _>::builder().max_capacity(MAX_BYTES).eviction_policy(EvictionPolicy::lru());
        let builder = builder.weigher(|key, _| u32::try_from(key.len() * 4 + OVERHEAD).unwrap_or(u32::MAX));
        Self(builder.build_with_hasher(Default::default()))
    }
}

impl<T: Send + Sync + 'static> TokenCache<T> {
    /// The key must hold everything that the value says.
    pub(crate) async fn get<E, F>(
        &self,
        key: &[u8],
        now: i64,
        make: impl FnOnce() -> F,
    ) -> Result<Arc<CachedToken<T>>, E>
    where
        F: Future<Output = Result<CachedToken<T>, E>>,
    {
        // A clock that was set back would otherwise keep a token that has not begun.
        let is_fresh = |made: &Arc<CachedToken<T>>| (made.at - 5..made.renew_at.load(Relaxed)).contains(&now);
        let old = match self.0.get(key).and_then(|slot| slot.get().cloned()) {
            Some(made) if is_fresh(&made) => return Ok(made),
            old => old.filter(|old| (old.at..old.serves_until).contains(&now)),
        };
        let is_stale = |slot: &Slot<T>| slot.get().is_some_and(|made| !is_fresh(made));
        let slot = self.0.entry(key.into()).or_insert_with_if(Slot::default, is_stale).into_value();
        let carry_on = |old: &Arc<CachedToken<T>>| old.renew_at.store((now + RETRY).min(old.serves_until), Relaxed);
        let renew = || async { make().await.map(Arc::new).or_else(|error| old.inspect(carry_on).ok_or(error)) };
        // Boxed, since every request's future would otherwise have room for it.
        Box::pin(slot.get_or_try_init(renew)).await.cloned()
    }

    /// Only the one made at this time, so that late complaints about it do not cost its successor.
    pub(crate) fn forget(&self, key: &[u8], made_at: i64) {
        if self.0.get(key).is_some_and(|slot| slot.get().is_some_and(|made| made.at == made_at)) {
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
