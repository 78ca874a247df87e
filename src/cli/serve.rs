//! `realmgate serve`, which runs the gateway until a signal stops it.

use std::time::Duration;

use super::error::{CliError, CliResult};
use super::input::{ConfigArg, Warnings};
use super::signals::{ControlSignal, Signals};
use crate::app::reload::{POLL_EVERY, Reloader};
use crate::app::server::Server;
use crate::app::systemd::Notifier;
use crate::listener::socket_activation::ActivatedSockets;
use crate::telemetry::log;

/// Run every role that the file configures. SIGHUP reloads, SIGUSR1 reopens the audit log, and SIGTERM drains
#[derive(clap::Args)]
#[command(after_help = "Set REALMGATE_LOG to error, warn, info or debug for less or more on stderr.")]
pub(crate) struct ServeArgs {
    #[command(flatten)]
    config: ConfigArg,
}

pub(super) fn run(args: ServeArgs) -> CliResult {
    let inherited = ActivatedSockets::from_environment().map_err(CliError::usage)?;
    log::start(tracing::Level::INFO);
    // Signals are caught before any port opens, so that an early SIGHUP does not kill the process.
    let signals = Signals::catch()?;
    let (reloader, loaded) = args.config.load(Warnings::Show)?;
    let server = Server::start_with(&loaded.startup, loaded.config, inherited).map_err(CliError::usage)?;
    for (kind, address) in &server.listeners {
        tracing::info!("{} listens on {address}", kind.name());
    }
    tracing::info!("realmgate {} started", env!("CARGO_PKG_VERSION"));
    until_stopped(server, reloader, &signals);
    Ok(())
}

/// Serves and reloads until a signal says to stop, and then drains.
pub(super) fn until_stopped(server: Server, mut reloader: Reloader, signals: &Signals) {
    let mut notifier = Notifier::default();
    let telemetry = server.state.telemetry.clone();
    loop {
        notifier.ready(&server.state);
        match signals.next(POLL_EVERY) {
            None => reloader.poll(&server.state),
            Some(ControlSignal::ReopenLog) => telemetry.audit.reopen(),
            Some(ControlSignal::Reload) => {
                notifier.reloading();
                telemetry.audit.reopen();
                reloader.reload(&server.state);
            }
            Some(ControlSignal::Stop) => break,
        }
    }
    notifier.stopping();
    tracing::info!("draining; a second signal stops at once");
    let is_hurried = || {
        let signal = signals.next(Duration::ZERO);
        if matches!(signal, Some(ControlSignal::ReopenLog | ControlSignal::Reload)) {
            telemetry.audit.reopen();
        }
        signal == Some(ControlSignal::Stop)
    };
    match server.drain(is_hurried) {
        0 => tracing::info!("stopped"),
        busy => tracing::warn!("stopped with {busy} connection(s) still busy"),
    }
}
