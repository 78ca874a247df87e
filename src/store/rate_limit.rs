//! Rate limits. There is one for each configured app, so their memory is bounded by the configuration.

use std::num::NonZeroU32;
use std::time::Duration;

use governor::clock::Clock;
use governor::middleware::StateInformationMiddleware;
use governor::{DefaultDirectRateLimiter, Quota};

/// `count` requests in each `period`, which may all come at once.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Rate {
    pub(crate) count: NonZeroU32,
    pub(crate) period: Duration,
}

pub(crate) struct RateLimiter {
    pub(crate) rate: Rate,
    limiter: DefaultDirectRateLimiter<StateInformationMiddleware>,
}

impl RateLimiter {
    pub(crate) fn new(rate: Rate) -> Self {
        let quota = Quota::with_period(rate.period / rate.count.get()).unwrap_or(Quota::per_second(NonZeroU32::MAX));
        Self { rate, limiter: governor::RateLimiter::direct(quota.allow_burst(rate.count)).with_middleware() }
    }

    /// A budget at a new rate, less what was spent of this one: a reload is no refill.
    pub(crate) fn changed_to(&self, rate: Rate) -> Self {
        let left = self.limiter.check().map_or(0, |state| state.remaining_burst_capacity() + 1);
        let (next, spent) = (Self::new(rate), self.rate.count.get().saturating_sub(left));
        if let Some(spent) = NonZeroU32::new(spent) {
            let _ = next.limiter.check_n(spent.min(rate.count));
        }
        next
    }

    /// `Err` holds the whole seconds until the next request may come.
    pub(crate) fn spend(&self) -> Result<(), u64> {
        let wait = |until: governor::NotUntil<_>| until.wait_time_from(self.limiter.clock().now());
        self.limiter.check().map(drop).map_err(|until| (wait(until).as_secs_f64().ceil() as u64).max(1))
    }
}
