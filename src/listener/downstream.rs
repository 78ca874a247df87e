//! The client's side of one request: its body, and the response, in either version of HTTP.

use std::future::poll_fn;
use std::pin::pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use super::context::{BodyBytes, RequestContext};
use super::date;
use super::drain::Drain;
use super::held_body::HeldBody;
use super::protocol::{ClientError, Protocol, Repeat};
use super::reply::Reply;
use crate::capacity::account::MemoryCharge;
use crate::http1::body::BodyPiece;
use crate::http1::headers::Headers;
use crate::http1::request::RequestHead;
use crate::http1::response::ResponseHead;
use crate::http1::version::Version;
use crate::transport::deadline::Deadline;
use crate::validator::rejection::{Ambiguity, Oversize, Rejection};
use crate::validator::request::body_length::BodyLength;

/// The protocol opens with an anonymous POST. Up to here its body is read and dropped, to keep the connection.
const MAX_DISCARDED: u64 = 1 << 20;
const DISCARD_TIMEOUT: Duration = Duration::from_secs(2);
/// For a whole body that we read ourselves, and for a whole reply of our own.
const OWN_MESSAGE_TIMEOUT: Duration = Duration::from_secs(10);

/// A body that we read ourselves is held as it came, as a form, and as a decoded token.
const BODY_COPIES: usize = 3;

/// The client left while its request waited.
#[derive(Debug, thiserror::Error)]
#[error("The client left while its request waited, so the request was dropped.")]
pub(crate) struct ClientLeft;

/// How far the request's body has come.
#[derive(Clone, Copy, PartialEq)]
enum BodyState {
    /// The client sends nothing until it has `100 Continue`.
    AwaitsContinue,
    Open,
    Complete,
    /// It cannot be read on, so the next request cannot be found either.
    Broken,
}

/// The client of one request.
pub(crate) struct Downstream<'a> {
    protocol: &'a mut dyn Protocol,
    head: &'a RequestHead,
    body_bytes: &'a BodyBytes,
    drain: &'a Drain,
    /// For whatever the request is waiting for.
    pub(crate) deadline: &'a mut Deadline,
    /// For the request's memory.
    charge: &'a mut MemoryCharge,
    body_state: BodyState,
    held: Option<Box<HeldBody>>,
    /// We sent `100 Continue` ourselves, so the backend's is dropped.
    has_invited: bool,
    keep_alive: bool,
    status: Option<u16>,
    is_answered: bool,
}

impl<'a> Downstream<'a> {
    pub(super) fn new(
        protocol: &'a mut dyn Protocol,
        context: &'a RequestContext<'_>,
        deadline: &'a mut Deadline,
        charge: &'a mut MemoryCharge,
    ) -> Self {
        let head = &context.head;
        let body_state = match head.body {
            body if body.is_empty() => BodyState::Complete,
            _ if head.expects_continue() => BodyState::AwaitsContinue,
            _ => BodyState::Open,
        };
        Self {
            protocol,
            head,
            body_bytes: &context.body_bytes,
            drain: &context.connection.drain,
            deadline,
            charge,
            body_state,
            held: None,
            has_invited: false,
            keep_alive: head.keep_alive,
            status: None,
            is_answered: false,
        }
    }

    /// The status of the response, once its head is on its way.
    pub(crate) fn status(&self) -> Option<u16> {
        self.status
    }

    /// Whether the client holds its body back until it has `100 Continue`.
    pub(crate) fn awaits_continue(&self) -> bool {
        self.body_state == BodyState::AwaitsContinue
    }

    /// Whether all of the request's body has been read.
    pub(crate) fn has_whole_request(&self) -> bool {
        self.body_state == BodyState::Complete && self.held.as_ref().is_none_or(|held| held.is_spent)
    }

    /// Whether all of the response is on its way.
    pub(crate) fn is_answered(&self) -> bool {
        self.is_answered
    }

    /// Whether an HTTP/1 connection is at the start of another request.
    pub(super) fn is_reusable(&self) -> bool {
        self.keep_alive && self.is_answered && self.has_whole_request() && self.protocol.unsent() == 0
    }

    /// Whether the process is stopping.
    pub(crate) fn is_draining(&self) -> bool {
        self.drain.has_begun()
    }

    /// Ends an HTTP/1 connection after this request.
    pub(crate) fn close_after_response(&mut self) {
        self.keep_alive = false;
    }

    /// Tells an HTTP/2 client to repeat the request.
    pub(crate) fn ask_to_repeat(&mut self, how: Repeat) {
        self.protocol.ask_to_repeat(how);
    }

