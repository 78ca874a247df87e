//! The client's socket as Pingora sees it. It adds what Pingora lacks: a deadline and a size limit
//! for each request's head, an idle deadline, and a way to get the socket back for a gentle close.

use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use async_trait::async_trait;
use pingora::protocols::raw_connect::ProxyDigest;
use pingora::protocols::{self, ALPN, SocketDigest, TimingDigest};
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt, ReadBuf};
use tokio::sync::oneshot;
use tokio::time::{Instant, Sleep};

use super::connection::{ClientConnection, Phase};
use super::settings::Limits;
use crate::validator::rejection::Oversize;
use crate::validator::request::limits::SizeLimits;

/// One TLS record. A response's head and a small body leave in one system call.
const WRITE_BUFFER: usize = 16 << 10;
/// Room for the method, the version and line ends. The gate applies the exact limits.
const HEAD_OVERHEAD: u64 = 512;
/// Half of HTTP/2's first window. A client that is sent less has no reason to ask for more.
const DOWNLOAD_THRESHOLD: usize = 32 << 10;

pub(crate) trait Duplex: AsyncRead + AsyncWrite + Unpin + Send + Sync {}
impl<T: AsyncRead + AsyncWrite + Unpin + Send + Sync> Duplex for T {}
pub(crate) type Transport = Box<dyn Duplex>;

/// Why the stream itself ended the connection.
#[derive(Clone, Copy)]
pub(crate) enum AbortReason {
    Deadline,
    TooLarge(Oversize, u64),
}

/// What is left when Pingora lets go.
pub(crate) struct StreamParts {
    pub(crate) transport: Transport,
    pub(crate) unsent: Vec<u8>,
    pub(crate) cut: Option<AbortReason>,
    /// When a download last moved. The kernel may still hold megabytes of it.
    pub(crate) last_bulk: Option<Instant>,
}

pub(crate) struct ClientStream {
    transport: Option<Transport>,
    give_back: Option<oneshot::Sender<StreamParts>>,
    connection: Arc<ClientConnection>,
    unsent: Vec<u8>,
    head: Head,
    sizes: SizeLimits,
    limits: Limits,
    deadline: Instant,
    /// Never later than `deadline`. It is moved only when it fires early, not for each request.
    timer: Pin<Box<Sleep>>,
    /// `deadline` was set for this spell of idleness.
    idling: bool,
    /// The count of moves at which `deadline` was set for a busy HTTP/2 connection.
    moves_seen: Option<u32>,
    unflushed: bool,
    sent_since_bulk: usize,
    last_bulk: Option<Instant>,
    cut: Option<AbortReason>,
}

#[derive(Default)]
struct Head {
    bytes: u64,
    has_first_line: bool,
}

impl ClientStream {
    /// `deadline` is for the first request's head.
    pub(crate) fn new(
        transport: Transport,
        connection: Arc<ClientConnection>,
        sizes: SizeLimits,
        limits: Limits,
        deadline: Instant,
    ) -> (Self, oneshot::Receiver<StreamParts>) {
        let (give_back, remains) = oneshot::channel();
        let stream = Self {
            transport: Some(transport),
            give_back: Some(give_back),
            connection,
            unsent: Vec::new(),
            head: Head::default(),
            sizes,
            limits,
            deadline,
            timer: Box::pin(tokio::time::sleep_until(deadline)),
            idling: false,
            moves_seen: None,
            unflushed: false,
            sent_since_bulk: 0,
            last_bulk: None,
            cut: None,
        };
        (stream, remains)
    }

    fn transport(&mut self) -> io::Result<Pin<&mut Transport>> {
        self.transport.as_mut().map(Pin::new).ok_or_else(|| io::ErrorKind::NotConnected.into())
    }

    fn end(&mut self, cut: AbortReason) -> io::Error {
        self.cut = Some(cut);
        io::ErrorKind::ConnectionAborted.into()
    }

    fn allow(&mut self, time: Duration) {
        self.deadline = Instant::now() + time;
    }

    fn poll_deadline(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        if self.deadline < self.timer.deadline() {
            self.timer.as_mut().reset(self.deadline);
        }
        loop {
            ready!(self.timer.as_mut().poll(cx));
            if self.timer.deadline() >= self.deadline {
                return Poll::Ready(Err(self.end(AbortReason::Deadline)));
            }
            self.timer.as_mut().reset(self.deadline);
        }
    }

