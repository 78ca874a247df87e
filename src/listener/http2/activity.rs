//! What an HTTP/2 connection is doing, which decides when it is idle.

use std::sync::{Arc, Mutex};

use tokio::time::Instant;

use crate::listener::settings::Limits;
use crate::system::lock;

/// Half of HTTP/2's first window. A client that is sent less has no reason to ask for more.
const DOWNLOAD_THRESHOLD: usize = 32 << 10;

/// Shared by one connection, its transport and its streams.
#[derive(Default)]
pub(super) struct Activity(Mutex<Counts>);

#[derive(Default)]
struct Counts {
    open_streams: usize,
    last_stream_closed: Option<Instant>,
    writes: u64,
    is_write_blocked: bool,
    sent_since_download: usize,
    /// When a download last moved. The kernel may still hold megabytes of it.
    last_download: Option<Instant>,
}

/// Counts one stream as open while it lives.
pub(super) struct OpenStream(Arc<Activity>);

impl Drop for OpenStream {
    fn drop(&mut self) {
        let mut counts = lock(&self.0.0);
        counts.open_streams -= 1;
        if counts.open_streams == 0 {
            counts.last_stream_closed = Some(Instant::now());
        }
    }
}

impl Activity {
    pub(super) fn open_stream(self: &Arc<Self>) -> OpenStream {
        lock(&self.0).open_streams += 1;
        OpenStream(self.clone())
    }

    /// Whether no stream has been opened so far.
    pub(super) fn is_new(&self) -> bool {
        let counts = lock(&self.0);
        counts.open_streams == 0 && counts.last_stream_closed.is_none()
    }

    /// Notes a write of this many bytes, or with `None` one that has to wait.
    pub(super) fn note_write(&self, written: Option<usize>) {
        let mut counts = lock(&self.0);
        counts.writes += 1;
        counts.is_write_blocked = written.is_none();
        counts.sent_since_download += written.unwrap_or(0);
        if counts.sent_since_download >= DOWNLOAD_THRESHOLD {
            counts.sent_since_download = 0;
            counts.last_download = Some(Instant::now());
        }
    }

    /// Notes whether a flush has to wait.
    pub(super) fn note_flush(&self, is_blocked: bool) {
        lock(&self.0).is_write_blocked = is_blocked;
    }

    pub(super) fn writes(&self) -> u64 {
        lock(&self.0).writes
    }

    /// When a download last moved, if the connection has carried a request.
    pub(super) fn last_download(&self) -> Option<Instant> {
        if self.is_new() { None } else { lock(&self.0).last_download }
    }

    /// Whether anything is under way, or was written since the count was `writes`, which it brings up to date.
    pub(super) fn has_moved_since(&self, writes: &mut u64) -> bool {
        let counts = lock(&self.0);
        let has_written = std::mem::replace(writes, counts.writes) != counts.writes;
        has_written || counts.open_streams > 0 || counts.is_write_blocked
    }

    /// The earliest moment at which the connection can have been idle for too long. `None` if it has.
    ///
    /// A stream closes once `h2` holds the end of its response, so a download may go on with no stream open.
    pub(super) fn busy_until(&self, limits: &Limits) -> Option<Instant> {
        let counts = lock(&self.0);
        let now = Instant::now();
        let last_stream = if counts.open_streams > 0 { now } else { counts.last_stream_closed? };
        let last_use = counts.last_download.map_or(last_stream, |download| download.max(last_stream));
        let is_download_paused = counts.is_write_blocked && counts.open_streams == 0;
        let timeout =
            if is_download_paused { limits.client_timeout().max(limits.idle_timeout) } else { limits.idle_timeout };
        // Looked at again soon, since the pause may end.
        Some(last_use + timeout).filter(|end| *end > now).map(|end| end.min(now + limits.idle_timeout))
    }
}
