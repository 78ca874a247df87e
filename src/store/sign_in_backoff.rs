//! The pause after a domain has refused the gateway's own account.
//!
//! Each refusal counts toward the account's lockout. Without a pause, one replica with a stale password or keytab
//! would lock the account for all of them.

use std::time::{Duration, Instant};

/// Longer than the 30 minutes after which a domain usually forgets failures. The directory and Kerberos may use one
/// account, and each pauses for itself, so even one earlier try could reach a low lockout threshold.
const LONG_PAUSE: Duration = Duration::from_secs(40 * 60);
const SHORT_PAUSE: Duration = Duration::from_secs(5 * 60);

/// When the next sign-in may be tried. By default that is at once.
#[derive(Default)]
pub(crate) struct SignInBackoff {
    until: Option<Instant>,
}

impl SignInBackoff {
    /// How long the pause still lasts, if there is one.
    pub(crate) fn remaining(&self, now: Instant) -> Option<Duration> {
        self.until?.checked_duration_since(now)
    }

    /// Starts the pause after a refusal that the domain may have counted, such as of a wrong password.
    pub(crate) fn refused(&mut self, now: Instant) {
        self.until = Some(now + LONG_PAUSE);
    }

    /// Starts the pause after a refusal that does not count toward a lockout, such as of a locked account.
    pub(crate) fn refused_without_counting(&mut self, now: Instant) {
        self.until = Some(now + SHORT_PAUSE);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_domain_forgets_each_counted_failure_before_the_next() {
        let now = Instant::now();
        let mut backoff = SignInBackoff::default();
        assert_eq!(backoff.remaining(now), None);
        backoff.refused(now);
        assert!(backoff.remaining(now + Duration::from_secs(30 * 60)).is_some());
        assert_eq!(backoff.remaining(now + LONG_PAUSE * 2), None);
        backoff.refused_without_counting(now);
        assert_eq!(backoff.remaining(now), Some(SHORT_PAUSE));
    }
}
