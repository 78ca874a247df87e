//! The rate limit on wrong passwords, for each device and each user.

use crate::store::failure_counter::FailureCounter;
use crate::validator::identity::fold;

const FAILURES_PER_DEVICE: u32 = 30;
const FAILURES_PER_USER: u32 = 50;
/// One device reaches this before the user's own limit, so it cannot lock a user out of the others.
const FAILURES_PER_USER_ON_DEVICE: u32 = 10;

/// A password attempt that is counted as a failure beforehand, so that parallel guesses count too.
pub(super) struct PasswordAttempt<'a> {
    failures: &'a FailureCounter,
    /// The names of the counters that it has raised.
    counted: Vec<String>,
}

impl<'a> PasswordAttempt<'a> {
    /// Counts an attempt against every limit, or against none if one of them is reached.
    pub(super) fn reserve(failures: &'a FailureCounter, device_id: &str, upn: &str) -> Option<Self> {
        let user = fold::aggressive(upn.trim());
        let limits = [
            (format!("device {device_id}"), FAILURES_PER_DEVICE),
            (format!("both {device_id} {user}"), FAILURES_PER_USER_ON_DEVICE),
            (format!("user {user}"), FAILURES_PER_USER),
        ];
        let mut attempt = Self { failures, counted: Vec::new() };
        for (name, limit) in limits {
            if !failures.count_blocking(&name, limit) {
                attempt.refund();
                return None;
            }
            attempt.counted.push(name);
        }
        Some(attempt)
    }

    /// Whether the device may try nothing more, whichever user it names.
    pub(super) fn is_device_spent(failures: &FailureCounter, device_id: &str) -> bool {
        failures.has_reached_blocking(&format!("device {device_id}"), FAILURES_PER_DEVICE)
    }

    /// Takes the attempt back, since it was no wrong guess.
    pub(super) fn refund(self) {
        for name in &self.counted {
            self.failures.refund_blocking(name);
        }
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    fn admitted_guesses(failures: &FailureCounter, device: &str, user: &str) -> usize {
        (0..100).filter_map(|_| PasswordAttempt::reserve(failures, device, user)).count()
    }

    #[test]
    fn one_device_cannot_lock_a_user_out_of_another() {
        let failures = FailureCounter::new(Duration::from_secs(3600), Default::default());
        assert_eq!(admitted_guesses(&failures, "laptop", "jane"), 10);
        assert_eq!(admitted_guesses(&failures, "laptop", " JANE "), 0);
        assert_eq!(admitted_guesses(&failures, "laptop", "joe"), 10, "refused attempts cost the device nothing");
        assert_eq!(admitted_guesses(&failures, "phone", "jane"), 10);
    }

    #[test]
    fn a_right_password_costs_nothing() {
        let failures = FailureCounter::new(Duration::from_secs(3600), Default::default());
        for _ in 0..100 {
            PasswordAttempt::reserve(&failures, "laptop", "jane").unwrap().refund();
        }
        assert_eq!(admitted_guesses(&failures, "laptop", "jane"), 10);
    }
}
