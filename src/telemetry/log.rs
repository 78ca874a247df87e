//! Diagnostics on stderr.

use std::fs::File;
use std::io::{self, Write};
use std::os::fd::AsFd;
use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::time::Duration;

use tracing::Level;
use tracing::level_filters::LevelFilter;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::fmt::writer::BoxMakeWriter;
use tracing_subscriber::layer::SubscriberExt;

use crate::system::lock;

const MAX_BUFFERED: usize = 256 << 10;
/// How long a line's author waits for it to be written, before stderr counts as stuck.
const PATIENCE: Duration = Duration::from_secs(1);

/// Only our own events are shown, at any level: Pingora and h2 print whole requests, tokens included.
pub(crate) fn start(default: Level) {
    let asked = ["REALMGATE_LOG", "RUST_LOG"].into_iter().find_map(|name| level(&std::env::var(name).ok()?));
    let filter = Targets::new().with_target("realmgate", asked.unwrap_or(default.into()));
    let writer = Relay::start().map_or_else(|_| BoxMakeWriter::new(io::stderr), BoxMakeWriter::new);
    let lines = tracing_subscriber::fmt::layer().with_writer(writer).with_target(false).log_internal_errors(false);
    // Not `init`, which would also forward the `log` crate's records.
    let _ = tracing::subscriber::set_global_default(tracing_subscriber::registry().with(lines).with(filter));
}

/// Our level in `debug`, or in a list such as `warn,realmgate=debug`.
fn level(setting: &str) -> Option<LevelFilter> {
    let items = || setting.split(',').map(str::trim).filter(|item| !item.is_empty());
    let own = items().find_map(|item| item.strip_prefix("realmgate=")?.parse().ok());
    own.or_else(|| items().find_map(|item| item.parse().ok()))
}

/// Writes from a thread of its own. Stderr is often the same pipe as the audit log, and when nobody
/// reads it, saying so must not hang the listeners.
#[derive(Default)]
struct Relay {
    state: Mutex<State>,
    changed: Condvar,
}

#[derive(Default)]
struct State {
    lines: Vec<u8>,
    taken: u64,
    written: u64,
    stuck: bool,
}

impl Relay {
    fn start() -> io::Result<Arc<Self>> {
        let (relay, file) = (Arc::new(Self::default()), io::stderr().as_fd().try_clone_to_owned()?.into());
        let own = relay.clone();
        std::thread::Builder::new().name("log".into()).spawn(move || own.run(file))?;
        Ok(relay)
    }

    fn run(&self, mut file: File) {
        loop {
            let waiting = self.changed.wait_while(lock(&self.state), |state| state.lines.is_empty());
            let mut state = waiting.unwrap_or_else(PoisonError::into_inner);
            let (lines, taken) = (std::mem::take(&mut state.lines), state.taken);
            drop(state);
            let _ = file.write_all(&lines);
            let mut state = lock(&self.state);
            state.written = taken;
            state.stuck &= !state.lines.is_empty();
            self.changed.notify_all();
        }
    }
}

impl Write for &Relay {
    /// Waits while stderr flows, so that the last line before an exit is not lost.
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        let mut state = lock(&self.state);
        if state.lines.len() < MAX_BUFFERED {
            state.lines.extend_from_slice(line);
            state.taken += 1;
            self.changed.notify_all();
            let ours = state.taken;
            let waiting =
                self.changed.wait_timeout_while(state, PATIENCE, |state| state.written < ours && !state.stuck);
            let (mut state, wait) = waiting.unwrap_or_else(PoisonError::into_inner);
            state.stuck |= wait.timed_out();
        }
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
