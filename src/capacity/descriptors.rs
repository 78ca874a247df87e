//! The budget of file descriptors for sockets, to clients and to backends alike.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;

use rustix::process::{Resource, getrlimit};
use tokio::time::Instant;

use super::counter::{Counter, CounterPermit};
use crate::system::lock;

/// Kept out of the budget for what is not counted: reloads, name lookups, fetching keys and tokens, and LDAP.
const SPARE: usize = 32;
/// Connections that are only told of an overload get this fraction of all descriptors, up to a most.
const SHED_FRACTION: usize = 32;
const MAX_SHED: usize = 256;
/// However low the system's limit is, so much is tried.
const MIN_BUDGET: usize = 16;
/// How long to wait for idle connections to close, and how often to look and to ask for more of them.
const MAX_WAIT: Duration = Duration::from_secs(1);
const LOOK_EVERY: Duration = Duration::from_millis(1);
const RECLAIM_EVERY: Duration = Duration::from_millis(10);

/// The kinds of sockets that do no work, in the order in which they give way.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum IdleKind {
    /// Clients that have shown no verified token.
    Anonymous,
    /// Connections to backends.
    Pooled,
    /// Clients of any kind.
    AnyClient,
}

/// A holder of sockets that do no work.
pub(crate) trait IdleSockets: Send + Sync {
    /// Closes some of this kind, now or soon. Returns `false` if it has none.
    fn close_some(&self, kind: IdleKind) -> bool;
}

/// What a socket is for.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum SocketUse {
    /// A new client. These leave an eighth of the budget, so that the requests of those who are in can go on.
    Client,
    /// A backend, a health check or the admin listener.
    Work,
}

/// Every descriptor is in use, and no connection is idle.
#[derive(Debug, thiserror::Error)]
#[error("{}", Self::HINT)]
pub(crate) struct NoDescriptor;

impl NoDescriptor {
    /// The cause and the fix, for the operator.
    pub(crate) const HINT: &str = "The gateway itself is out of file descriptors. Raise its limit on open files (LimitNOFILE, ulimit -n), or add a replica.";
}

/// The descriptors that sockets may have, and how many they have.
pub(crate) struct DescriptorBudget {
    sockets: Counter,
    budget: AtomicUsize,
    shed_budget: AtomicUsize,
    /// What was open when serving began: listeners, logs, and the threads' pollers.
    fixed: AtomicUsize,
    holders: Mutex<Vec<Weak<dyn IdleSockets>>>,
    /// When the holders were last asked, and whether they had any.
    last_reclaim: Mutex<Option<(Instant, bool)>>,
}

impl DescriptorBudget {
    pub(crate) fn new() -> Self {
        let budget = Self {
            sockets: Counter::default(),
            budget: AtomicUsize::default(),
            shed_budget: AtomicUsize::default(),
            fixed: AtomicUsize::default(),
            holders: Mutex::default(),
            last_reclaim: Mutex::default(),
        };
        budget.count_fixed();
        budget
    }

    /// Counts the descriptors that are open now and are no sockets of the budget. Call it once all threads run.
    pub(crate) fn count_fixed(&self) {
        let open = std::fs::read_dir("/dev/fd").map_or(SPARE, Iterator::count);
        self.fixed.store(open.saturating_sub(self.in_use()), Ordering::Relaxed);
        self.read_system_limit();
    }

    /// Follows the process's limit on open files, which `prlimit` can change while it runs.
    pub(crate) fn read_system_limit(&self) {
        let allowed = getrlimit(Resource::Nofile).current.and_then(|limit| u32::try_from(limit).ok());
        let allowed = allowed.unwrap_or(u32::MAX) as usize;
        let shed = (allowed / SHED_FRACTION).clamp(1, MAX_SHED);
        let budget = allowed.saturating_sub(self.fixed.load(Ordering::Relaxed) + SPARE + shed);
        self.budget.store(budget.max(MIN_BUDGET), Ordering::Relaxed);
        self.shed_budget.store(shed, Ordering::Relaxed);
    }

    /// Adds a holder of idle sockets.
    pub(crate) fn add_holder(&self, holder: &Arc<impl IdleSockets + 'static>) {
        let holder = Arc::downgrade(holder);
        lock(&self.holders).push(holder);
    }

    pub(crate) fn budget(&self) -> usize {
        self.budget.load(Ordering::Relaxed)
    }

    pub(crate) fn in_use(&self) -> usize {
        self.sockets.held()
    }

    /// How many connections may be open only to be told of an overload.
    pub(crate) fn shed_budget(&self) -> usize {
        self.shed_budget.load(Ordering::Relaxed)
    }

    /// How many requests may be in flight. With two sockets each, they leave a quarter of the budget to new clients.
    pub(crate) fn max_requests(&self) -> usize {
        self.budget() / 8 * 3
    }

    /// The right to one more socket. If there is none, idle connections are closed for it.
    pub(crate) async fn take(&self, usage: SocketUse) -> Result<CounterPermit, NoDescriptor> {
        let began = Instant::now();
        loop {
            if let Some(permit) = self.try_take(usage) {
                return Ok(permit);
            }
            if began.elapsed() > MAX_WAIT || !self.reclaim() {
                return Err(NoDescriptor);
            }
            // A pool closes its connections at once, and a client's task takes a moment.
            if let Some(permit) = self.try_take(usage) {
                return Ok(permit);
            }
            tokio::time::sleep(LOOK_EVERY).await;
        }
    }

    /// Has idle connections closed, and tells whether there were any. Callers that come together share one round.
    pub(crate) fn reclaim(&self) -> bool {
        let mut last = lock(&self.last_reclaim);
        if let Some((_, had_any)) = last.filter(|(time, _)| time.elapsed() < RECLAIM_EVERY) {
            return had_any;
        }
        let holders: Vec<_> = lock(&self.holders).iter().filter_map(Weak::upgrade).collect();
        let mut kinds = [IdleKind::Anonymous, IdleKind::Pooled, IdleKind::AnyClient].into_iter();
        let has_any = kinds.any(|kind| holders.iter().any(|holder| holder.close_some(kind)));
        *last = Some((Instant::now(), has_any));
        has_any
    }

    fn try_take(&self, usage: SocketUse) -> Option<CounterPermit> {
        let budget = self.budget();
        self.sockets.take(if usage == SocketUse::Client { budget - budget / 8 } else { budget })
    }
}