    /// The next piece of the request's body.
    pub(crate) fn poll_body(&mut self, cx: &mut Context<'_>) -> Poll<Result<BodyPiece<'_>, ClientError>> {
        self.free_held_body_if_sent();
        if let Some(held) = &mut self.held {
            let (data, is_all) = held.take_piece();
            return Poll::Ready(Ok(BodyPiece { data, is_last: is_all && self.body_state == BodyState::Complete }));
        }
        match self.body_state {
            BodyState::Complete => return Poll::Ready(Ok(BodyPiece::END)),
            BodyState::Broken => return Poll::Ready(Err(ClientError::Left(None))),
            BodyState::AwaitsContinue | BodyState::Open => {}
        }
        let piece = ready!(self.protocol.poll_body(cx));
        self.body_state = match &piece {
            Ok(BodyPiece { is_last: true, .. }) => BodyState::Complete,
            Ok(_) => BodyState::Open,
            Err(_) => BodyState::Broken,
        };
        self.body_bytes.add_received(piece.as_ref().map_or(0, |piece| piece.data.len()));
        Poll::Ready(piece)
    }

    /// Reads the body into `body` until it ends or passes `limit`, within one time for all of it.
    /// A body that is only too slow can still be read on.
    pub(crate) async fn read_ahead(
        &mut self,
        body: &mut Vec<u8>,
        limit: usize,
        timeout: Duration,
    ) -> Result<(), Rejection> {
        let invitation = self.invite_body();
        let read = self.within(timeout, |client, cx| {
            ready!(client.poll_flush(cx))?;
            while !client.has_whole_request() && body.len() <= limit {
                let data = ready!(client.poll_body(cx))?.data;
                body.reserve_exact(data.len());
                body.extend_from_slice(data);
            }
            Poll::Ready(Ok(()))
        });
        let is_read = read.await.is_some();
        if invitation.is_ok() && is_read { Ok(()) } else { Err(cut_short()) }
    }

    /// Keeps what `read_ahead` read, so that `poll_body` gives it first.
    pub(crate) fn hold(&mut self, body: HeldBody) {
        self.held = (!self.head.body.is_empty()).then(|| Box::new(body));
    }

    pub(crate) fn held_body(&self) -> &[u8] {
        self.held.as_ref().map_or(&[], |held| held.rest())
    }

    /// Gives back the memory of a held body that has gone on.
    pub(crate) fn free_held_body_if_sent(&mut self) {
        self.held.take_if(|held| held.is_spent);
    }

    fn invite_body(&mut self) -> Result<(), ClientError> {
        if self.awaits_continue() {
            self.send_interim(&ResponseHead::new(100, Headers::default()))?;
            self.has_invited = true;
        }
        Ok(())
    }

    /// Ready once the client has left.
    pub(crate) fn poll_left(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        self.protocol.poll_left(cx)
    }

    /// Does the work, unless the client leaves while it waits. Then the work is dropped, with its place in any queue.
    pub(crate) async fn unless_left<T>(&mut self, work: impl Future<Output = T>) -> Result<T, ClientLeft> {
        let mut work = pin!(work);
        let mut has_waited = false;
        poll_fn(|cx| {
            // Work that need not wait costs no read. After a wait the client is looked at first.
            if !std::mem::replace(&mut has_waited, true) {
                return match work.as_mut().poll(cx) {
                    Poll::Ready(outcome) => Poll::Ready(Ok(outcome)),
                    Poll::Pending => self.poll_left(cx).map(|()| Err(ClientLeft)),
                };
            }
            if self.poll_left(cx).is_ready() { Poll::Ready(Err(ClientLeft)) } else { work.as_mut().poll(cx).map(Ok) }
        })
        .await
    }

    /// Queues a head such as `100 Continue`. An HTTP/1.0 client would take it for the answer, and gets none.
    pub(crate) fn send_interim(&mut self, head: &ResponseHead) -> Result<(), ClientError> {
        if head.status == 100 && self.awaits_continue() {
            self.body_state = BodyState::Open;
        }
        let is_repeated = head.status == 100 && self.has_invited;
        if self.head.version == Version::Http10 || is_repeated { Ok(()) } else { self.protocol.send_head(head, true) }
    }

    /// Queues the head of the response.
    pub(crate) fn send_head(&mut self, head: &mut ResponseHead) -> Result<(), ClientError> {
        date::add_if_missing(&mut head.headers);
        self.keep_alive &= !self.drain.has_begun();
        self.protocol.send_head(head, self.keep_alive)?;
        self.status = Some(head.status);
        self.is_answered = !head.has_body;
        if head.is_switching() {
            // From here on, what either side sends is a body that ends with the connection.
            self.keep_alive = false;
            self.is_answered = false;
            self.body_state = BodyState::Open;
        }
        Ok(())
    }

    /// Ready when more of the response may be queued.
    pub(crate) fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), ClientError>> {
        self.protocol.poll_ready(cx)
    }

