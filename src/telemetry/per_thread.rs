//! A value that each thread has its own copy of, so that requests on different threads never wait for each other.

use std::sync::{Mutex, MutexGuard};

use thread_local::ThreadLocal;

use crate::system::lock;

/// One shard for each thread that has asked for one. A shard's lock is taken by its thread, and rarely by a reader.
/// When a thread ends, its shard stays, and goes to the next new thread.
#[derive(Default)]
pub(super) struct PerThread<T: Send>(ThreadLocal<CacheAligned<T>>);

/// A shard that shares no cache line with its neighbours.
#[derive(Default)]
#[repr(align(128))]
struct CacheAligned<T>(Mutex<T>);

impl<T: Default + Send> PerThread<T> {
    /// Locks the calling thread's shard.
    pub(super) fn local(&self) -> MutexGuard<'_, T> {
        lock(&self.0.get_or_default().0)
    }

    /// Locks each shard as the iterator reaches it, always in the same order.
    pub(super) fn shards(&self) -> impl Iterator<Item = MutexGuard<'_, T>> {
        self.0.iter().map(|shard| lock(&shard.0))
    }
}

/// Runs each job on a thread of its own, one after the other. Every thread lives to the end, and so keeps its shard.
#[cfg(test)]
pub(super) fn on_separate_threads<J: Send>(jobs: impl IntoIterator<Item = J>, run: impl Fn(J) + Sync) {
    let end = Mutex::new(());
    std::thread::scope(|scope| {
        let _running = lock(&end);
        for job in jobs {
            let (done, wait) = std::sync::mpsc::channel();
            let run = &run;
            let end = &end;
            scope.spawn(move || {
                run(job);
                done.send(()).unwrap();
                drop(lock(end));
            });
            wait.recv().unwrap();
        }
    });
}
