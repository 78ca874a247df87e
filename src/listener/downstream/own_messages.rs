//! The bodies that we read ourselves and the replies that we write ourselves, each within a time.

use std::future::poll_fn;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use super::{BodyState, Downstream};
use crate::http1::body::BodyPiece;
use crate::http1::headers::Headers;
use crate::http1::response::ResponseHead;
use crate::listener::protocol::ClientError;
use crate::listener::reply::Reply;
use crate::validator::rejection::{Ambiguity, Oversize, Rejection};
use crate::validator::request::body_length::BodyLength;

/// The protocol opens with an anonymous POST. Up to here its body is read and dropped, to keep the connection.
const MAX_DISCARDED: u64 = 1 << 20;
const DISCARD_TIMEOUT: Duration = Duration::from_secs(2);
/// For a whole body that we read ourselves, and for a whole reply of our own.
const OWN_MESSAGE_TIMEOUT: Duration = Duration::from_secs(10);

/// A body that we read ourselves is held as it came, as a form, and as a decoded token.
const BODY_COPIES: usize = 3;

impl Downstream<'_> {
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

    fn invite_body(&mut self) -> Result<(), ClientError> {
        if self.awaits_continue() {
            self.send_interim(&ResponseHead::new(100, Headers::default()))?;
            self.has_invited = true;
        }
        Ok(())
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
