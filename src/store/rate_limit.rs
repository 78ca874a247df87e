//! A rate limit in one process's memory.

use std::num::NonZeroU32;
use std::time::Duration;

use governor::clock::Clock;
use governor::middleware::StateInformationMiddleware;
use governor::{DefaultDirectRateLimiter, Quota};

/// A limit of `count` requests in each `period`, which may all come at once.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Rate {
    pub(crate) count: NonZeroU32,
    pub(crate) period: Duration,
}

/// A request that came after the budget was spent.
#[derive(Debug, thiserror::Error)]
#[error("the rate limit is reached for {retry_after} more second(s)")]
pub(crate) struct RateExceeded {
    /// The whole seconds until the next request may come, at least one.
    pub(crate) retry_after: u64,
}

impl RateExceeded {
    pub(super) fn after(wait: Duration) -> Self {
        Self { retry_after: (wait.as_secs_f64().ceil() as u64).max(1) }
    }
}

/// The budget of requests that one rate allows.
pub(crate) struct RateLimiter {
    pub(crate) rate: Rate,
    limiter: DefaultDirectRateLimiter<StateInformationMiddleware>,
}

impl RateLimiter {
    pub(crate) fn new(rate: Rate) -> Self {
        let quota = Quota::with_period(rate.period / rate.count.get()).unwrap_or(Quota::per_second(NonZeroU32::MAX));
        Self { rate, limiter: governor::RateLimiter::direct(quota.allow_burst(rate.count)).with_middleware() }
    }

    /// Returns a budget at a new rate, less what was spent of this one, so that a reload is no refill.
    pub(crate) fn changed_to(&self, rate: Rate) -> Self {
        let left = self.limiter.check().map_or(0, |state| state.remaining_burst_capacity() + 1);
        let spent = self.rate.count.get().saturating_sub(left);
        let next = Self::new(rate);
        if let Some(spent) = NonZeroU32::new(spent) {
            let _ = next.limiter.check_n(spent.min(rate.count));
        }
        next
    }

    /// Takes one request out of the budget.
    pub(crate) fn spend(&self) -> Result<(), RateExceeded> {
        let Err(not_until) = self.limiter.check() else { return Ok(()) };
        Err(RateExceeded::after(not_until.wait_time_from(self.limiter.clock().now())))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn per_day(count: u32) -> Rate {
        Rate { count: NonZeroU32::new(count).unwrap(), period: Duration::from_secs(86_400) }
    }

    #[test]
    fn a_new_rate_keeps_what_was_spent() {
        let limiter = RateLimiter::new(per_day(5));
        assert!((0..3).all(|_| limiter.spend().is_ok()));
        let raised = limiter.changed_to(per_day(10));
        assert_eq!((0..20).filter(|_| raised.spend().is_ok()).count(), 7);
    }
}
