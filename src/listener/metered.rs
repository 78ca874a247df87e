//! A client's socket that charges its connection for the memory of the TLS above it, and pauses when the budget asks.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use pingora::protocols::l4::stream::Stream;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use crate::capacity::account::{ConnectionAccount, MemoryCharge};

/// A connection's task, its timer and its place in the tables.
const CONNECTION_MEMORY: usize = 3 << 10;
/// The keys and the smallest buffers of rustls.
const TLS_MEMORY: usize = 12 << 10;
/// The most that rustls holds of a message that has not all come, and of output that the socket has not taken.
const MAX_TLS_INPUT: usize = 96 << 10;
const MAX_TLS_OUTPUT: usize = 80 << 10;

/// A client's socket. rustls does not tell what it holds, so that is estimated from what passes beneath it.
pub(super) struct MeteredSocket {
    socket: Stream,
    charge: MemoryCharge,
    tls: Option<TlsTraffic>,
}

#[derive(Default)]
struct TlsTraffic {
    read_since_write: usize,
    /// No message that is held unfinished can be much longer.
    most_read_between_writes: usize,
    is_write_blocked: bool,
}

impl MeteredSocket {
    pub(super) fn plain(socket: Stream, account: &ConnectionAccount) -> Self {
        Self { socket, charge: account.charge(CONNECTION_MEMORY), tls: None }
    }

    pub(super) fn for_tls(socket: Stream, account: &ConnectionAccount) -> Self {
        Self { socket, charge: account.charge(CONNECTION_MEMORY + TLS_MEMORY), tls: Some(TlsTraffic::default()) }
    }

    fn note(&mut self, change: impl FnOnce(&mut TlsTraffic)) {
        let Some(tls) = &mut self.tls else { return };
        change(tls);
        // A buffer that doubles as it grows may be half empty.
        let input = (2 * tls.most_read_between_writes).min(MAX_TLS_INPUT);
        let output = if tls.is_write_blocked { MAX_TLS_OUTPUT } else { 0 };
        self.charge.set(CONNECTION_MEMORY + TLS_MEMORY + input + output);
    }

    fn note_write(&mut self, written: Poll<io::Result<usize>>) -> Poll<io::Result<usize>> {
        self.note(|tls| {
            tls.read_since_write = 0;
            tls.is_write_blocked = written.is_pending();
        });
        written
    }
}

impl AsyncRead for MeteredSocket {
    fn poll_read(mut self: Pin<&mut Self>, cx: &mut Context<'_>, buffer: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        if self.charge.account().must_pause() {
            cx.waker().wake_by_ref();
            return Poll::Pending;
        }
        let before = buffer.filled().len();
        ready!(Pin::new(&mut self.socket).poll_read(cx, buffer))?;
        self.note(|tls| {
            tls.read_since_write = (tls.read_since_write + buffer.filled().len() - before).min(MAX_TLS_INPUT);
            tls.most_read_between_writes = tls.most_read_between_writes.max(tls.read_since_write);
        });
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for MeteredSocket {
    fn poll_write(mut self: Pin<&mut Self>, cx: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        let written = Pin::new(&mut self.socket).poll_write(cx, bytes);
        self.note_write(written)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        parts: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let written = Pin::new(&mut self.socket).poll_write_vectored(cx, parts);
        self.note_write(written)
    }

    fn is_write_vectored(&self) -> bool {
        self.socket.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_shutdown(cx)
    }
}
