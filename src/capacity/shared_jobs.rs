//! Slow work that several callers may want at once, such as a search: it runs once, and serves all who wait.

use std::hash::Hash;
use std::sync::{Arc, Mutex, Weak};

use foldhash::HashMap;
use tokio::runtime::Handle;
use tokio::sync::watch;

use super::blocking_pool::{MAX_WAITING, Overloaded};
use super::fair_queue::{FairQueue, Flow};
use crate::system::lock;

/// A limit on the jobs that run at once, with a bounded, fair queue before it, and at most one job for each key.
///
/// Each caller queues in its own flow, and the first whose turn comes starts the job. So nobody waits behind another
/// flow's backlog, merely because that flow asked first.
pub(crate) struct SharedJobs<K: Hash + Eq, V> {
    queue: FairQueue,
    runtime: Handle,
    jobs: JobTable<K, V>,
}

type JobTable<K, V> = Arc<Mutex<HashMap<K, Weak<SharedJob<K, V>>>>>;

/// One job. It leaves the table when it has ended, or when nobody waits for its start.
struct SharedJob<K: Hash + Eq, V> {
    key: K,
    table: JobTable<K, V>,
    stage: watch::Sender<JobStage<V>>,
}

enum JobStage<V> {
    Queued,
    Running,
    /// It has no value if the work panicked.
    Done(Option<V>),
}

impl<K, V> SharedJobs<K, V>
where
    K: Hash + Eq + Clone + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
{
    /// The jobs run on `runtime`.
    pub(crate) fn new(concurrency: usize, runtime: Handle) -> Self {
        Self { queue: FairQueue::new(concurrency), runtime, jobs: Arc::default() }
    }

    /// Returns the result of the job for this key. `work` runs only if no other caller's does, and then to its end,
    /// whoever leaves.
    pub(crate) async fn run(
        &self,
        key: &K,
        flow: Flow,
        work: impl Future<Output = V> + Send + 'static,
    ) -> Result<V, Overloaded> {
        let job = self.job(key);
        let mut stage = job.stage.subscribe();
        let turn = tokio::select! {
            biased;
            _ = stage.wait_for(|stage| !matches!(stage, JobStage::Queued)) => None,
            turn = self.queue.enter(flow, MAX_WAITING) => Some(turn.map_err(|_| Overloaded)?),
        };
        if let Some(turn) = turn.filter(|_| job.start()) {
            let job = job.clone();
            self.runtime.spawn(async move {
                let _turn = turn;
                let value = tokio::spawn(work).await.ok();
                job.leave_table();
                job.stage.send_replace(JobStage::Done(value));
            });
        }
        match stage.wait_for(|stage| matches!(stage, JobStage::Done(_))).await.as_deref() {
            Ok(JobStage::Done(Some(value))) => Ok(value.clone()),
            _ => Err(Overloaded),
        }
    }

    fn job(&self, key: &K) -> Arc<SharedJob<K, V>> {
        let mut jobs = lock(&self.jobs);
        if let Some(job) = jobs.get(key).and_then(Weak::upgrade) {
            return job;
        }
        let stage = watch::Sender::new(JobStage::Queued);
        let job = Arc::new(SharedJob { key: key.clone(), table: self.jobs.clone(), stage });
        jobs.insert(key.clone(), Arc::downgrade(&job));
        job
    }
}

impl<K: Hash + Eq, V> SharedJob<K, V> {
    /// Marks it as running, and tells whether this call was the one to do so.
    fn start(&self) -> bool {
        self.stage.send_if_modified(|stage| {
            let is_first = matches!(stage, JobStage::Queued);
            if is_first {
                *stage = JobStage::Running;
            }
            is_first
        })
    }

    /// A later job with the same key keeps its place.
    fn leave_table(&self) {
        let mut jobs = lock(&self.table);
        if jobs.get(&self.key).is_some_and(|job| std::ptr::eq(job.as_ptr(), self)) {
            jobs.remove(&self.key);
        }
    }
}

impl<K: Hash + Eq, V> Drop for SharedJob<K, V> {
    fn drop(&mut self) {
        self.leave_table();
    }
}

#[cfg(test)]
mod tests {
    use tokio::sync::Semaphore;
    use tokio::task::{JoinSet, yield_now};

    use super::*;

    /// Queues these jobs behind one that hangs, and returns the keys in the order in which they then ran.
    async fn order_of(calls: &[(&'static str, u32)]) -> Vec<u32> {
        let jobs = Arc::new(SharedJobs::new(1, Handle::current()));
        let gate = Arc::new(Semaphore::new(0));
        let ran = Arc::new(Mutex::new(Vec::new()));
        let mut callers = JoinSet::new();
        for &(flow, key) in [("first", 0)].iter().chain(calls) {
            let (jobs, gate, ran) = (jobs.clone(), gate.clone(), ran.clone());
            let work = async move {
                gate.acquire().await.unwrap().forget();
                lock(&ran).push(key);
                key
            };
            callers.spawn(async move { assert_eq!(jobs.run(&key, Flow::of(flow), work).await.unwrap(), key) });
            yield_now().await;
        }
        gate.add_permits(100);
        callers.join_all().await;
        assert!(lock(&jobs.jobs).is_empty());
        lock(&ran).split_off(1)
    }

    #[tokio::test]
    async fn one_job_serves_all_who_wait() {
        assert_eq!(order_of(&[("a", 0), ("a", 1), ("b", 1), ("a", 1)]).await, [1]);
    }

    #[tokio::test]
    async fn a_flow_does_not_wait_behind_anothers_backlog_for_a_key_that_both_want() {
        assert_eq!(order_of(&[("a", 1), ("a", 2), ("a", 3), ("a", 4), ("b", 4)]).await, [1, 4, 2, 3]);
    }
}
