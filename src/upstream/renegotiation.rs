//! Noticing that a backend wants to renegotiate TLS.
//!
//! rustls never does. It queues a warning that only the next write would send, so both sides would wait for ever.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::task::{Context, Poll};

use rustls::ProtocolVersion;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio_rustls::client::TlsStream;

use crate::net::error::NetworkError;
use crate::transport::stream::Duplex;

/// A backend's TLS connection, whose reads fail once the backend waits for a renegotiation.
pub(super) struct RenegotiationGuard<S> {
    stream: TlsStream<S>,
    was_asked: bool,
}

impl<S> RenegotiationGuard<S> {
    pub(super) fn new(stream: TlsStream<S>) -> Self {
        Self { stream, was_asked: false }
    }

    /// Whether rustls holds output. In TLS 1.2, nothing but that warning comes of a read that does not fail.
    fn has_tls12_output(&self) -> bool {
        let (_, connection) = self.stream.get_ref();
        connection.wants_write() && connection.protocol_version() == Some(ProtocolVersion::TLSv1_2)
    }
}

impl<S: Duplex> AsyncRead for RenegotiationGuard<S> {
    fn poll_read(mut self: Pin<&mut Self>, cx: &mut Context<'_>, buffer: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        let had_output = self.has_tls12_output();
        let read = Pin::new(&mut self.stream).poll_read(cx, buffer);
        self.was_asked |= !had_output && self.has_tls12_output();
        // What the backend sent before it asked is still delivered.
        if self.was_asked && read.is_pending() {
            return Poll::Ready(Err(io::Error::other(NetworkError::Renegotiation)));
        }
        read
    }
}

impl<S: Duplex> AsyncWrite for RenegotiationGuard<S> {
    fn poll_write(mut self: Pin<&mut Self>, cx: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.stream).poll_write(cx, bytes)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        parts: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.stream).poll_write_vectored(cx, parts)
    }

    fn is_write_vectored(&self) -> bool {
        self.stream.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(cx)
    }
}
