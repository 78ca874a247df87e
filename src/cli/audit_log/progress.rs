//! A line on the terminal that shows how far the logs have been read.

use std::io::{self, IsTerminal, Write};
use std::time::{Duration, Instant};

const INTERVAL: Duration = Duration::from_millis(200);
const ERASE_LINE: &str = "\r\x1b[K";

/// Writes nothing unless stderr is a terminal, and nothing for work that is over at once.
pub(crate) struct ProgressLine {
    /// The size of all files, unless one is a pipe.
    total: Option<u64>,
    next_update: Option<Instant>,
    is_shown: bool,
}

impl ProgressLine {
    pub(super) fn new(total: Option<u64>) -> Self {
        let is_wanted = io::stderr().is_terminal() && std::env::var_os("TERM").is_none_or(|term| term != "dumb");
        Self { total, next_update: is_wanted.then(|| Instant::now() + INTERVAL), is_shown: false }
    }

    pub(super) fn update(&mut self, bytes: u64, records: u64) {
        if self.next_update.is_none_or(|time| Instant::now() < time) {
            return;
        }
        self.next_update = Some(Instant::now() + INTERVAL);
        self.is_shown = true;
        let share = self.total.map(|total| format!("{}%, ", (bytes * 100 / total.max(1)).min(100)));
        let _ = write!(io::stderr(), "{ERASE_LINE}Reading: {}{records} records", share.unwrap_or_default());
    }

    /// Makes room for other output.
    pub(crate) fn erase(&mut self) {
        if std::mem::take(&mut self.is_shown) {
            let _ = write!(io::stderr(), "{ERASE_LINE}");
        }
    }
}

impl Drop for ProgressLine {
    fn drop(&mut self) {
        self.erase();
    }
}
