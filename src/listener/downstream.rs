//! The client's side of one request: its body, and the response, in either version of HTTP.

mod own_messages;

use std::future::poll_fn;
use std::pin::pin;
use std::task::{Context, Poll, ready};

use super::context::{BodyBytes, RequestContext};
use super::date;
use super::drain::Drain;
use super::held_body::HeldBody;
use super::protocol::{ClientError, Protocol, Repeat};
use crate::capacity::account::MemoryCharge;
use crate::http1::body::BodyPiece;
use crate::http1::request::RequestHead;
use crate::http1::response::ResponseHead;
use crate::http1::version::Version;
use crate::transport::deadline::Deadline;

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
}
