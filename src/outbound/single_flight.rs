//! Letting callers that come together share one attempt.

use std::time::Instant;

use tokio::sync::Mutex;

use super::policy::OutboundError;

/// One attempt at a time. Those who waited behind a failure share it, or each would wait out its own timeout.
#[derive(Default)]
pub(super) struct SingleFlight {
    /// With the moment when it ended.
    last_failure: Mutex<Option<(Instant, OutboundError)>>,
}

impl SingleFlight {
    /// Does the work, unless an attempt has failed since `waiting_since`.
    pub(super) async fn attempt<T>(
        &self,
        waiting_since: Instant,
        work: impl Future<Output = Result<T, OutboundError>>,
    ) -> Result<T, OutboundError> {
        let mut last_failure = self.last_failure.lock().await;
        if let Some((_, error)) = last_failure.as_ref().filter(|(ended, _)| *ended > waiting_since) {
            return Err(error.clone());
        }
        let outcome = work.await;
        *last_failure = outcome.as_ref().err().map(|error| (Instant::now(), error.clone()));
        outcome
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;
    use crate::validator::reason::Reason;

    #[tokio::test]
    async fn only_those_who_waited_share_a_failure() {
        let flight = SingleFlight::default();
        let earlier = Instant::now() - Duration::from_secs(1);
        let failure = async { Err::<(), _>(OutboundError::new(502, Reason::BackendUnreachable, "down")) };
        assert!(flight.attempt(earlier, failure).await.is_err());
        assert!(flight.attempt(earlier, async { Ok(()) }).await.is_err());
        assert!(flight.attempt(Instant::now(), async { Ok(()) }).await.is_ok());
    }
}
