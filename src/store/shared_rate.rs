//! A rate that all replicas share. Each leases a little of the budget ahead, so that a busy app does not wait for the store.

use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use tokio::sync::Notify;

use super::rate_limit::{Rate, RateExceeded, RateLimiter};
use super::shared::SharedStore;
use crate::system::lock;

/// All replicas together lease this part of a budget at once. With the next lease ahead, they hold under a tenth.
const LEASED_PART: u32 = 20;
/// An app whose requests are closer together than this has its next lease fetched ahead.
const BUSY_INTERVAL: Duration = Duration::from_secs(1);

/// A leaky bucket that holds what was spent, so that a changed rate is no refill. It goes by the store's clock.
/// Arguments: the count, the period in milliseconds, how many are wanted, how many were spent without the store, the id
/// of the bucket that this replica knows, and what it has put in that one. A bucket with another id is charged for
/// that, so that a store which comes back empty is no refill.
/// Answer: how many are granted; if that is fewer, the milliseconds until there is one more; and the bucket's id.
const LEASE: &str = "
    local count, period, wanted = tonumber(ARGV[1]), tonumber(ARGV[2]), tonumber(ARGV[3])
    local time = redis.call('TIME')
    local now = time[1] * 1000 + time[2] / 1000
    local state = redis.call('HMGET', KEYS[1], 'spent', 'at', 'id')
    local id = state[3] or string.format('%.3f', now)
    local forgotten = id == ARGV[5] and 0 or tonumber(ARGV[6])
    local drained = math.max(0, now - (tonumber(state[2]) or now)) * count / period
    local spent = math.max(0, math.min(count, tonumber(state[1]) or 0) - drained)
    spent = math.min(count, spent + tonumber(ARGV[4]) + forgotten)
    local granted = math.min(wanted, math.floor(count - spent))
    spent = spent + granted
    redis.call('HSET', KEYS[1], 'spent', spent, 'at', string.format('%.3f', now), 'id', id)
    redis.call('PEXPIRE', KEYS[1], math.ceil(period))
    return {granted, granted < wanted and math.ceil((spent + 1 - count) * period / count) or 0, id}";

/// The budget of requests that one rate allows: in the store, or without one in memory.
pub(crate) struct SharedRate {
    /// Its name in the store.
    name: String,
    store: Arc<SharedStore>,
    /// The whole budget, for a process with no store.
    whole: RateLimiter,
    lease: Mutex<Lease>,
    lease_ended: Notify,
}

/// What this replica holds of the shared budget.
#[derive(Default)]
struct Lease {
    left: u32,
    /// Until when the store has nothing more.
    empty_until: Option<Instant>,
    is_being_fetched: bool,
    /// The requests that wait for it.
    waiting: u32,
    last_request: Option<Instant>,
    /// This replica's share, for while the store is down. It is always charged, so that an outage is no refill.
    own_share: Option<RateLimiter>,
    /// What was spent while the store was down. The next lease tells the store what is left of it.
    unreported: Spending,
    /// What this replica has put in the store's bucket, and that bucket's id.
    reported: Spending,
    bucket_id: String,
}

/// A number of requests that drains as a budget does.
#[derive(Clone, Copy, Default)]
struct Spending(Option<(f64, Instant)>);

impl Spending {
    fn add(&mut self, count: f64, rate: Rate, now: Instant) {
        // Never more than a whole budget, so that all has drained by the time that the store's bucket expires.
        self.0 = Some(((self.left(rate, now) + count).min(rate.count.get().into()), now));
    }

    fn left(self, rate: Rate, now: Instant) -> f64 {
        let Some((spent, at)) = self.0 else { return 0.0 };
        (spent - (now - at).div_duration_f64(rate.period) * f64::from(rate.count.get())).max(0.0)
    }
}

impl SharedRate {
    /// A budget at this rate, less what was spent of the `previous` one.
    pub(crate) fn new(name: String, rate: Rate, store: Arc<SharedStore>, previous: Option<&Self>) -> Self {
        let whole = previous.map_or_else(|| RateLimiter::new(rate), |previous| previous.whole.changed_to(rate));
        let mut lease = Lease::default();
        if let Some(previous) = previous {
            let now = Instant::now();
            let mut old = lock(&previous.lease);
            lease.own_share = old.own_share.take();
            lease.bucket_id = old.bucket_id.clone();
            lease.reported.add(old.reported.left(previous.rate(), now), rate, now);
        }
        Self { name, store, whole, lease: Mutex::new(lease), lease_ended: Notify::new() }
    }

