//! Moving a request's body to the backend and the response to the client, both at once, in one task.
//!
//! Nothing is read for a peer that has not taken the last piece, so a reader that stops also stops the writer.

use std::future::poll_fn;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use super::admission::Admission;
use super::delegation::hide_login;
use super::error::{ForwardError, Stage};
use crate::http1::body::{BodyDecoder, BodyEncoder};
use crate::http1::response::{ResponseHead, ResponseReader};
use crate::listener::context::RequestContext;
use crate::listener::downstream::Downstream;
use crate::listener::protocol::ClientError;
use crate::transport::stream::StreamError;
use crate::upstream::connection::{BackendConnection, BackendError};
use crate::upstream::endpoint::Endpoint;
use crate::validator::request::limits::Oversize;

/// The pieces of an upload that are moved before the response gets its turn.
const PIECES_PER_TURN: usize = 16;
/// The interim responses that are passed on. HTTP/2 has no flow control for them, so any more are dropped.
const MAX_INTERIM: usize = 256;

/// How far the request has gone to the backend.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Upload {
    WaitingForClient,
    WaitingForBackend,
    Complete,
    /// The backend takes no more. Its response may say why.
    Refused,
}

/// What has moved so far. While this stays the same, the request is silent.
#[derive(Clone, Copy, PartialEq)]
struct Progress {
    pieces: u64,
    upload: Upload,
    is_client_blocked: bool,
    buffered: [usize; 3],
}

/// One request and its response, between one client and one backend connection.
pub(super) struct Pump<'a, 'c> {
    context: &'a RequestContext<'a>,
    pub(super) client: &'a mut Downstream<'c>,
    backend: &'a mut BackendConnection,
    encoder: BodyEncoder,
    upload: Upload,
    uploaded_bytes: u64,
    pieces: u64,
    interim_responses: usize,
    /// The client has not taken what was queued for it.
    is_client_blocked: bool,
    /// How long the backend may be silent.
    backend_timeout: Duration,
    /// Replaces the usual timeouts, once the backend has answered without the whole body.
    short_timeout: Option<Duration>,
}

impl<'a, 'c> Pump<'a, 'c> {
    /// The request's head is in the backend connection's output, and `encoder` frames its body.
    pub(super) fn new(
        context: &'a RequestContext<'a>,
        client: &'a mut Downstream<'c>,
        backend: &'a mut BackendConnection,
        encoder: BodyEncoder,
        backend_timeout: Duration,
    ) -> Self {
        Self {
            context,
            client,
            backend,
            encoder,
            upload: Upload::WaitingForBackend,
            uploaded_bytes: 0,
            pieces: 0,
            interim_responses: 0,
            is_client_blocked: false,
            backend_timeout,
            short_timeout: None,
        }
    }

    pub(super) fn endpoint(&self) -> &Endpoint {
        &self.backend.endpoint
    }

    /// Notes whether the backend keeps the connection's Kerberos login.
    pub(super) fn set_login_kept(&mut self, is_kept: bool) {
        if let Some(login) = &mut self.backend.login {
            login.is_kept = is_kept;
        }
    }

    /// Whether the backend has been sent the whole request.
    pub(super) fn is_uploaded(&self) -> bool {
        self.upload == Upload::Complete
    }

    /// Whether the backend has sent `100 Continue` or the like.
    pub(super) fn has_interim_response(&self) -> bool {
        self.interim_responses > 0
    }

    pub(super) fn stage(&self) -> Stage {
        if self.client.status().is_some() {
            Stage::Responding
        } else if self.is_waiting_for_upload() {
            Stage::WaitingForUpload
        } else {
            Stage::WaitingForResponse
        }
    }

    /// Sends the request until the final head of the response has come. Interim responses go on to the client.
    pub(super) async fn response_head(&mut self, is_websocket: bool) -> Result<ResponseHead, ForwardError> {
        let mut reader = if is_websocket {
            ResponseReader::for_websocket()
        } else {
            ResponseReader::new(self.context.head.method())
        };
        self.drive(|pump, cx| {
            loop {
                let polled = pump.backend.poll_head(cx, &mut reader).map_err(|error| {
                    let has_begun = pump.has_interim_response() || !pump.backend.stream.input().is_empty();
                    if has_begun { error.after_first_byte() } else { error }
                });
                let mut head = match polled? {
                    Poll::Ready(head) if head.is_interim() => head,
                    Poll::Ready(head) => return Poll::Ready(Ok(head)),
                    Poll::Pending if pump.interim_responses == 0 => return Poll::Pending,
                    Poll::Pending => return pump.flush_and_wait(cx),
                };
                pump.pieces += 1;
                pump.interim_responses += 1;
                if pump.backend.login.is_some() {
                    hide_login(&mut head);
                }
                if pump.interim_responses <= MAX_INTERIM && pump.client.unsent() < MAX_INTERIM << 8 {
                    pump.client.send_interim(&head)?;
                }
            }
        })
        .await
    }

    /// Sends the response's body, after the head that the client has been given. The upload goes on meanwhile.
    ///
    /// The permits go back before the last piece goes out, so that a client's next request never meets its last one.
    pub(super) async fn response_body(
        &mut self,
        head: &ResponseHead,
        admission: &mut Admission,
    ) -> Result<(), ForwardError> {
        if !head.has_body && self.is_uploaded() {
            admission.release();
        }
        let mut decoder = BodyDecoder::for_response(head);
        self.drive(|pump, cx| {
            pump.is_client_blocked = true;
            while !pump.client.is_answered() {
                ready!(pump.client.poll_ready(cx))?;
                let Poll::Ready(piece) = pump.backend.stream.poll_body(cx, &mut decoder) else {
                    return pump.flush_and_wait(cx);
                };
                let piece = piece.map_err(BackendError::from)?;
                if piece.is_last && pump.upload == Upload::Complete {
                    admission.release();
                }
                pump.client.send_body(cx, piece)?;
                pump.pieces += 1;
            }
            ready!(pump.client.poll_flush(cx))?;
            pump.is_client_blocked = false;
            Poll::Ready(Ok(()))
        })
        .await
    }

