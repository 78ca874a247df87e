//! The memory that the bodies of all batches share while they are held.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use foldhash::HashMap;
use tokio::sync::Notify;

use crate::system::lock;
use crate::validator::rejection::Rejection;

/// The whole budget, unless `batch` in `[limits]` is so large that it would not hold this many.
const MIN_BUDGET: usize = 64 << 20;
const MIN_BATCHES: usize = 8;
/// For each app.
const MAX_WAITING: usize = 256;

const NO_ROOM: Rejection = Rejection::Overloaded(
    "The app's batches have its whole share of the memory for batches that are read. It should send fewer at once, or smaller ones.",
);

/// One app may hold as much as it leaves free. So a lone app gets half, and there is always room for another.
#[derive(Default)]
pub(super) struct BatchMemory {
    uses: Mutex<BatchUses>,
    freed: Notify,
}

#[derive(Default)]
struct BatchUses {
    bytes: usize,
    /// Only of apps that have a batch now.
    by_app: HashMap<Box<str>, AppBatches>,
}

#[derive(Default)]
struct AppBatches {
    bytes: usize,
    /// Those that hold memory or wait for it, and those that wait.
    count: usize,
    waiting: usize,
}

/// The memory of one batch, which is given back on drop.
pub(super) struct BatchReservation {
    memory: Arc<BatchMemory>,
    app: Box<str>,
    /// `None` while it waits.
    bytes: Option<usize>,
}

impl BatchMemory {
    /// Takes room for a whole body at once, so that no two half-read ones wait for each other.
    pub(super) async fn reserve(
        self: &Arc<Self>,
        app: &str,
        bytes: usize,
        batch_limit: usize,
        patience: Duration,
    ) -> Result<BatchReservation, Rejection> {
        let budget = MIN_BUDGET.max(batch_limit.saturating_mul(MIN_BATCHES));
        let mut reservation = self.join(app).ok_or(NO_ROOM)?;
        let deadline = tokio::time::Instant::now() + patience;
        loop {
            let freed = self.freed.notified();
            if reservation.try_take(bytes, budget) {
                return Ok(reservation);
            }
            if patience.is_zero() || tokio::time::timeout_at(deadline, freed).await.is_err() {
                return Err(NO_ROOM);
            }
        }
    }

    fn join(self: &Arc<Self>, app: &str) -> Option<BatchReservation> {
        let mut uses = lock(&self.uses);
        let batches = uses.by_app.entry(app.into()).or_default();
        if batches.waiting >= MAX_WAITING {
            return None;
        }
        batches.count += 1;
        batches.waiting += 1;
        Some(BatchReservation { memory: self.clone(), app: app.into(), bytes: None })
    }
}

impl BatchReservation {
    fn try_take(&mut self, bytes: usize, budget: usize) -> bool {
        let uses = &mut *lock(&self.memory.uses);
        let free_afterwards = budget.saturating_sub(uses.bytes + bytes);
        let Some(batches) = uses.by_app.get_mut(&self.app).filter(|held| held.bytes + bytes <= free_afterwards) else {
            return false;
        };
        batches.waiting -= 1;
        batches.bytes += bytes;
        uses.bytes += bytes;
        self.bytes = Some(bytes);
        true
    }

    /// Gives back what a body of unknown length did not need.
    pub(super) fn shrink_to(&mut self, bytes: usize) {
        let Some(held) = self.bytes.as_mut().filter(|held| **held > bytes) else { return };
        let spare = std::mem::replace(held, bytes) - bytes;
        let mut uses = lock(&self.memory.uses);
        uses.bytes -= spare;
        if let Some(batches) = uses.by_app.get_mut(&self.app) {
            batches.bytes -= spare;
        }
        drop(uses);
        self.memory.freed.notify_waiters();
    }
}

impl Drop for BatchReservation {
    fn drop(&mut self) {
        self.shrink_to(0);
        let mut uses = lock(&self.memory.uses);
        let Some(batches) = uses.by_app.get_mut(&self.app) else { return };
        batches.count -= 1;
        batches.waiting -= usize::from(self.bytes.is_none());
        if batches.count == 0 {
            uses.by_app.remove(&self.app);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const LIMIT: usize = 8 << 20;

    async fn take_all(memory: &Arc<BatchMemory>, app: &str) -> Vec<BatchReservation> {
        let mut held = Vec::new();
        while let Ok(reservation) = memory.reserve(app, LIMIT, LIMIT, Duration::ZERO).await {
            held.push(reservation);
        }
        held
    }

    #[tokio::test]
    async fn each_greedy_app_leaves_room_for_the_next() {
        let memory = Arc::default();
        let held = [take_all(&memory, "a").await, take_all(&memory, "b").await, take_all(&memory, "c").await];
        assert_eq!(held.each_ref().map(Vec::len), [4, 2, 1]);
        assert!(memory.reserve("d", 1 << 20, LIMIT, Duration::ZERO).await.is_ok());
        drop(held);
        let uses = lock(&memory.uses);
        assert_eq!((uses.bytes, uses.by_app.len()), (0, 0));
    }

    #[tokio::test]
    async fn a_batch_waits_until_another_is_done() {
        let memory = Arc::default();
        let held = take_all(&memory, "a").await;
        let waiting = memory.reserve("a", LIMIT, LIMIT, Duration::from_secs(60));
        let (reserved, ()) = tokio::join!(biased; waiting, async { drop(held) });
        assert!(reserved.is_ok());
    }
}
