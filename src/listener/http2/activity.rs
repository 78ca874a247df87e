//! What an HTTP/2 connection is doing, which decides when it is idle, and what it holds.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};

use tokio::time::Instant;

use super::retention::Retention;
use crate::capacity::account::{ConnectionAccount, MemoryCharge};
use crate::capacity::usage::Phase;
use crate::listener::settings::Limits;
use crate::system::lock;

/// Half of HTTP/2's first window. A client that is sent less has no reason to ask for more.
const DOWNLOAD_THRESHOLD: usize = 32 << 10;

/// Shared by one connection, its transport and its streams.
pub(super) struct Activity {
    counts: Mutex<Counts>,
    account: ConnectionAccount,
    refused_streams: AtomicUsize,
    memory: Mutex<(Retention, MemoryCharge)>,
}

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
pub(super) struct OpenStream {
    pub(super) activity: Arc<Activity>,
    id: u32,
}

impl OpenStream {
    /// Notes that this many frames of the request's body are no longer held.
    pub(super) fn release_frames(&self, count: usize) {
        self.activity.estimate(|retention| retention.release(self.id, count));
    }
}

impl Drop for OpenStream {
    fn drop(&mut self) {
        self.activity.estimate(|retention| retention.close(self.id));
        let mut counts = lock(&self.activity.counts);
        counts.open_streams -= 1;
        if counts.open_streams == 0 {
            counts.last_stream_closed = Some(Instant::now());
            counts.show_if_idle(&self.activity.account);
        }
    }
}

impl Counts {
    /// A connection whose last response is still on its way must not be closed as an idle one.
    fn show_if_idle(&self, account: &ConnectionAccount) {
        if self.open_streams == 0 && self.last_stream_closed.is_some() {
            account.set_phase(if self.is_write_blocked { Phase::Serving } else { Phase::Idle });
        }
    }
}

impl Activity {
    pub(super) fn new(account: &ConnectionAccount) -> Self {
        let retention = Retention::default();
        let charge = account.charge(retention.bytes());
        Self {
            counts: Mutex::default(),
            account: account.clone(),
            refused_streams: 0.into(),
            memory: Mutex::new((retention, charge)),
        }
    }

    pub(super) fn account(&self) -> &ConnectionAccount {
        &self.account
    }

    /// Notes a stream that the client is to repeat on a new connection.
    pub(super) fn note_refused_stream(&self) {
        self.refused_streams.fetch_add(1, Ordering::Relaxed);
    }

    /// Whether the connection must end as in a drain, since the client repeats a refused request on it, as .NET does.
    /// The first refusal comes alone: curl 7.88 opens a new connection for it, but gives up beside a GOAWAY.
    pub(super) fn must_go_away(&self) -> bool {
        self.refused_streams.load(Ordering::Relaxed) > 1
    }

    /// Brings the estimate of `h2`'s memory up to date. A verified connection needs none any more.
    pub(super) fn estimate(&self, change: impl FnOnce(&mut Retention)) {
        if !self.account.is_verified() {
            let (retention, charge) = &mut *lock(&self.memory);
            change(retention);
            charge.set(retention.bytes());
        }
    }

    pub(super) fn open_stream(self: &Arc<Self>, id: u32) -> OpenStream {
        self.estimate(|retention| retention.accept(id));
        let mut counts = lock(&self.counts);
        counts.open_streams += 1;
        if counts.open_streams == 1 {
            self.account.set_phase(Phase::Serving);
        }
        OpenStream { activity: self.clone(), id }
    }

    /// Whether no stream has been opened so far.
    pub(super) fn is_new(&self) -> bool {
        let counts = lock(&self.counts);
        counts.open_streams == 0 && counts.last_stream_closed.is_none()
    }

    /// Notes a write of this many bytes, or with `None` one that has to wait.
    pub(super) fn note_write(&self, written: Option<usize>) {
        let mut counts = lock(&self.counts);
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
        if !is_blocked {
            self.estimate(Retention::note_flushed);
        }
        let mut counts = lock(&self.counts);
        counts.is_write_blocked = is_blocked;
        counts.show_if_idle(&self.account);
    }

    pub(super) fn writes(&self) -> u64 {
        lock(&self.counts).writes
    }

    /// When a download last moved, if the connection has carried a request.
    pub(super) fn last_download(&self) -> Option<Instant> {
        if self.is_new() { None } else { lock(&self.counts).last_download }
    }

    /// Whether anything is under way, or was written since the count was `writes`, which it brings up to date.
    pub(super) fn has_moved_since(&self, writes: &mut u64) -> bool {
        let counts = lock(&self.counts);
        let has_written = std::mem::replace(writes, counts.writes) != counts.writes;
        has_written || counts.open_streams > 0 || counts.is_write_blocked
    }

    /// The earliest moment at which the connection can have been idle for too long. `None` if it has.
    ///
    /// A stream closes once `h2` holds the end of its response, so a download may go on with no stream open.
    pub(super) fn busy_until(&self, limits: &Limits) -> Option<Instant> {
        let counts = lock(&self.counts);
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
