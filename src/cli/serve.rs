//! `realmgate serve`.

use std::sync::mpsc::{self, Receiver, RecvTimeoutError};

use tokio::runtime::{Builder, Runtime};
use tokio::signal::unix::{SignalKind, signal};

use super::input::ConfigArg;
use super::{CliError, CliResult};
use crate::app::reload::{POLL_EVERY, Reloader};
use crate::app::server::Server;
use crate::app::systemd::Notifier;
use crate::listener::socket_activation::ActivatedSockets;
use crate::telemetry::log;

/// Run every role that the file configures. SIGHUP reloads, and SIGTERM drains
#[derive(clap::Args)]
#[command(after_help = "Set REALMGATE_LOG to error, warn, info or debug for less or more on stderr.")]
pub(crate) struct ServeArgs {
    #[command(flatten)]
    config: ConfigArg,
}

pub(crate) fn run(args: ServeArgs) -> CliResult {
    let inherited = ActivatedSockets::from_environment().map_err(CliError::Usage)?;
    log::start(tracing::Level::INFO);
    // Before any port opens, so that an early SIGHUP does not kill the process.
    let signals = Signals::catch()?;
    let (reloader, loaded) = args.config.load(true)?;
    let server = Server::start_with(&loaded.startup, loaded.config, inherited).map_err(CliError::Usage)?;
    for (purpose, address) in &server.listeners {
        tracing::info!("{} listens on {address}", purpose.name());
    }
    tracing::info!("realmgate {} started", env!("CARGO_PKG_VERSION"));
    until_stopped(server, reloader, &signals);
    Ok(())
}

pub(crate) fn until_stopped(server: Server, mut reloader: Reloader, signals: &Signals) {
    let mut notifier = Notifier::default();
    loop {
        notifier.ready(&server.state);
        match signals.received.recv_timeout(POLL_EVERY) {
            Err(RecvTimeoutError::Timeout) => reloader.poll(&server.state),
            Ok(Signal::Reload) => {
                notifier.reloading();
                server.state.telemetry.audit.reopen();
                reloader.reload(&server.state, true);
            }
            Ok(Signal::Stop) | Err(RecvTimeoutError::Disconnected) => break,
        }
    }
    notifier.stopping();
    tracing::info!("draining; a second signal stops at once");
    match server.drain(|| signals.received.try_recv() == Ok(Signal::Stop)) {
        0 => tracing::info!("stopped"),
        cut => tracing::warn!("stopped with {cut} connection(s) still busy"),
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Signal {
    Reload,
    Stop,
}

pub(crate) struct Signals {
    received: Receiver<Signal>,
    _runtime: Runtime,
}

impl Signals {
    pub(crate) fn catch() -> Result<Self, CliError> {
        let catch = || {
            let runtime = Builder::new_multi_thread().worker_threads(1).thread_name("signals").enable_io().build()?;
            let (sender, received) = mpsc::channel();
            let kinds = [
                (SignalKind::hangup(), Signal::Reload),
                (SignalKind::terminate(), Signal::Stop),
                (SignalKind::interrupt(), Signal::Stop),
            ];
            for (kind, meaning) in kinds {
                let (mut stream, sender) = (runtime.block_on(async { signal(kind) })?, sender.clone());
                runtime.spawn(async move { while stream.recv().await.is_some() && sender.send(meaning).is_ok() {} });
            }
            // Caught and unread, so that a file-size limit fails a write and does not end the process.
            drop(runtime.block_on(async { signal(SignalKind::from_raw(SIGXFSZ)) })?);
            std::io::Result::Ok(Self { received, _runtime: runtime })
        };
        catch().map_err(|error| CliError::Failed(format!("cannot catch signals: {error}")))
    }
}

/// The same on Linux for x86-64 and Arm, and on the BSDs.
const SIGXFSZ: i32 = 25;
