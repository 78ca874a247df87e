//! What `serve` tells systemd. Without `NOTIFY_SOCKET`, nothing is sent.

use sd_notify::NotifyState;

use super::state::AppState;
use crate::validator::text::printable;

/// The sender of notices to systemd. It remembers the line that `systemctl status` shows.
#[derive(Default)]
pub(crate) struct Notifier {
    /// `None` while systemd waits to hear that we are ready.
    shown: Option<String>,
}

impl Notifier {
    /// Reports readiness, if the status has changed. A failed reload ends in readiness too, since the old settings still serve.
    pub(crate) fn ready(&mut self, state: &AppState) {
        let last = state.admin.last_reload();
        let status = match last.error {
            Some(error) => format!("serving the old settings, since a reload failed: {error}"),
            None if last.needs_restart.is_empty() => "serving".into(),
            None => format!("serving; a restart is needed to apply: {}", last.needs_restart.join(", ")),
        };
        if self.shown.as_ref() != Some(&status) {
            // A line break would begin another assignment, and systemd drops a message past 4 KiB.
            send(&[NotifyState::Ready, NotifyState::Status(&printable(&status, 300).replace('\n', " "))]);
            self.shown = Some(status);
        }
    }

    /// Reports that a reload has begun.
    pub(crate) fn reloading(&mut self) {
        // `Type=notify-reload` pairs the message with its signal by this time.
        let time = NotifyState::monotonic_usec_now().ok();
        send(&[NotifyState::Reloading].into_iter().chain(time).collect::<Vec<_>>());
        self.shown = None;
    }

    /// Reports that the server has begun to drain.
    pub(crate) fn stopping(self) {
        send(&[NotifyState::Stopping, NotifyState::Status("draining")]);
    }
}

fn send(states: &[NotifyState<'_>]) {
    if let Err(error) = sd_notify::notify(states) {
        tracing::warn!("cannot write to NOTIFY_SOCKET: {error}");
    }
}
