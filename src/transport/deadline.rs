//! A deadline that moves with every request, and costs nothing to move.

use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use tokio::time::{Instant, Sleep};

/// A moment to give up at. Its timer is never later than the moment, and is set again only when it fires early.
pub(crate) struct Deadline {
    at: Instant,
    timer: Pin<Box<Sleep>>,
}

impl Deadline {
    pub(crate) fn new(at: Instant) -> Self {
        Self { at, timer: Box::pin(tokio::time::sleep_until(at)) }
    }

    /// Moves the deadline to this moment.
    pub(crate) fn set(&mut self, at: Instant) {
        self.at = at;
    }

    /// Moves the deadline to this long from now.
    pub(crate) fn set_after(&mut self, time: Duration) {
        self.at = Instant::now() + time;
    }

    /// Brings the deadline forward to this long from now, unless it is sooner already.
    pub(crate) fn shorten_to(&mut self, time: Duration) {
        self.at = self.at.min(Instant::now() + time);
    }

    /// Ready once the deadline has passed.
    pub(crate) fn poll_expired(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        if self.at < self.timer.deadline() {
            self.timer.as_mut().reset(self.at);
        }
        loop {
            ready!(self.timer.as_mut().poll(cx));
            if self.timer.deadline() >= self.at {
                return Poll::Ready(());
            }
            self.timer.as_mut().reset(self.at);
        }
    }
}
