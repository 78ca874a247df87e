//! The threads that serve a group's connections.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use tokio::runtime::{Builder, Handle, Runtime};

use super::connection::ConnectionPermit;

/// How much nicer than the process a thread of low priority is. When the cores are full, it gets a third of the time.
const LOW_PRIORITY: i32 = 5;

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
    connections: Arc<AtomicUsize>,
}

/// The runtimes of one group.
pub(super) struct Workers {
    first: Worker,
    others: Vec<Worker>,
}

impl Workers {
    /// Starts `threads` threads. They run until the returned runtimes are dropped.
    pub(super) fn start(name: &str, threads: usize, scheduling: Scheduling) -> io::Result<(Self, Vec<Runtime>)> {
        let (runtime_count, threads_each) =
            if scheduling == Scheduling::ThreadPerCore { (threads, 1) } else { (1, threads) };
        let mut runtimes = Vec::new();
        let mut start = || {
            let runtime = runtime(name, threads_each, scheduling)?;
            let worker = Worker { handle: runtime.handle().clone(), connections: Arc::default() };
            runtimes.push(runtime);
            io::Result::Ok(worker)
        };
        let first = start()?;
        let others = (1..runtime_count).map(|_| start()).collect::<Result<_, _>>()?;
        Ok((Self { first, others }, runtimes))
    }

    /// The runtime that accepts connections.
    pub(super) fn first(&self) -> &Handle {
        &self.first.handle
    }

    /// The runtime with the fewest connections, and a permit that counts one more there.
    pub(super) fn least_busy(&self) -> (&Handle, Option<ConnectionPermit>) {
        let load = |worker: &Worker| worker.connections.load(Ordering::Relaxed);
        let worker =
            self.others.iter().fold(&self.first, |least, other| if load(other) < load(least) { other } else { least });
        (&worker.handle, ConnectionPermit::take(&worker.connections, usize::MAX))
    }
}

fn runtime(name: &str, threads: usize, scheduling: Scheduling) -> io::Result<Runtime> {
    let mut builder = Builder::new_multi_thread();
    // Only Linux keeps a nice value for each thread.
    if scheduling == Scheduling::SharedAtLowPriority && cfg!(target_os = "linux") {
        let nice = rustix::process::getpriority_process(None).unwrap_or(0) + LOW_PRIORITY;
        builder.on_thread_start(move || {
            // At the usual priority the thread still does its work.
            let _ = rustix::process::setpriority_process(None, nice);
        });
    }
    builder.worker_threads(threads).thread_name(name).enable_all().build()
}
