//! Idle connections to one backend address.

use std::sync::Mutex;
use std::time::{Duration, Instant};

use thread_local::ThreadLocal;

use super::kerberos::tickets::TicketId;
use crate::system::lock;
use crate::transport::stream::Http1Stream;

/// Below the 120 s after which IIS closes, and above the time that a client may idle.
const IDLE_TIMEOUT: Duration = Duration::from_secs(100);

/// What one thread keeps. More are closed, so that a past flood does not go on holding memory.
const MAX_IDLE: usize = 512;

/// Each thread keeps its own, since a connection wakes the thread that opened it. Only the sweep, once a second,
/// takes another thread's lock.
#[derive(Default)]
pub(super) struct IdlePool {
    shared: IdleLists,
    /// Those that have carried a Kerberos login.
    of_users: IdleLists,
}

type IdleLists = ThreadLocal<Mutex<Vec<IdleConnection>>>;

struct IdleConnection {
    stream: Http1Stream,
    since: Instant,
    login: Option<UserLogin>,
}

/// The user whom a connection has carried. It serves nobody else.
#[derive(Clone, Copy)]
pub(crate) struct UserLogin {
    pub(crate) ticket: TicketId,
    /// The backend keeps the login, so the next request needs no token.
    pub(crate) is_kept: bool,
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
        let mut idle = lock(self.shared.get()?);
        loop {
            let mut connection = idle.pop()?;
            if connection.is_usable(now) {
                return Some(connection.stream);
            }
        }
    }

    pub(super) fn put(&self, stream: Http1Stream, now: Instant) {
        let mut idle = lock(self.shared.get_or_default());
        if idle.len() < MAX_IDLE {
            idle.push(IdleConnection { stream, since: now, login: None });
        }
    }

    /// The connection that this ticket signed in on last.
    pub(super) fn take_of(&self, ticket: TicketId, now: Instant) -> Option<(Http1Stream, UserLogin)> {
        let mut idle = lock(self.of_users.get()?);
        loop {
            let place =
                idle.iter().rposition(|connection| connection.login.is_some_and(|login| login.ticket == ticket))?;
            let mut connection = idle.remove(place);
            if connection.is_usable(now) {
                return Some((connection.stream, connection.login?));
            }
        }
    }

    /// Keeps a connection for its user. The oldest gives way, since its user may never come back.
    pub(super) fn put_of(&self, login: UserLogin, stream: Http1Stream, now: Instant) {
        let mut idle = lock(self.of_users.get_or_default());
        if idle.len() == MAX_IDLE {
            idle.remove(0);
        }
        idle.push(IdleConnection { stream, since: now, login: Some(login) });
    }

    /// Closes the older half of each thread's connections, and returns how many that were.
    pub(super) fn close_older_half(&self) -> usize {
        let close = |idle: &Mutex<Vec<IdleConnection>>| {
            let mut idle = lock(idle);
            let count = idle.len().div_ceil(2);
            idle.drain(..count).count()
        };
        self.shared.iter().chain(&self.of_users).map(close).sum()
    }

    /// Closes every thread's connections that are too old, or that the backend has closed.
    pub(super) fn sweep(&self) {
        let now = Instant::now();
        for idle in self.shared.iter().chain(&self.of_users) {
            lock(idle).retain_mut(|connection| connection.is_usable(now));
        }
    }
}
