//! Carrying a WebSocket's bytes both ways, unread, after the backend's 101.

use std::future::poll_fn;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use tokio::time::Instant;

use super::error::in_words;
use crate::http1::body::{BodyDecoder, BodyEncoder};
use crate::listener::downstream::Downstream;
use crate::transport::stream::Http1Stream;

/// How often an open WebSocket is looked at, and so how late it may be closed.
const CHECK_EVERY: Duration = Duration::from_millis(500);
/// How long the backend may be silent once nothing more can be sent to it. Its last words may be on their way.
const LAST_WORDS_TIMEOUT: Duration = Duration::from_millis(500);
/// The pieces that one direction moves before the other direction, and the checks, get their turn.
const PIECES_PER_TURN: usize = 16;

/// Why we closed a WebSocket that both sides would have kept.
#[derive(Debug, thiserror::Error)]
pub(super) enum TunnelClosed {
    #[error("The WebSocket was closed, since its request would now be refused. {0}")]
    Refused(String),
    #[error("The WebSocket was closed, since the gateway is stopping.")]
    Draining,
    #[error("The WebSocket was closed after {} of silence. Have it send pings, or raise the route's `timeout`.", in_words(*.0))]
    Silent(Duration),
}

/// One WebSocket, between a client that has been given the 101 and its backend.
pub(super) struct Tunnel<'a, 'c> {
    client: &'a mut Downstream<'c>,
    backend: &'a mut Http1Stream,
    /// How long both sides may be silent.
    timeout: Duration,
    has_moved: bool,
    has_backend_closed: bool,
    /// The client has closed its side, or the backend takes no more.
    has_upload_ended: bool,
}

impl<'a, 'c> Tunnel<'a, 'c> {
    pub(super) fn new(client: &'a mut Downstream<'c>, backend: &'a mut Http1Stream, timeout: Duration) -> Self {
        Self { client, backend, timeout, has_moved: false, has_backend_closed: false, has_upload_ended: false }
    }

    /// Moves bytes until either side closes, and the other has been sent all that came before.
    /// `check` tells whether the socket is still allowed.
    pub(super) async fn run(mut self, check: impl Fn() -> Result<(), String>) -> Result<(), TunnelClosed> {
        let mut last_moved = Instant::now();
        self.client.deadline.set_after(CHECK_EVERY);
        poll_fn(|cx| {
            // Before the bytes, with which a busy peer can use up the task's turn.
            while self.client.deadline.poll_expired(cx).is_ready() {
                check().map_err(TunnelClosed::Refused)?;
                if self.client.is_draining() {
                    return Poll::Ready(Err(TunnelClosed::Draining));
                }
                if std::mem::take(&mut self.has_moved) {
                    last_moved = Instant::now();
                } else if self.has_upload_ended
                    && self.client.unsent() == 0
                    && last_moved.elapsed() >= LAST_WORDS_TIMEOUT
                {
                    return Poll::Ready(Ok(()));
                } else if last_moved.elapsed() >= self.timeout {
                    return Poll::Ready(Err(TunnelClosed::Silent(self.timeout)));
                }
                self.client.deadline.set_after(CHECK_EVERY);
            }
            // A side that fails has closed, as far as the other is concerned.
            if self.poll_to_client(cx).is_ready() {
                return Poll::Ready(Ok(()));
            }
            if !self.has_upload_ended && self.poll_to_backend(cx).is_ready() {
                self.has_upload_ended = true;
                self.has_moved = true;
            }
            self.backend.shrink_input();
            self.client.shrink_input();
            Poll::Pending
        })
        .await
    }

    /// Ready once this direction has ended.
    fn poll_to_client(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        let mut decoder = BodyDecoder::UNFRAMED;
        for _ in 0..PIECES_PER_TURN {
            if self.has_backend_closed {
                return self.client.poll_flush(cx).map(drop);
            }
            let Ok(()) = ready!(self.client.poll_ready(cx)) else { return Poll::Ready(()) };
            match self.backend.poll_body(cx, &mut decoder) {
                Poll::Ready(Ok(piece)) => {
                    self.has_moved = true;
                    self.has_backend_closed = piece.is_last;
                    if self.client.send_body(cx, piece).is_err() {
                        return Poll::Ready(());
                    }
                }
                Poll::Ready(Err(_)) => self.has_backend_closed = true,
                Poll::Pending => return pending_unless_failed(self.client.poll_flush(cx)),
            }
        }
        cx.waker().wake_by_ref();
        Poll::Pending
    }

    /// Likewise, for the other direction.
    fn poll_to_backend(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        if self.has_backend_closed {
            return Poll::Pending;
        }
        for _ in 0..PIECES_PER_TURN {
            let Ok(()) = ready!(self.backend.poll_ready(cx)) else { return Poll::Ready(()) };
            // Once the client has closed, every further piece is an empty last one.
            match self.client.poll_body(cx) {
                Poll::Ready(Ok(piece)) if !piece.data.is_empty() => {
                    self.has_moved = true;
                    let mut encoder = BodyEncoder::UNFRAMED;
                    if self.backend.send_body(cx, &mut encoder, piece).is_err() {
                        return Poll::Ready(());
                    }
                }
                Poll::Ready(_) => return self.backend.poll_flush(cx).map(drop),
                Poll::Pending => return pending_unless_failed(self.backend.poll_flush(cx)),
            }
        }
        cx.waker().wake_by_ref();
        Poll::Pending
    }
}

fn pending_unless_failed<E>(flushed: Poll<Result<(), E>>) -> Poll<()> {
    if matches!(flushed, Poll::Ready(Err(_))) { Poll::Ready(()) } else { Poll::Pending }
}
