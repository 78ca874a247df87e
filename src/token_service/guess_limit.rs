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

    /// Runs `decide` with a test for the clients whose secret the source may try, and counts a refusal.
    ///
    /// It may try any while it is under the limit, and always those that it has lately signed in as. So a running
    /// client, or one with an assertion, waits for no store.
    pub(super) async fn guard<T>(
        &self,
        source: &str,
        mut decide: impl FnMut(&mut dyn FnMut(&str) -> bool) -> Result<T, OAuthError>,
    ) -> Result<T, OAuthError> {
        let mut is_stranger = false;
        let mut decided = decide(&mut |client| {
            is_stranger = !self.sign_ins.is_here(source, client);
            !is_stranger
        });
        // Held until the try is counted. Otherwise a burst would all be tried while the store is asked.
        let turn;
        if is_stranger {
            turn = self.turn_while_under_limit(source).await;
            let only = if turn.is_none() { Some(self.sign_ins.of_group(source).await) } else { None };
            decided = decide(&mut |client| only.as_ref().is_none_or(|has_signed_in| has_signed_in(client)));
        }
        match decided {
            Ok(granted) => Ok(granted),
            Err(error) => Err(self.count(source, error).await),
        }
    }

    /// A source that is over the limit takes no turn, so that its flood delays nobody who shares its lock.
    async fn turn_while_under_limit(&self, source: &str) -> Option<MutexGuard<'_, ()>> {
        if self.failures.has_reached(source, FAILURES_PER_MINUTE).await {
            return None;
        }
        let turn = self.locks[self.hasher.hash_one(source) as usize % LOCKS].lock().await;
        (!self.failures.has_reached(source, FAILURES_PER_MINUTE).await).then_some(turn)
    }

    pub(super) fn note_sign_in(&self, source: &str, client: &str) {
        self.sign_ins.add(source, client);
    }

    /// Counts a refusal if it was for a credential, and gives the error that the source is told.
    async fn count(&self, source: &str, error: OAuthError) -> OAuthError {
        let is_guess = matches!(error.code, OAuthCode::InvalidClient | OAuthCode::InvalidGrant);
        if is_guess && !self.failures.count(source, FAILURES_PER_MINUTE).await {
            return OAuthCode::SlowDown.with_hint(format!("This address fails too often. {}", error.hint));
        }
        error
    }
}
