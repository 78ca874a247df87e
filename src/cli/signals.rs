//! The signals that reload and stop a running gateway, and reopen its audit log.

use std::io;
use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::time::Duration;

use tokio::runtime::{Builder, Runtime};
use tokio::signal::unix::{SignalKind, signal};

use super::error::CliError;
use crate::system::lock;

/// What a signal asks for, the most urgent first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum ControlSignal {
    Stop,
    ReopenLog,
    Reload,
}

/// The signals that have not been acted on.
#[derive(Default)]
struct PendingSignals {
    signals: Mutex<Vec<ControlSignal>>,
    arrived: Condvar,
}

impl PendingSignals {
    /// Reloads that pile up are one reload. Only stops are counted, since a second one hurries the first.
    fn add(&self, signal: ControlSignal) {
        let mut signals = lock(&self.signals);
        let most = if signal == ControlSignal::Stop { 2 } else { 1 };
        if signals.iter().filter(|other| **other == signal).count() < most {
            signals.push(signal);
            signals.sort();
            self.arrived.notify_one();
        }
    }

    fn next(&self, timeout: Duration) -> Option<ControlSignal> {
        let waited = self.arrived.wait_timeout_while(lock(&self.signals), timeout, |signals| signals.is_empty());
        let (mut signals, _) = waited.unwrap_or_else(PoisonError::into_inner);
        (!signals.is_empty()).then(|| signals.remove(0))
    }
}

/// The signals that have arrived, and the thread that waits for more.
pub(super) struct Signals {
    pending: Arc<PendingSignals>,
    _runtime: Runtime,
}

/// The signal handlers could not be installed.
#[derive(Debug, thiserror::Error)]
#[error("cannot catch signals: {0}")]
pub(super) struct SignalsNotCaught(#[from] io::Error);

impl From<SignalsNotCaught> for CliError {
    fn from(error: SignalsNotCaught) -> Self {
        Self::failed(error)
    }
}

impl Signals {
    /// Installs the handlers, which stay until the process ends.
    pub(super) fn catch() -> Result<Self, SignalsNotCaught> {
        let runtime = Builder::new_multi_thread().worker_threads(1).thread_name("signals").enable_io().build()?;
        let pending = Arc::new(PendingSignals::default());
        let meanings = [
            (SignalKind::hangup(), ControlSignal::Reload),
            (SignalKind::user_defined1(), ControlSignal::ReopenLog),
            (SignalKind::terminate(), ControlSignal::Stop),
            (SignalKind::interrupt(), ControlSignal::Stop),
        ];
        for (kind, meaning) in meanings {
            let mut stream = runtime.block_on(async { signal(kind) })?;
            let pending = pending.clone();
            runtime.spawn(async move {
                while stream.recv().await.is_some() {
                    pending.add(meaning);
                }
            });
        }
        // SIGXFSZ is caught and never read, so that a file-size limit fails a write and does not end the process.
        let file_too_large = SignalKind::from_raw(rustix::process::Signal::XFSZ.as_raw());
        drop(runtime.block_on(async { signal(file_too_large) })?);
        Ok(Self { pending, _runtime: runtime })
    }

    /// The most urgent signal that has come, or that comes within `timeout`.
    pub(super) fn next(&self, timeout: Duration) -> Option<ControlSignal> {
        self.pending.next(timeout)
    }
}

#[cfg(test)]
mod tests {
    use super::ControlSignal::*;
    use super::*;

    #[test]
    fn reloads_are_merged_and_a_stop_goes_first() {
        let pending = PendingSignals::default();
        [Reload, Reload, ReopenLog, Reload, Stop, Stop, Stop].into_iter().for_each(|signal| pending.add(signal));
        let order: Vec<_> = std::iter::from_fn(|| pending.next(Duration::ZERO)).collect();
        assert_eq!(order, [Stop, Stop, ReopenLog, Reload]);
    }
}
