//! Idle connections to one backend address.

use std::sync::Mutex;
use std::time::{Duration, Instant};

use thread_local::ThreadLocal;

use crate::system::lock;
use crate::transport::stream::Http1Stream;

/// Below the 120 s after which IIS closes, and above the time that a client may idle.
const IDLE_TIMEOUT: Duration = Duration::from_secs(100);

/// What one thread keeps. More are closed, so that a past flood does not go on holding memory.
const MAX_IDLE: usize = 512;

/// Each thread keeps its own, since a connection wakes the thread that opened it. Only the sweep, once a second,
/// takes another thread's lock.
#[derive(Default)]
pub(super) struct IdlePool(ThreadLocal<Mutex<Vec<IdleConnection>>>);

struct IdleConnection {
    stream: Http1Stream,
    since: Instant,
}

impl IdleConnection {
    /// Anything to read between requests is a close, or bytes that must not answer the next caller.
    fn is_usable(&mut self, now: Instant) -> bool {
        now.saturating_duration_since(self.since) < IDLE_TIMEOUT && self.stream.is_quiet()
    }
}

impl IdlePool {
    /// The connection that was used last, so that those not needed grow old and close.
    pub(super) fn take(&self, now: Instant) -> Option<Http1Stream> {
        let mut idle = lock(self.0.get()?);
        loop {
            let mut connection = idle.pop()?;
            if connection.is_usable(now) {
                return Some(connection.stream);
            }
        }
    }

    pub(super) fn put(&self, stream: Http1Stream, now: Instant) {
        let mut idle = lock(self.0.get_or_default());
        if idle.len() < MAX_IDLE {
            idle.push(IdleConnection { stream, since: now });
        }
    }

    /// Closes the older half of each thread's connections, and returns how many that were.
    pub(super) fn close_older_half(&self) -> usize {
        let close = |idle: &Mutex<Vec<IdleConnection>>| {
            let mut idle = lock(idle);
            let count = idle.len().div_ceil(2);
            idle.drain(..count).count()
        };
        self.0.iter().map(close).sum()
    }

    /// Closes every thread's connections that are too old, or that the backend has closed.
    pub(super) fn sweep(&self) {
        let now = Instant::now();
        for idle in &self.0 {
            lock(idle).retain_mut(|connection| connection.is_usable(now));
        }
    }
}
