//! Slowing a source that guesses at clients' secrets, without letting it lock a client out.

use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{Mutex, MutexGuard};

use crate::oauth::error::{OAuthCode, OAuthError};
use crate::store::failure_counter::FailureCounter;
use crate::store::shared::SharedStore;
use crate::store::shared_recent::SharedRecentNames;

const FAILURES_PER_MINUTE: u32 = 30;
/// How long a sign-in counts as recent. A running client comes back every hour.
const SIGN_IN_MEMORY: Duration = Duration::from_secs(24 * 3600);
/// Sources are spread over this many locks.
const LOCKS: usize = 256;

/// The failures of each source, and the clients that each has lately signed in as.
pub(super) struct GuessLimit {
    failures: FailureCounter,
    sign_ins: SharedRecentNames,
    locks: [Mutex<()>; LOCKS],
    hasher: RandomState,
}

impl GuessLimit {
    pub(super) fn new(store: Arc<SharedStore>) -> Self {
        Self {
            failures: FailureCounter::new(Duration::from_secs(60), store.clone()),
            sign_ins: SharedRecentNames::new(SIGN_IN_MEMORY, store),
            locks: std::array::from_fn(|_| Mutex::default()),
            hasher: RandomState::new(),
        }
    }

    /// Waits until the source's last try is counted. Otherwise a burst would all be tried while the store is asked.
    pub(super) async fn turn(&self, source: &str) -> MutexGuard<'_, ()> {
        self.locks[self.hasher.hash_one(source) as usize % LOCKS].lock().await
    }

    /// Returns a test for the clients whose secret the source may try: any while it is under the limit, and then those
    /// that it has lately signed in as.
    pub(super) async fn open_clients<'a>(&'a self, source: &'a str) -> impl Fn(&str) -> bool + 'a {
        let is_over = self.failures.has_reached(source, FAILURES_PER_MINUTE).await;
        let only = if is_over { Some(self.sign_ins.of_group(source).await) } else { None };
        move |client| only.as_ref().is_none_or(|has_signed_in| has_signed_in(client))
    }

    pub(super) fn note_sign_in(&self, source: &str, client: &str) {
        self.sign_ins.add(source, client);
    }

    /// Counts a refusal if it was for a credential, and gives the error that the source is told.
    pub(super) async fn count(&self, source: &str, error: OAuthError) -> OAuthError {
        let is_guess = matches!(error.code, OAuthCode::InvalidClient | OAuthCode::InvalidGrant);
        if is_guess && !self.failures.count(source, FAILURES_PER_MINUTE).await {
            return OAuthCode::SlowDown.with_hint(format!("This address fails too often. {}", error.hint));
        }
        error
    }
}
