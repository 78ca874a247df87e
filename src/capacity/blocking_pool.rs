//! Work that is too slow for a thread that serves connections: signing, hashing, blocking calls.

use super::fair_queue::{FairQueue, Flow};

/// The length of the queue. At a millisecond each, the last in line waits about a second.
pub(super) const MAX_WAITING: usize = 1024;

/// A job did not run to its end: the queue was full, or its thread failed.
#[derive(Debug, thiserror::Error)]
#[error("too many jobs are waiting")]
pub(crate) struct Overloaded;

/// A limit on the jobs that run at once, with a bounded, fair queue before it.
pub(crate) struct BlockingPool(FairQueue);

impl BlockingPool {
    pub(crate) fn new(workers: usize) -> Self {
        Self(FairQueue::new(workers))
    }

    /// Runs a short job on this thread, for a runtime that does little else. It saves two thread switches.
    pub(crate) async fn run_here<T>(&self, flow: Flow, job: impl FnOnce() -> T) -> Result<T, Overloaded> {
        let _turn = self.0.enter(flow, MAX_WAITING).await.map_err(|_| Overloaded)?;
        // The runtime's other work goes first, so that it waits for one job and not for the whole queue.
        tokio::task::yield_now().await;
        Ok(job())
    }

    /// Runs the job on a blocking thread of the current runtime.
    pub(crate) async fn run<T: Send + 'static>(
        &self,
        flow: Flow,
        job: impl FnOnce() -> T + Send + 'static,
    ) -> Result<T, Overloaded> {
        let turn = self.0.enter(flow, MAX_WAITING).await.map_err(|_| Overloaded)?;
        // The job holds the turn, so a caller that leaves does not make room early.
        tokio::task::spawn_blocking(move || {
            let _turn = turn;
            job()
        })
        .await
        .map_err(|_| Overloaded)
    }
}
