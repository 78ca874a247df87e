//! How the calls to a server that the gateway depends on are going, for the status, the alerts and the metrics.

use std::fmt::Display;
use std::sync::Mutex;

use crate::system::{clock, lock};

/// The health of one such service.
pub(crate) struct ServiceHealth {
    /// Its name in the status and in metrics, such as `directory`.
    pub(crate) name: &'static str,
    pub(crate) address: String,
    state: Mutex<ServiceState>,
}

/// What the calls so far came to.
#[derive(Clone, Default)]
pub(crate) struct ServiceState {
    /// In Unix seconds.
    pub(crate) last_success: Option<i64>,
    /// Present if the last call failed.
    pub(crate) error: Option<String>,
    /// The calls since the metrics last took them.
    pub(crate) successes: u64,
    pub(crate) failures: u64,
}

impl ServiceHealth {
    pub(crate) fn new(name: &'static str, address: String) -> Self {
        Self { name, address, state: Mutex::default() }
    }

    /// Notes the outcome of a call, and logs a change. An answer that refuses a user is a success here.
    pub(crate) fn report<T>(&self, outcome: &Result<T, impl Display>) {
        let mut state = lock(&self.state);
        match outcome {
            Ok(_) => {
                if state.error.take().is_some() {
                    tracing::info!("the {} is available again", in_words(self.name));
                }
                state.last_success = Some(clock::now());
                state.successes += 1;
            }
            Err(error) => {
                if state.error.replace(error.to_string()).is_none() {
                    tracing::warn!("the {} is not available: {error}", in_words(self.name));
                }
                state.failures += 1;
            }
        }
    }

    pub(crate) fn state(&self) -> ServiceState {
        lock(&self.state).clone()
    }

    /// Returns the state, and starts its counts again from zero.
    pub(crate) fn take_counts(&self) -> ServiceState {
        let mut state = lock(&self.state);
        let taken = state.clone();
        state.successes = 0;
        state.failures = 0;
        taken
    }
}

/// A service's name as a sentence has it.
pub(crate) fn in_words(name: &str) -> &str {
    match name {
        "kdc" => "KDC",
        "broker_directory" => "broker's directory",
        "collector" => "collector of traces",
        name => name,
    }
}