    pub(crate) fn rate(&self) -> Rate {
        self.whole.rate
    }

    /// Takes one request out of the budget. It waits for the store only if nothing is leased.
    pub(crate) async fn spend(self: &Arc<Self>) -> Result<(), RateExceeded> {
        if !self.store.is_configured() {
            return self.whole.spend();
        }
        loop {
            // Made first, so that a lease which ends meanwhile is not missed.
            let lease_ended = self.lease_ended.notified();
            if let Some(outcome) = self.try_spend() {
                return outcome;
            }
            lease_ended.await;
        }
    }

    /// Gives `None` if the request must wait for the lease that is being fetched.
    fn try_spend(self: &Arc<Self>) -> Option<Result<(), RateExceeded>> {
        let now = Instant::now();
        let replicas = self.store.replicas();
        let batch = (self.rate().count.get() / LEASED_PART / replicas).max(1);
        let mut lease = lock(&self.lease);
        let is_busy = lease.last_request.is_some_and(|last| now < last + BUSY_INTERVAL);
        let empty_for = lease.empty_until.and_then(|until| until.checked_duration_since(now));
        if lease.left > 0 {
            lease.left -= 1;
            lease.last_request = Some(now);
            let _ = self.own_share(&mut lease).spend();
            if is_busy && lease.left <= batch / 2 && empty_for.is_none() {
                self.fetch(&mut lease, batch);
            }
            Some(Ok(()))
        } else if !self.store.is_usable() {
            Some(self.own_share(&mut lease).spend().inspect(|()| lease.unreported.add(1.0, self.share(), now)))
        } else if let Some(wait) = empty_for {
            Some(Err(RateExceeded::after(wait)))
        } else {
            lease.waiting += 1;
            self.fetch(&mut lease, batch);
            None
        }
    }

    fn share(&self) -> Rate {
        Rate { count: self.store.own_share(self.rate().count.get()), ..self.rate() }
    }

    fn own_share<'a>(&self, lease: &'a mut Lease) -> &'a RateLimiter {
        let share = self.share();
        let limiter = lease.own_share.get_or_insert_with(|| RateLimiter::new(share));
        if limiter.rate != share {
            *limiter = limiter.changed_to(share);
        }
        limiter
    }

    /// Starts to fetch a lease, unless that is under way.
    fn fetch(self: &Arc<Self>, lease: &mut Lease, batch: u32) {
        if std::mem::replace(&mut lease.is_being_fetched, true) {
            return;
        }
        let budget = self.clone();
        let unreported = std::mem::take(&mut lease.unreported).left(self.share(), Instant::now());
        let reported = lease.reported.left(self.rate(), Instant::now());
        let bucket_id = lease.bucket_id.clone();
        self.store.spawn(async move {
            let Rate { count, period } = budget.rate();
            let wanted = batch.max(lock(&budget.lease).waiting);
            let answer = budget.store.ask::<(u32, u64, String)>(|store| {
                store
                    .script(LEASE, &budget.name)
                    .arg(count.get())
                    .arg(period.as_secs_f64() * 1000.0)
                    .arg(wanted)
                    .arg(unreported)
                    .arg(bucket_id)
                    .arg(reported)
                    .take()
            });
            let answer = answer.await;
            let mut lease = lock(&budget.lease);
            let (granted, wait) = if let Some((granted, wait, bucket_id)) = answer {
                lease.reported.add(unreported + f64::from(granted), budget.rate(), Instant::now());
                lease.bucket_id = bucket_id;
                (granted, wait)
            } else {
                lease.unreported.add(unreported, budget.share(), Instant::now());
                (0, 0)
            };
            lease.left = lease.left.saturating_add(granted);
            lease.empty_until = (wait > 0).then(|| Instant::now() + period.min(Duration::from_millis(wait)));
            lease.is_being_fetched = false;
            lease.waiting = 0;
            budget.lease_ended.notify_waiters();
        });
    }
}
