//! The relay's idle connections to one backend address. Pingora's pool costs a task and a system
//! call for each reuse; this one looks only at what the runtime already knows.

use std::pin::Pin;
use std::sync::Mutex;
use std::task::{Context, Waker};
use std::time::Instant;

use pingora::protocols::Stream;
use tokio::io::{AsyncRead, ReadBuf};

use super::backend::IDLE_TIMEOUT;
use crate::system::lock;

/// It never holds more than were once in use together.
#[derive(Default)]
pub(crate) struct IdlePool(Mutex<Vec<(Stream, Instant)>>);

impl IdlePool {
    /// The one used last, so that those not needed grow old and close.
    pub(crate) fn take(&self, now: Instant) -> Option<Stream> {
        loop {
            let (mut stream, since) = lock(&self.0).pop()?;
            if is_usable(&mut stream, since, now) {
                return Some(stream);
            }
        }
    }

    pub(crate) fn put(&self, stream: Stream, now: Instant) {
        lock(&self.0).push((stream, now));
    }

    pub(crate) fn close_the_stale(&self) {
        let now = Instant::now();
        lock(&self.0).retain_mut(|(stream, since)| is_usable(stream, *since, now));
    }
}

/// Anything to read between requests is a close, or bytes that must not answer the next caller.
fn is_usable(stream: &mut Stream, since: Instant, now: Instant) -> bool {
    let (mut context, mut byte) = (Context::from_waker(Waker::noop()), [0]);
    // Unconstrained, or a task that has used up its turn would see every socket as quiet.
    let read = std::future::poll_fn(|context| Pin::new(&mut *stream).poll_read(context, &mut ReadBuf::new(&mut byte)));
    now.saturating_duration_since(since) < IDLE_TIMEOUT
        && std::pin::pin!(tokio::task::unconstrained(read)).poll(&mut context).is_pending()
}
