//! Our own signatures, used again within their life. Callers that come together share one.

use std::sync::Arc;

use moka::policy::EvictionPolicy;
use moka::sync::Cache;
use tokio::sync::OnceCell;

/// About 20,000 assertions.
const MAX_BYTES: u64 = 48 << 20;
/// A token holds its key's text in base64, and a header, a signature and our tables beside it.
const OVERHEAD: usize = 1500;

pub struct Made<T> {
    pub value: T,
    pub at: i64,
    /// It is replaced from here on, well before it ends.
    pub renew_at: i64,
}

type Slot<T> = Arc<OnceCell<Arc<Made<T>>>>;

pub struct Signed<T>(Cache<Box<[u8]>, Slot<T>, foldhash::fast::RandomState>);

impl<T: Send + Sync + 'static> Default for Signed<T> {
    fn default() -> Self {
        let builder = Cache::<Box<[u8]>, _>::builder().max_capacity(MAX_BYTES).eviction_policy(EvictionPolicy::lru());
        let builder = builder.weigher(|key, _| u32::try_from(key.len() * 4 + OVERHEAD).unwrap_or(u32::MAX));
        Self(builder.build_with_hasher(Default::default()))
    }
}

impl<T: Send + Sync + 'static> Signed<T> {
    /// The key must hold everything that the value says.
    pub async fn get<E, F>(&self, key: &[u8], now: i64, make: impl FnOnce() -> F) -> Result<Arc<Made<T>>, E>
    where
        F: Future<Output = Result<Made<T>, E>>,
    {
        // A clock that was set back would otherwise keep a token that has not begun.
        let is_fresh = |made: &Arc<Made<T>>| (made.at - 5..made.renew_at).contains(&now);
        if let Some(made) = self.0.get(key).and_then(|slot| slot.get().cloned()).filter(is_fresh) {
            return Ok(made);
        }
        let is_stale = |slot: &Slot<T>| slot.get().is_some_and(|made| !is_fresh(made));
        let slot = self.0.entry(key.into()).or_insert_with_if(Slot::default, is_stale).into_value();
        // Boxed, since every request's future would otherwise have room for it.
        Box::pin(slot.get_or_try_init(|| async { make().await.map(Arc::new) })).await.cloned()
    }

    pub fn forget(&self, key: &[u8]) {
        self.0.invalidate(key);
    }
}
