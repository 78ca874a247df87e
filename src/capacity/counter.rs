//! Counting what is in use against a limit.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

/// A count of the permits that are held. A clone shares the count.
///
/// The limit is an argument and no field, so that a reload can change it while permits are out.
#[derive(Clone, Default)]
pub(crate) struct Counter(Arc<AtomicUsize>);

/// One unit of a `Counter`, which is given back on drop.
pub(crate) struct CounterPermit(Counter);

impl Counter {
    /// `None` if the count has reached `limit`.
    pub(crate) fn take(&self, limit: usize) -> Option<CounterPermit> {
        self.0.fetch_update(Ordering::SeqCst, Ordering::SeqCst, |held| (held < limit).then_some(held + 1)).ok()?;
        Some(CounterPermit(self.clone()))
    }

    /// Takes a permit whatever the count is.
    pub(crate) fn take_unlimited(&self) -> CounterPermit {
        self.0.fetch_add(1, Ordering::SeqCst);
        CounterPermit(self.clone())
    }

    pub(crate) fn held(&self) -> usize {
        self.0.load(Ordering::SeqCst)
    }
}

impl Drop for CounterPermit {
    fn drop(&mut self) {
        self.0.0.fetch_sub(1, Ordering::SeqCst);
    }
}
