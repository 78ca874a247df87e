//! Serving one HTTP/2 stream.

use std::io;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use h2::server::SendResponse;
use h2::{Reason, RecvStream, SendStream};
use pingora_timeout::timeout;

use super::activity::OpenStream;
use super::head::write_response;
use crate::capacity::account::MemoryCharge;
use crate::http1::body::BodyPiece;
use crate::http1::request::{RequestHead, UnreadableRequest};
use crate::http1::response::ResponseHead;
use crate::listener::close::{LINGER_SILENCE, LINGER_TOTAL};
use crate::listener::connection::ClientConnection;
use crate::listener::context::RequestContext;
use crate::listener::downstream::Downstream;
use crate::listener::protocol::{ClientError, Protocol, Repeat};
use crate::listener::service::{Service, serve_and_record};
use crate::transport::deadline::Deadline;
use crate::validator::request::body_length::BodyLength;

/// A stream whose head has come.
pub(super) struct AcceptedStream {
    pub(super) head: Result<RequestHead, UnreadableRequest>,
    pub(super) body: RecvStream,
    pub(super) response: SendResponse<Bytes>,
    pub(super) open: OpenStream,
    /// For the request's memory.
    pub(super) charge: MemoryCharge,
}

/// Answers the stream's request.
pub(super) async fn serve<S: Service>(connection: Arc<ClientConnection>, service: Arc<S>, stream: AcceptedStream) {
    let AcceptedStream { head, body, response, open, mut charge } = stream;
    let (head, error) = match head {
        Ok(head) => (head, None),
        Err(UnreadableRequest { error, head }) => (*head, Some(error)),
    };
    let context = RequestContext::new(&connection, head);
    let mut exchange = Http2Exchange::new(body, response, context.head.body, open);
    let mut deadline =
        Deadline::new(tokio::time::Instant::from_std(context.started) + context.limits().backend_timeout);
    let mut client = Downstream::new(&mut exchange, &context, &mut deadline, &mut charge);
    match error {
        None => serve_and_record(&*service, &context, &mut client, &mut S::ConnectionState::default()).await,
        Some(error) => client.send_reply(service.refuse_unread(&context, &connection.rejection_for(error))).await,
    }
    let is_answered = client.is_answered() && client.unsent() == 0;
    drop(context);
    if !is_answered {
        // A response that broke off must not look whole.
        exchange.reset(Reason::INTERNAL_ERROR);
    } else if !exchange.body.is_end_stream() {
        Box::pin(exchange.linger()).await;
    }
}

/// One request and its response on an HTTP/2 stream.
struct Http2Exchange {
    body: RecvStream,
    /// The piece of the request's body that was lent last.
    received: Bytes,
    /// What is still to come of a body of declared length.
    remaining: Option<u64>,
    response: SendResponse<Bytes>,
    response_body: Option<SendStream<Bytes>>,
    /// Data for which the client has not opened its window yet.
    unsent: Bytes,
    /// The stream ends with `unsent`.
    is_ending: bool,
    open: OpenStream,
}

/// A piece of a response, which counts as its client's memory until `h2` has sent it.
struct ChargedPiece {
    data: Vec<u8>,
    _charge: MemoryCharge,
}

impl AsRef<[u8]> for ChargedPiece {
    fn as_ref(&self) -> &[u8] {
        &self.data
    }
}

impl Http2Exchange {
    fn new(body: RecvStream, response: SendResponse<Bytes>, length: BodyLength, open: OpenStream) -> Self {
        Self {
            body,
            received: Bytes::new(),
            remaining: if let BodyLength::Exactly(length) = length { Some(length) } else { None },
            response,
            response_body: None,
            unsent: Bytes::new(),
            is_ending: false,
            open,
        }
    }

    fn reset(&mut self, reason: Reason) {
        match &mut self.response_body {
            Some(stream) => stream.send_reset(reason),
            None => self.response.send_reset(reason),
        }
    }

    /// Reads until the client stops sending. Dropping the stream would reset it, and curl then throws the answer away.
    async fn linger(&mut self) {
        let discard = async {
            while let Ok(Some(Ok(data))) = timeout(LINGER_SILENCE, self.body.data()).await {
                self.body.flow_control().release_capacity(data.len()).ok()?;
                self.open.release_frames(1);
            }
            Some(())
        };
        // Either way, the stream is over.
        let _ = timeout(LINGER_TOTAL, discard).await;
    }
}

impl Protocol for Http2Exchange {
    fn poll_body(&mut self, cx: &mut Context<'_>) -> Poll<Result<BodyPiece<'_>, ClientError>> {
        if !std::mem::take(&mut self.received).is_empty() {
            self.open.release_frames(1);
        }
        let Some(data) = ready!(self.body.poll_data(cx)).transpose()? else {
            let is_whole = self.remaining.is_none_or(|remaining| remaining == 0);
            return Poll::Ready(if is_whole { Ok(BodyPiece::END) } else { Err(ClientError::Left(None)) });
        };
        self.body.flow_control().release_capacity(data.len())?;
        self.remaining = self.remaining.map(|remaining| remaining.saturating_sub(data.len() as u64));
        self.received = data;
        // A backend can answer once it has the declared length, so the request ends there for us too.
        Poll::Ready(Ok(BodyPiece { data: &self.received, is_last: self.remaining == Some(0) }))
    }

    fn poll_left(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        match &mut self.response_body {
            Some(stream) => stream.poll_reset(cx).map(drop),
            None => self.response.poll_reset(cx).map(drop),
        }
    }

    fn send_head(&mut self, head: &ResponseHead, _: bool) -> Result<(), ClientError> {
        let response = write_response(head).map_err(io::Error::other)?;
        if head.is_interim() {
            self.response.send_informational(response)?;
        } else {
            self.response_body = Some(self.response.send_response(response, !head.has_body)?);
        }
        Ok(())
    }

    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), ClientError>> {
        self.poll_flush(cx)
    }

    fn send_body(&mut self, _: &mut Context<'_>, piece: BodyPiece<'_>) -> Result<(), ClientError> {
        let data = [&self.unsent, piece.data].concat();
        let account = self.open.activity.account();
        self.unsent = if account.is_verified() {
            data.into()
        } else {
            Bytes::from_owner(ChargedPiece { _charge: account.charge(data.len()), data })
        };
        self.is_ending = piece.is_last;
        Ok(())
    }

    fn poll_flush(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), ClientError>> {
        let Some(stream) = &mut self.response_body else { return Poll::Ready(Ok(())) };
        while !self.unsent.is_empty() {
            stream.reserve_capacity(self.unsent.len());
            let window = match stream.capacity() {
                0 => ready!(stream.poll_capacity(cx)).ok_or(ClientError::Left(None))??,
                window => window,
            };
            let data = self.unsent.split_to(window.min(self.unsent.len()));
            let is_last = self.unsent.is_empty() && std::mem::take(&mut self.is_ending);
            if !data.is_empty() {
                stream.send_data(data, is_last)?;
            }
        }
        if std::mem::take(&mut self.is_ending) {
            stream.send_data(Bytes::new(), true)?;
        }
        Poll::Ready(Ok(()))
    }

    fn unsent(&self) -> usize {
        self.unsent.len() + usize::from(self.is_ending)
    }

    fn ask_to_repeat(&mut self, how: Repeat) {
        match how {
            Repeat::OverHttp1 => self.reset(Reason::HTTP_1_1_REQUIRED),
            Repeat::OnNewConnection => {
                // The reset wakes the connection's task, which then sees this first.
                self.open.activity.note_refused_stream();
                self.reset(Reason::REFUSED_STREAM);
            }
        }
    }
}
