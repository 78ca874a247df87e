//! The threads that serve a group's connections.

use std::io;
use std::sync::Arc;

use tokio::runtime::{Builder, Handle, Runtime};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, oneshot};

use crate::capacity::counter::{Counter, CounterPermit};

/// How much nicer than the process a thread of low priority is. When the cores are full, it gets a third of the time.
const LOW_PRIORITY: i32 = 5;
/// How many tasks a busy thread runs before it looks for new events. Tokio's 61 would split the bursts of writes.
const TASKS_PER_POLL: u32 = 512;
/// How many accepted connections may wait for their thread to begin on them.
const MAX_UNSTARTED: usize = 32;

/// How a group's threads share its work.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Scheduling {
    /// Each connection stays on one thread, with that thread's own poller, timers and backend connections. So a
    /// request takes no lock that other threads want, and wakes no other thread.
    ThreadPerCore,
    /// Any thread takes any task, at a lower priority. For work that computes more than it waits, such as signing.
    SharedAtLowPriority,
}

/// One runtime, with the count of its connections.
struct Worker {
    handle: Handle,
    connections: Counter,
}

/// The runtimes of one group.
pub(super) struct Workers {
    first: Worker,
    others: Vec<Worker>,
    unstarted: Arc<Semaphore>,
}

/// Counts a connection as not yet started. Its task drops this when it first runs.
pub(super) struct UnstartedPermit {
    _permit: Option<OwnedSemaphorePermit>,
}

impl Workers {
    /// Starts `threads` threads. They run until the returned runtimes are stopped.
    pub(super) fn start(name: &str, threads: usize, scheduling: Scheduling) -> io::Result<(Self, Vec<RunningRuntime>)> {
        let mut runtimes = Vec::new();
        let mut start = || {
            let (handle, runtime) = match scheduling {
                Scheduling::ThreadPerCore => start_on_own_thread(name)?,
                Scheduling::SharedAtLowPriority => start_shared(name, threads)?,
            };
            runtimes.push(runtime);
            io::Result::Ok(Worker { handle, connections: Counter::default() })
        };
        let count = if scheduling == Scheduling::ThreadPerCore { threads } else { 1 };
        let first = start()?;
        let others = (1..count).map(|_| start()).collect::<Result<_, _>>()?;
        Ok((Self { first, others, unstarted: Arc::new(Semaphore::new(MAX_UNSTARTED)) }, runtimes))
    }

    /// The runtime that accepts connections.
    pub(super) fn first(&self) -> &Handle {
        &self.first.handle
    }

    /// Waits until the threads can take one more connection. Further clients stay in the listening socket's queue.
    ///
    /// Without this, a flood could be accepted faster than a thread reads. A good caller's connection would then become
    /// the oldest and be evicted, with its whole request still unread.
    pub(super) async fn ready(&self) -> UnstartedPermit {
        // The semaphore is never closed.
        UnstartedPermit { _permit: self.unstarted.clone().acquire_owned().await.ok() }
    }

    /// The runtime with the fewest connections, and a permit that counts one more there.
    pub(super) fn least_busy(&self) -> (&Handle, CounterPermit) {
        let load = |worker: &Worker| worker.connections.held();
        let worker =
            self.others.iter().fold(&self.first, |least, other| if load(other) < load(least) { other } else { least });
        (&worker.handle, worker.connections.take_unlimited())
    }
}

/// A runtime whose threads run until it is stopped.
pub(super) enum RunningRuntime {
    /// Its thread ends when this sender is dropped.
    OwnThread(oneshot::Sender<()>),
    Shared(Runtime),
}

impl RunningRuntime {
    /// Has all its tasks dropped. It does not wait, since a blocking call to another server may take its whole deadline.
    pub(super) fn stop(self) {
        match self {
            Self::OwnThread(sender) => drop(sender),
            Self::Shared(runtime) => runtime.shutdown_background(),
        }
    }
}

/// This scheduler runs tasks strictly in turn, so the responses of one HTTP/2 connection gather and leave in one write.
fn start_on_own_thread(name: &str) -> io::Result<(Handle, RunningRuntime)> {
    let runtime =
        Builder::new_current_thread().event_interval(TASKS_PER_POLL).thread_name(name).enable_all().build()?;
    let handle = runtime.handle().clone();
    let (sender, stopped) = oneshot::channel::<()>();
    std::thread::Builder::new().name(name.into()).spawn(move || {
        // Nothing is ever sent.
        let _ = runtime.block_on(stopped);
        runtime.shutdown_background();
    })?;
    Ok((handle, RunningRuntime::OwnThread(sender)))
}

fn start_shared(name: &str, threads: usize) -> io::Result<(Handle, RunningRuntime)> {
    let mut builder = Builder::new_multi_thread();
    // Only Linux keeps a nice value for each thread.
    if cfg!(target_os = "linux") {
        let nice = rustix::process::getpriority_process(None).unwrap_or(0) + LOW_PRIORITY;
        builder.on_thread_start(move || {
            // At the usual priority the thread still does its work.
            let _ = rustix::process::setpriority_process(None, nice);
        });
    }
    let runtime = builder.worker_threads(threads).thread_name(name).enable_all().build()?;
    Ok((runtime.handle().clone(), RunningRuntime::Shared(runtime)))
}

#[cfg(test)]
mod tests {
    use std::pin::pin;
    use std::task::{Context, Waker};

    use super::*;

    #[tokio::test]
    async fn no_more_connections_are_taken_until_a_thread_begins_on_one() {
        let (workers, _runtimes) = Workers::start("test", 2, Scheduling::ThreadPerCore).unwrap();
        let mut unstarted = Vec::new();
        for _ in 0..MAX_UNSTARTED {
            unstarted.push(workers.ready().await);
        }
        let mut next = pin!(workers.ready());
        let mut cx = Context::from_waker(Waker::noop());
        assert!(next.as_mut().poll(&mut cx).is_pending());
        unstarted.pop();
        assert!(next.as_mut().poll(&mut cx).is_ready());
    }
}
