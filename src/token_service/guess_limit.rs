//! Slowing a source that guesses at clients' secrets, without letting it lock a client out.

use std::time::Duration;

use crate::oauth::error::{OAuthCode, OAuthError};
use crate::store::failure_counter::FailureCounter;
use crate::store::recent::RecentNames;

const FAILURES_PER_MINUTE: u32 = 30;
/// How long a sign-in counts as recent. A running client comes back every hour.
const SIGN_IN_MEMORY: Duration = Duration::from_secs(24 * 3600);

/// The failures of each source, and the clients that each has lately signed in as.
pub(super) struct GuessLimit {
    failures: FailureCounter,
    sign_ins: RecentNames,
}

impl GuessLimit {
    pub(super) fn new() -> Self {
        Self { failures: FailureCounter::new(Duration::from_secs(60)), sign_ins: RecentNames::new(SIGN_IN_MEMORY) }
    }

    /// Whether the source is under the limit, or has lately signed in as this client.
    pub(super) fn may_try_secret(&self, source: &str, client: &str) -> bool {
        !self.failures.has_reached(source, FAILURES_PER_MINUTE) || self.sign_ins.contains(&pair(source, client))
    }

    pub(super) fn note_sign_in(&self, source: &str, client: &str) {
        self.sign_ins.add(&pair(source, client));
    }

    /// Counts a refusal if it was for a credential, and gives the error that the source is told.
    pub(super) fn count(&self, source: &str, error: OAuthError) -> OAuthError {
        let is_guess = matches!(error.code, OAuthCode::InvalidClient | OAuthCode::InvalidGrant);
        if is_guess && !self.failures.count(source, FAILURES_PER_MINUTE) {
            return OAuthCode::SlowDown.with_hint(format!("This address fails too often. {}", error.hint));
        }
        error
    }
}

fn pair(source: &str, client: &str) -> String {
    format!("{source} {client}")
}
