//! The client's socket as Pingora's HTTP/2 handshake takes it. It notes reads and writes, and comes back for a gentle
//! close.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use async_trait::async_trait;
use pingora::protocols::raw_connect::ProxyDigest;
use pingora::protocols::{self, SocketDigest, TimingDigest};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::sync::oneshot;

use super::activity::Activity;
use super::fragments::FragmentWatcher;
use crate::transport::stream::Transport;

/// `h2` decodes all that it can read before it hands over a stream. After frames of this cost, reading has a pause.
const MAX_DECODED_AT_ONCE: usize = 512 << 10;

/// A transport that is lent to `h2`.
pub(super) struct Http2Transport {
    lent: Option<(Transport, oneshot::Sender<Transport>)>,
    activity: Arc<Activity>,
    watcher: FragmentWatcher,
    decoded_since_pause: usize,
}

impl Http2Transport {
    /// Also returns where the transport arrives once `h2` has dropped it.
    pub(super) fn new(
        transport: Transport,
        activity: Arc<Activity>,
        watcher: FragmentWatcher,
    ) -> (Self, oneshot::Receiver<Transport>) {
        let (sender, receiver) = oneshot::channel();
        (Self { lent: Some((transport, sender)), activity, watcher, decoded_since_pause: 0 }, receiver)
    }

    fn transport(&mut self) -> io::Result<Pin<&mut Transport>> {
        self.lent.as_mut().map(|(transport, _)| Pin::new(transport)).ok_or_else(|| io::ErrorKind::NotConnected.into())
    }

    fn noted(&self, written: Poll<io::Result<usize>>) -> Poll<io::Result<usize>> {
        match written {
            Poll::Ready(Ok(count)) => self.activity.note_write(Some(count)),
            Poll::Pending => self.activity.note_write(None),
            Poll::Ready(Err(_)) => {}
        }
        written
    }
}

impl Drop for Http2Transport {
    fn drop(&mut self) {
        if let Some((transport, sender)) = self.lent.take() {
            // If the connection's task is gone, the socket closes here.
            let _ = sender.send(transport);
        }
    }
}

impl AsyncRead for Http2Transport {
    fn poll_read(mut self: Pin<&mut Self>, cx: &mut Context<'_>, buffer: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        if self.decoded_since_pause > MAX_DECODED_AT_ONCE {
            self.decoded_since_pause = 0;
            cx.waker().wake_by_ref();
            return Poll::Pending;
        }
        let start = buffer.filled().len();
        let Poll::Ready(read) = self.transport()?.poll_read(cx, buffer) else {
            self.decoded_since_pause = 0;
            return Poll::Pending;
        };
        read?;
        let Self { watcher, activity, decoded_since_pause, .. } = &mut *self;
        Poll::Ready(watcher.read(buffer.filled().get(start..).unwrap_or_default(), |received| {
            *decoded_since_pause += received.decoding_cost();
            activity.estimate(|retention| retention.add(received));
        }))
    }
}

impl AsyncWrite for Http2Transport {
    fn poll_write(mut self: Pin<&mut Self>, cx: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        let written = self.transport()?.poll_write(cx, bytes);
        self.noted(written)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        parts: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let written = self.transport()?.poll_write_vectored(cx, parts);
        self.noted(written)
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let flushed = self.transport()?.poll_flush(cx);
        self.activity.note_flush(flushed.is_pending());
        flushed
    }

    /// The connection's task closes the socket, once it has it back.
    fn poll_shutdown(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.poll_flush(cx)
    }
}

// Pingora asks these of every stream. Its handshake uses none of them.

#[async_trait]
impl protocols::Shutdown for Http2Transport {
    async fn shutdown(&mut self) {}
}

impl protocols::Ssl for Http2Transport {}

impl protocols::Peek for Http2Transport {}

impl protocols::UniqueID for Http2Transport {
    fn id(&self) -> protocols::UniqueIDType {
        -1
    }
}

impl protocols::GetTimingDigest for Http2Transport {
    fn get_timing_digest(&self) -> Vec<Option<TimingDigest>> {
        Vec::new()
    }
}

impl protocols::GetProxyDigest for Http2Transport {
    fn get_proxy_digest(&self) -> Option<Arc<ProxyDigest>> {
        None
    }
}

impl protocols::GetSocketDigest for Http2Transport {
    fn get_socket_digest(&self) -> Option<Arc<SocketDigest>> {
        None
    }
}

impl std::fmt::Debug for Http2Transport {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Http2Transport")
    }
}
