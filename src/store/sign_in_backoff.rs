//! The pause after a domain has refused the gateway's own account.
//!
//! Each refusal counts toward the account's lockout. Without a pause, one replica with a stale password or keytab
//! would lock the account for all of them.

use std::time::{Duration, Instant};

const FIRST_PAUSE: Duration = Duration::from_secs(5 * 60);
/// Longer than the 30 minutes after which a domain usually forgets failures.
const LONGEST_PAUSE: Duration = Duration::from_secs(40 * 60);

/// When the next sign-in may be tried. By default that is at once.
#[derive(Default)]
pub(crate) struct SignInBackoff {
    last_refusal: Option<Instant>,
    pause: Duration,
}

impl SignInBackoff {
    /// How long the pause still lasts, if there is one.
    pub(crate) fn remaining(&self, now: Instant) -> Option<Duration> {
        (self.last_refusal? + self.pause).checked_duration_since(now)
    }

    /// Starts a pause. Only the first is short, so that the domain never counts more than two failures.
    pub(crate) fn refused(&mut self, now: Instant) {
        self.pause = if self.last_refusal.is_none() { FIRST_PAUSE } else { LONGEST_PAUSE };
        self.last_refusal = Some(now);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn from_the_second_pause_on_the_domain_forgets_each_failure() {
        let now = Instant::now();
        let mut backoff = SignInBackoff::default();
        assert_eq!(backoff.remaining(now), None);
        let minutes = [(); 3].map(|()| {
            backoff.refused(now);
            backoff.remaining(now).unwrap().as_secs() / 60
        });
        assert_eq!(minutes, [5, 40, 40]);
        assert_eq!(backoff.remaining(now + LONGEST_PAUSE * 2), None);
    }
}
