//! The diagnostics that the server prints on stderr.

use std::fs::File;
use std::io::{self, Write};
use std::os::fd::AsFd;
use std::sync::Arc;
use std::thread::{self, ThreadId};
use std::time::Duration;

use tracing::Level;
use tracing::level_filters::LevelFilter;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::fmt::writer::BoxMakeWriter;
use tracing_subscriber::layer::SubscriberExt;

use super::writer::{BackgroundWriter, LineOutput, WriterOptions};

const MAX_BUFFERED: usize = 256 << 10;
/// How long the main thread waits for its line to be written, before stderr counts as stuck.
const WRITE_TIMEOUT: Duration = Duration::from_secs(1);

/// Starts printing diagnostics at the level that the environment asks for, or else at `default`.
///
/// Only this crate's events are shown, at any level: Pingora and h2 print whole requests, tokens included.
pub(crate) fn start(default: Level) {
    let asked = ["REALMGATE_LOG", "RUST_LOG"].into_iter().find_map(|name| parse_level(&std::env::var(name).ok()?));
    let filter = Targets::new().with_target("realmgate", asked.unwrap_or(default.into()));
    let writer = match BufferedStderr::start() {
        Ok(buffered) => BoxMakeWriter::new(Arc::new(buffered)),
        Err(_) => BoxMakeWriter::new(io::stderr),
    };
    let lines = tracing_subscriber::fmt::layer().with_writer(writer).with_target(false).log_internal_errors(false);
    // `init` would also forward the `log` crate's records.
    let _ = tracing::subscriber::set_global_default(tracing_subscriber::registry().with(lines).with(filter));
}

/// Finds this crate's level in `debug`, or in a list such as `warn,realmgate=debug`.
fn parse_level(setting: &str) -> Option<LevelFilter> {
    let items = || setting.split(',').map(str::trim).filter(|item| !item.is_empty());
    let for_this_crate = items().find_map(|item| item.strip_prefix("realmgate=")?.parse().ok());
    for_this_crate.or_else(|| items().find_map(|item| item.parse().ok()))
}

/// Stderr, written from another thread. It is often the same pipe as the audit log, and when nobody
/// reads that pipe, saying so must not hang the listeners.
struct BufferedStderr {
    writer: BackgroundWriter,
    /// The thread that started the log, which serves no request.
    main_thread: ThreadId,
}

impl BufferedStderr {
    fn start() -> io::Result<Self> {
        let stderr = StderrFile(io::stderr().as_fd().try_clone_to_owned()?.into());
        let options = WriterOptions { thread_name: "log", capacity: MAX_BUFFERED, pause: Duration::ZERO };
        BackgroundWriter::start(stderr, options).map(|writer| Self { writer, main_thread: thread::current().id() })
    }
}

impl Write for &BufferedStderr {
    /// Only the main thread waits while stderr flows, so that the last line before an exit is not lost.
    /// A failure is ignored, since there is nowhere left to report it.
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        let is_queued = self.writer.append(|buffer| buffer.extend_from_slice(line)).is_ok();
        if is_queued && thread::current().id() == self.main_thread {
            let _ = self.writer.flush(WRITE_TIMEOUT);
        }
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// A second descriptor for stderr. A write that blocks on it does not hold the standard library's lock.
struct StderrFile(File);

impl LineOutput for StderrFile {
    fn write_lines(&mut self, lines: &[u8]) {
        let _ = self.0.write_all(lines);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_level_for_this_crate_wins_over_a_general_one() {
        assert_eq!(parse_level("debug"), Some(LevelFilter::DEBUG));
        assert_eq!(parse_level("warn, realmgate=trace"), Some(LevelFilter::TRACE));
        assert_eq!(parse_level("h2=trace,warn"), Some(LevelFilter::WARN));
        assert_eq!(parse_level("h2=trace"), None);
        assert_eq!(parse_level(""), None);
    }
}