    fn poll_read_busy(&mut self, cx: &mut Context<'_>, buffer: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        if self.transport()?.poll_read(cx, buffer)?.is_ready() {
            self.moves_seen = None;
            return Poll::Ready(Ok(()));
        }
        if !self.connection.http2 {
            // Pingora flushes a body of known length only at its end. It reads while it waits for more of it.
            if self.unflushed {
                ready!(Pin::new(self).poll_flush(cx))?;
            }
            return Poll::Pending;
        }
        // Pingora waits for an HTTP/2 body for ever. This is later than every other deadline.
        let moves = Some(self.connection.moves.load(Relaxed));
        if std::mem::replace(&mut self.moves_seen, moves) != moves {
            self.allow(self.limits.client_timeout() * 2 + self.limits.idle_timeout);
        }
        self.poll_deadline(cx)
    }

    /// Counts bytes that may belong to a head.
    fn count(&mut self, bytes: &[u8]) -> io::Result<()> {
        if !self.head.has_first_line {
            let end = memchr::memchr(b'\n', bytes);
            self.head.has_first_line = end.is_some();
            if self.head.bytes + end.unwrap_or(bytes.len()) as u64 > self.sizes.target + HEAD_OVERHEAD {
                return Err(self.end(AbortReason::TooLarge(Oversize::Target, self.sizes.target)));
            }
        }
        self.head.bytes += bytes.len() as u64;
        Ok(())
    }

    fn poll_send(&mut self, cx: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        let written = self.transport()?.poll_write(cx, bytes);
        self.note_move(written.is_pending());
        if let Poll::Ready(Ok(count)) = written {
            self.sent_since_bulk += count;
            if self.sent_since_bulk >= DOWNLOAD_THRESHOLD {
                (self.sent_since_bulk, self.last_bulk) = (0, Some(Instant::now()));
            }
        }
        written
    }

    fn note_move(&self, blocked: bool) {
        self.connection.write_blocked.store(blocked, Relaxed);
        self.connection.moves.store(self.connection.moves.load(Relaxed).wrapping_add(1), Relaxed);
    }

    /// Frees the buffer once it is sent, so that an idle connection holds none.
    fn poll_send_unsent(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let mut unsent = std::mem::take(&mut self.unsent);
        while !unsent.is_empty() {
            match self.poll_send(cx, &unsent)? {
                Poll::Ready(0) => return Poll::Ready(Err(io::ErrorKind::WriteZero.into())),
                Poll::Ready(count) => drop(unsent.drain(..count)),
                Poll::Pending => {
                    self.unsent = unsent;
                    return Poll::Pending;
                }
            }
        }
        Poll::Ready(Ok(()))
    }
}

impl AsyncRead for ClientStream {
    fn poll_read(self: Pin<&mut Self>, cx: &mut Context<'_>, buffer: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        let (this, start) = (self.get_mut(), buffer.filled().len());
        let phase = this.connection.phase();
        if phase == Phase::Busy {
            return this.poll_read_busy(cx, buffer);
        }
        if phase == Phase::Idle && !std::mem::replace(&mut this.idling, true) {
            this.head = Head::default();
            this.allow(this.limits.idle_timeout);
        }
        // Pingora asks for more only while the head is incomplete, so none of these bytes were a body's.
        if this.head.bytes > this.sizes.target + this.sizes.headers + HEAD_OVERHEAD {
            return Poll::Ready(Err(this.end(AbortReason::TooLarge(Oversize::Headers, this.sizes.headers))));
        }
        if this.transport()?.poll_read(cx, buffer)?.is_pending() {
            return this.poll_deadline(cx);
        }
        if this.connection.http2 {
            // Frames that are no request, such as pings, do not put the deadline off.
            return Poll::Ready(if Instant::now() > this.deadline {
                Err(this.end(AbortReason::Deadline))
            } else {
                Ok(())
            });
        }
        this.note_move(false);
        if phase == Phase::Idle {
            this.connection.enter(Phase::Head);
            this.idling = false;
            this.allow(this.limits.header_timeout);
        }
        Poll::Ready(this.count(buffer.filled().get(start..).unwrap_or_default()))
    }
}

impl AsyncWrite for ClientStream {
    fn poll_write(self: Pin<&mut Self>, cx: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        let this = self.get_mut();
        this.unflushed = true;
        if this.unsent.len() + bytes.len() > WRITE_BUFFER {
            ready!(this.poll_send_unsent(cx))?;
            if bytes.len() >= WRITE_BUFFER {
                return this.poll_send(cx, bytes);
            }
        }
        this.unsent.reserve(bytes.len().max(1024));
        this.unsent.extend_from_slice(bytes);
        Poll::Ready(Ok(bytes.len()))
    }

    fn poll_flush(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let this = self.get_mut();
        ready!(this.poll_send_unsent(cx))?;
        let flushed = this.transport()?.poll_flush(cx);
        this.unflushed = flushed.is_pending();
        this.connection.write_blocked.store(flushed.is_pending(), Relaxed);
        flushed
    }

    /// The accept loop closes, once it has the socket back.
    fn poll_shutdown(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.poll_flush(cx)
    }
}

impl Drop for ClientStream {
    fn drop(&mut self) {
        if let (Some(transport), Some(give_back)) = (self.transport.take(), self.give_back.take()) {
            let unsent = std::mem::take(&mut self.unsent);
            let _ = give_back.send(StreamParts { transport, unsent, cut: self.cut, last_bulk: self.last_bulk });
        }
    }
}

#[async_trait]
impl protocols::Shutdown for ClientStream {
    async fn shutdown(&mut self) {
        let _ = tokio::time::timeout(Duration::from_secs(2), self.flush()).await;
    }
}

impl protocols::Ssl for ClientStream {
    fn selected_alpn_proto(&self) -> Option<ALPN> {
        self.connection.http2.then_some(ALPN::H2)
    }
}

impl protocols::UniqueID for ClientStream {
    /// Only Pingora's pools read it, and a client's stream is never in one.
    fn id(&self) -> protocols::UniqueIDType {
        -1
    }
}

impl protocols::GetTimingDigest for ClientStream {
    fn get_timing_digest(&self) -> Vec<Option<TimingDigest>> {
        Vec::new()
    }
}

impl protocols::GetProxyDigest for ClientStream {
    fn get_proxy_digest(&self) -> Option<Arc<ProxyDigest>> {
        None
    }
}

impl protocols::GetSocketDigest for ClientStream {
    fn get_socket_digest(&self) -> Option<Arc<SocketDigest>> {
        None
    }
}

impl protocols::Peek for ClientStream {}

impl std::fmt::Debug for ClientStream {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("ClientStream")
    }
}
