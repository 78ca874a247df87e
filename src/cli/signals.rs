//! The signals that reload and stop a running gateway.

use std::io;
use std::sync::mpsc::{self, Receiver};

use tokio::runtime::{Builder, Runtime};
use tokio::signal::unix::{SignalKind, signal};

use super::error::CliError;

/// What a signal asks for.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum ControlSignal {
    Reload,
    Stop,
}

/// The signals that have arrived, and the thread that waits for more.
pub(super) struct Signals {
    pub(super) received: Receiver<ControlSignal>,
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
        let (sender, received) = mpsc::channel();
        let meanings = [
            (SignalKind::hangup(), ControlSignal::Reload),
            (SignalKind::terminate(), ControlSignal::Stop),
            (SignalKind::interrupt(), ControlSignal::Stop),
        ];
        for (kind, meaning) in meanings {
            let mut stream = runtime.block_on(async { signal(kind) })?;
            let sender = sender.clone();
            runtime.spawn(async move { while stream.recv().await.is_some() && sender.send(meaning).is_ok() {} });
        }
        // SIGXFSZ is caught and never read, so that a file-size limit fails a write and does not end the process.
        let file_too_large = SignalKind::from_raw(rustix::process::Signal::XFSZ.as_raw());
        drop(runtime.block_on(async { signal(file_too_large) })?);
        Ok(Self { received, _runtime: runtime })
    }
}