    /// Sends the rest of the request after the whole response. With `timeout`, it may pause only for that long.
    pub(super) async fn finish_upload(&mut self, timeout: Option<Duration>) {
        self.short_timeout = timeout;
        let finish = self.drive(|pump, _| match pump.upload {
            Upload::Complete | Upload::Refused => Poll::Ready(Ok(())),
            Upload::WaitingForClient | Upload::WaitingForBackend => Poll::Pending,
        });
        // The client has its response. `is_uploaded` tells the outcome.
        let _ = finish.await;
    }

    /// Polls `step` and the upload until `step` is done, one of them fails, the client leaves, or nothing moves for
    /// too long.
    async fn drive<T>(
        &mut self,
        mut step: impl FnMut(&mut Self, &mut Context<'_>) -> Poll<Result<T, ForwardError>>,
    ) -> Result<T, ForwardError> {
        let mut last_progress = None;
        poll_fn(|cx| {
            if let Err(error) = self.poll_upload(cx) {
                return Poll::Ready(Err(error));
            }
            if let Poll::Ready(outcome) = step(self, cx) {
                return Poll::Ready(outcome);
            }
            self.backend.stream.shrink_input();
            if self.must_watch_client() && self.client.poll_left(cx).is_ready() {
                return Poll::Ready(Err(ClientError::Left(None).into()));
            }
            let (timeout, error) = self.silent_party();
            let progress = self.progress();
            if last_progress.replace(progress) != Some(progress) {
                self.client.deadline.set_after(self.short_timeout.unwrap_or(timeout));
            }
            self.client.deadline.poll_expired(cx).map(|()| Err(error))
        })
        .await
    }

    /// Moves as much of the request as both sides allow, and notes what it then waits for.
    fn poll_upload(&mut self, cx: &mut Context<'_>) -> Result<(), ForwardError> {
        if matches!(self.upload, Upload::Complete | Upload::Refused) {
            return Ok(());
        }
        for _ in 0..PIECES_PER_TURN {
            if self.client.has_whole_request() {
                self.client.free_held_body_if_sent();
                self.flush_upload(cx, Upload::Complete);
                return Ok(());
            }
            match self.backend.stream.poll_ready(cx) {
                Poll::Ready(Ok(())) => {}
                outcome => {
                    self.upload = if outcome.is_pending() { Upload::WaitingForBackend } else { Upload::Refused };
                    return Ok(());
                }
            }
            let Poll::Ready(piece) = self.client.poll_body(cx)? else {
                self.flush_upload(cx, Upload::WaitingForClient);
                return Ok(());
            };
            self.pieces += 1;
            // A body of no declared length is counted as it passes.
            self.uploaded_bytes += piece.data.len() as u64;
            self.context.sizes().check_part(Oversize::Body, self.uploaded_bytes)?;
            match self.backend.stream.send_body(cx, &mut self.encoder, piece) {
                Ok(()) => {}
                Err(StreamError::Body(error)) => return Err(ClientError::Body(error).into()),
                Err(StreamError::Io(_)) => {
                    self.upload = Upload::Refused;
                    return Ok(());
                }
            }
        }
        self.upload = Upload::WaitingForBackend;
        cx.waker().wake_by_ref();
        Ok(())
    }

    /// Sends what is queued for the backend. Once that is done, the upload is in the state `then`.
    fn flush_upload(&mut self, cx: &mut Context<'_>, then: Upload) {
        self.upload = match self.backend.stream.poll_flush(cx) {
            Poll::Ready(Ok(())) => then,
            Poll::Ready(Err(_)) => Upload::Refused,
            Poll::Pending => Upload::WaitingForBackend,
        };
    }

    /// Sends the client what has come so far, while the backend has no more.
    fn flush_and_wait<T>(&mut self, cx: &mut Context<'_>) -> Poll<Result<T, ForwardError>> {
        self.is_client_blocked = self.client.poll_flush(cx)?.is_pending();
        Poll::Pending
    }

    /// Whether to look for the client's leaving. An upload that waits for the client sees that by itself. And a client
    /// that has its whole response may leave, while the end of its body is still on the way to the backend.
    fn must_watch_client(&self) -> bool {
        let has_response = self.client.is_answered() && !self.is_client_blocked;
        self.upload != Upload::WaitingForClient && !has_response
    }

    /// Whether it is the client's turn to send. One that waits for `100 Continue` waits for the backend.
    fn is_waiting_for_upload(&self) -> bool {
        self.upload == Upload::WaitingForClient && !self.client.awaits_continue()
    }

    /// How long the present silence may last, and whose fault it then is.
    fn silent_party(&self) -> (Duration, ForwardError) {
        let limits = self.context.limits();
        if self.is_client_blocked {
            (limits.client_timeout(), ForwardError::DownloadPaused)
        } else if self.is_waiting_for_upload() {
            (limits.client_timeout(), ForwardError::UploadPaused)
        } else {
            (self.backend_timeout, ForwardError::BackendSilent(self.backend_timeout))
        }
    }

    fn progress(&self) -> Progress {
        Progress {
            pieces: self.pieces,
            upload: self.upload,
            is_client_blocked: self.is_client_blocked,
            buffered: [self.backend.stream.unsent(), self.backend.stream.input().len(), self.client.unsent()],
        }
    }
}
