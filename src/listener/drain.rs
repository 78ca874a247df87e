//! Telling every connection of a group of listeners that the process is stopping.

use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Context, Poll};
use std::time::Duration;

use tokio::sync::Notify;
use tokio::sync::futures::OwnedNotified;

/// In a drain, a client that is about to send a request gets this long to do it, and is answered.
pub(super) const DRAIN_GRACE: Duration = Duration::from_millis(400);

/// The signal that a drain has begun.
#[derive(Default)]
pub(super) struct Drain {
    has_begun: AtomicBool,
    notify: Arc<Notify>,
}

impl Drain {
    pub(super) fn begin(&self) {
        self.has_begun.store(true, Ordering::SeqCst);
        self.notify.notify_waiters();
    }

    pub(super) fn has_begun(&self) -> bool {
        self.has_begun.load(Ordering::SeqCst)
    }

    /// A way for one task to wait for the drain.
    pub(super) fn watch(&self) -> DrainWatch<'_> {
        DrainWatch { drain: self, subscription: None }
    }
}

/// One task's wait for a drain.
///
/// It subscribes once and then only reads a flag. Polling a subscription takes a lock that all threads share.
pub(super) struct DrainWatch<'a> {
    drain: &'a Drain,
    subscription: Option<Pin<Box<OwnedNotified>>>,
}

impl DrainWatch<'_> {
    /// Ready once the drain has begun. Call it from one task only.
    pub(super) fn poll_begun(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        if self.subscription.is_none() {
            let subscription = self.subscription.insert(Box::pin(self.drain.notify.clone().notified_owned()));
            // The flag below tells the outcome.
            let _ = subscription.as_mut().poll(cx);
        }
        if self.drain.has_begun() { Poll::Ready(()) } else { Poll::Pending }
    }

    /// Waits until the drain has begun.
    pub(super) async fn begun(&mut self) {
        std::future::poll_fn(|cx| self.poll_begun(cx)).await;
    }
}