    /// Queues a piece of the response's body.
    pub(crate) fn send_body(&mut self, cx: &mut Context<'_>, piece: BodyPiece<'_>) -> Result<(), ClientError> {
        self.protocol.send_body(cx, piece)?;
        self.body_bytes.add_sent(piece.data.len());
        self.is_answered = piece.is_last;
        Ok(())
    }

    /// Sends all that is queued.
    pub(crate) fn poll_flush(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), ClientError>> {
        self.protocol.poll_flush(cx)
    }

    /// Gives back the memory for input, as far as it is unused. Call it before waiting for another connection.
    pub(crate) fn shrink_input(&mut self) {
        self.protocol.shrink_input();
    }

    /// How many bytes are queued and not sent yet.
    pub(crate) fn unsent(&self) -> usize {
        self.protocol.unsent()
    }

    /// The whole body, within a size and a time.
    pub(crate) async fn read_body(&mut self, limit: usize) -> Result<Vec<u8>, Rejection> {
        let too_large = Rejection::TooLarge { what: Oversize::Body, limit: limit as u64 };
        // Before `100 Continue` invites a body that would be refused.
        if self.declares_more_than(limit as u64) {
            return Err(too_large);
        }
        let invitation = self.invite_body();
        let mut body = Vec::new();
        let read = self.within(OWN_MESSAGE_TIMEOUT, |client, cx| {
            ready!(client.poll_flush(cx))?;
            while !client.has_whole_request() && body.len() <= limit {
                let capacity = body.capacity();
                body.extend_from_slice(ready!(client.poll_body(cx))?.data);
                client.charge.add(BODY_COPIES * (body.capacity() - capacity));
            }
            Poll::Ready(Ok(()))
        });
        let is_read = read.await.is_some();
        if invitation.is_err() || !is_read {
            self.body_state = BodyState::Broken;
            return Err(cut_short());
        }
        if body.len() > limit { Err(too_large) } else { Ok(body) }
    }

    /// Sends a reply of our own. A small unread body is read first, so that the connection can stay.
    pub(crate) async fn send_reply(&mut self, reply: Reply) {
        self.held = None;
        if self.body_state == BodyState::Open && reply.status != 413 && self.keep_alive {
            self.discard_body().await;
        }
        self.keep_alive &= self.has_whole_request();
        let (mut head, body) = reply.into_parts(self.head.method());
        self.charge.add(body.len());
        if self.send_head(&mut head).is_err() {
            return;
        }
        let sent = self.within(OWN_MESSAGE_TIMEOUT, |client, cx| {
            if !client.is_answered {
                client.send_body(cx, BodyPiece { data: &body, is_last: true })?;
            }
            client.poll_flush(cx)
        });
        if sent.await.is_none() {
            self.is_answered = false;
        }
    }

    /// Sends what was queued of a response that broke off, so that the client has all that came.
    pub(crate) async fn flush_broken_response(&mut self) {
        if self.status.is_some() {
            // Either way, the response is over.
            let _ = self.within(OWN_MESSAGE_TIMEOUT, Self::poll_flush).await;
        }
    }

    async fn discard_body(&mut self) {
        if self.declares_more_than(MAX_DISCARDED) {
            return;
        }
        let mut discarded = 0;
        let discard = self.within(DISCARD_TIMEOUT, |client, cx| {
            while !client.has_whole_request() && discarded <= MAX_DISCARDED {
                discarded += ready!(client.poll_body(cx))?.data.len() as u64;
            }
            Poll::Ready(Ok(()))
        });
        // `has_whole_request` tells the outcome.
        let _ = discard.await;
    }

    fn declares_more_than(&self, limit: u64) -> bool {
        matches!(self.head.body, BodyLength::Exactly(length) if length > limit)
    }

    /// Polls `step` until it is done. `None` if it fails, or takes longer than `timeout`.
    async fn within(
        &mut self,
        timeout: Duration,
        mut step: impl FnMut(&mut Self, &mut Context<'_>) -> Poll<Result<(), ClientError>>,
    ) -> Option<()> {
        let mut is_waiting = false;
        poll_fn(|cx| {
            // Before the step, which may use up the task's turn.
            if is_waiting && self.deadline.poll_expired(cx).is_ready() {
                return Poll::Ready(None);
            }
            if let Poll::Ready(outcome) = step(self, cx) {
                return Poll::Ready(outcome.ok());
            }
            if !std::mem::replace(&mut is_waiting, true) {
                self.deadline.set_after(timeout);
            }
            self.deadline.poll_expired(cx).map(|()| None)
        })
        .await
    }
}

fn cut_short() -> Rejection {
    Ambiguity::Unreadable("The request's body was cut short or too slow.".into()).into()
}
