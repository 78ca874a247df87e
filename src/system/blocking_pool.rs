//! Work that is too slow for a thread that serves connections: signing, hashing, blocking calls.

use std::sync::Arc;

use tokio::sync::Semaphore;

/// The default length of the queue. At a millisecond each, the last in line waits about a second.
const MAX_WAITING: usize = 1024;

/// A job did not run to its end: the queue was full, or its thread failed.
#[derive(Debug, thiserror::Error)]
#[error("too many jobs are waiting")]
pub(crate) struct Overloaded;

/// A limit on the jobs that run at once, with a bounded queue before it.
pub(crate) struct BlockingPool {
    /// One permit for each job that runs or waits.
    admitted: Semaphore,
    /// One permit for each job that runs.
    workers: Arc<Semaphore>,
}

impl BlockingPool {
    pub(crate) fn new(workers: usize) -> Self {
        Self::with_room(workers, MAX_WAITING)
    }

    /// Makes a pool in whose queue at most `waiting` jobs fit.
    pub(crate) fn with_room(workers: usize, waiting: usize) -> Self {
        Self { admitted: Semaphore::new(workers + waiting), workers: Arc::new(Semaphore::new(workers)) }
    }

    /// Runs a short job on this thread, for a runtime that does little else. It saves two thread switches.
    pub(crate) async fn run_here<T>(&self, job: impl FnOnce() -> T) -> Result<T, Overloaded> {
        let _admission = self.admitted.try_acquire().map_err(|_| Overloaded)?;
        let _worker = self.workers.acquire().await.map_err(|_| Overloaded)?;
        // The runtime's other work goes first, so that it waits for one job and not for the whole queue.
        tokio::task::yield_now().await;
        Ok(job())
    }

    /// Runs the job on a blocking thread of the current runtime.
    pub(crate) async fn run<T: Send + 'static>(
        &self,
        job: impl FnOnce() -> T + Send + 'static,
    ) -> Result<T, Overloaded> {
        let _admission = self.admitted.try_acquire().map_err(|_| Overloaded)?;
        let worker = self.workers.clone().acquire_owned().await.map_err(|_| Overloaded)?;
        // The job holds the permit, so a caller that leaves does not make room early.
        tokio::task::spawn_blocking(move || {
            let _worker = worker;
            job()
        })
        .await
        .map_err(|_| Overloaded)
    }
}
