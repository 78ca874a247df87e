//! Serving one HTTP/1 connection: one request after another.

use std::future::poll_fn;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use super::close::{LINGER_SILENCE, close};
use super::connection::ClientConnection;
use super::context::RequestContext;
use super::downstream::Downstream;
use super::drain::{DRAIN_GRACE, DrainWatch};
use super::protocol::{ClientError, Protocol};
use super::reply::Reply;
use super::service::{Service, serve_and_record};
use super::settings::Limits;
use crate::capacity::usage::Phase;
use crate::http1::body::{BodyDecoder, BodyEncoder, BodyPiece};
use crate::http1::request::{RequestHead, RequestReader, UnreadableRequest};
use crate::http1::response::ResponseHead;
use crate::http1::version::Version;
use crate::http1::write::{ResponseTerms, write_response};
use crate::transport::deadline::Deadline;
use crate::transport::stream::{Http1Stream, Transport};
use crate::validator::request::limits::SizeLimits;

/// How much of later requests is read while one is served, to see whether the client has left behind them.
const MAX_READ_AHEAD: usize = 192 << 10;

/// One HTTP/1 client connection.
pub(super) struct Http1Connection<'a> {
    connection: &'a ClientConnection,
    stream: Http1Stream,
    deadline: Deadline,
}

/// What waiting for a request came to.
enum Arrival {
    Request(RequestHead),
    Unreadable(UnreadableRequest),
    /// The client left, or met a deadline.
    Nothing,
}

impl<'a> Http1Connection<'a> {
    /// `deadline` is for the first request's head.
    pub(super) fn new(connection: &'a ClientConnection, transport: Transport, deadline: Deadline) -> Self {
        let mut stream = Http1Stream::new(transport);
        stream.charge_to(&connection.account, 0);
        Self { connection, stream, deadline }
    }

    /// Serves requests until the connection ends.
    pub(super) async fn serve<S: Service>(mut self, service: &S) {
        let mut state = S::ConnectionState::default();
        let mut drain = self.connection.drain.watch();
        let mut is_first = true;
        let linger = loop {
            // The rest is boxed, so that an idle connection keeps no room for a request.
            match self.next_request(&mut drain, is_first).await {
                Arrival::Request(head) => {
                    if !Box::pin(self.answer(service, head, &mut state)).await {
                        break LINGER_SILENCE;
                    }
                }
                Arrival::Unreadable(unreadable) => {
                    Box::pin(self.refuse(service, unreadable)).await;
                    break LINGER_SILENCE;
                }
                Arrival::Nothing => break Duration::ZERO,
            }
            is_first = false;
        };
        // A Windows login ends with its client, and not after the lingering.
        drop(state);
        self.connection.account.set_phase(Phase::Idle);
        Box::pin(close(self.stream.into_transport(), linger)).await;
    }

    /// Refuses a connection whose request is not read at all.
    pub(super) async fn shed(mut self, context: &RequestContext<'_>, reply: Reply) {
        self.send_last_reply(context, reply).await;
        close(self.stream.into_transport(), LINGER_SILENCE).await;
    }

    /// Waits for a whole head. The first has `header_timeout` from the accept; a later one has `idle_timeout` for its
    /// first byte, and `header_timeout` from there.
    async fn next_request(&mut self, drain: &mut DrainWatch<'_>, is_first: bool) -> Arrival {
        let (Limits { header_timeout, idle_timeout, .. }, sizes) = self.connection.limits();
        if !is_first {
            self.deadline.set_after(idle_timeout);
        }
        let mut reader = RequestReader::default();
        let mut is_idle = !is_first;
        poll_fn(|cx| {
            if let Poll::Ready(arrival) = self.poll_head(cx, &mut reader, &sizes) {
                self.connection.account.set_phase(Phase::Serving);
                return Poll::Ready(arrival);
            }
            if reader.has_begun(self.stream.input()) {
                if std::mem::take(&mut is_idle) {
                    self.deadline.set_after(header_timeout);
                }
            } else if drain.poll_begun(cx).is_ready() {
                is_idle = true;
                self.deadline.shorten_to(DRAIN_GRACE);
            }
            // Blank lines before a request are held too.
            let is_unfinished = is_first || !self.stream.input().is_empty();
            self.connection.account.set_phase(if is_unfinished { Phase::Unfinished } else { Phase::Idle });
            self.deadline.poll_expired(cx).map(|()| Arrival::Nothing)
        })
        .await
    }

    fn poll_head(&mut self, cx: &mut Context<'_>, reader: &mut RequestReader, sizes: &SizeLimits) -> Poll<Arrival> {
        loop {
            if !self.stream.input().is_empty() {
                match reader.read(self.stream.input(), sizes) {
                    Ok(Some((head, length))) => {
                        self.stream.consume(length);
                        return Poll::Ready(Arrival::Request(head));
                    }
                    Err(unreadable) => return Poll::Ready(Arrival::Unreadable(unreadable)),
                    Ok(None) => {}
                }
            }
            if !matches!(ready!(self.stream.poll_fill(cx)), Ok(1..)) {
                return Poll::Ready(Arrival::Nothing);
            }
        }
    }

    /// Returns whether another request may follow.
    async fn answer<S: Service>(&mut self, service: &S, head: RequestHead, state: &mut S::ConnectionState) -> bool {
        let context = RequestContext::new(self.connection, head);
        let mut exchange = Http1Exchange::new(&mut self.stream, &context.head);
        let mut charge = self.connection.charge_for(&context.head);
        let mut client = Downstream::new(&mut exchange, &context, &mut self.deadline, &mut charge);
        serve_and_record(service, &context, &mut client, state).await;
        client.is_reusable() && !exchange.ends_by_closing
    }

    async fn refuse<S: Service>(&mut self, service: &S, UnreadableRequest { error, head }: UnreadableRequest) {
        let context = RequestContext::new(self.connection, *head);
        let reply = service.refuse_unread(&context, &self.connection.rejection_for(error));
        self.send_last_reply(&context, reply).await;
    }

    /// For a request that was not read to its end, so that nobody knows where the next would begin.
    async fn send_last_reply(&mut self, context: &RequestContext<'_>, reply: Reply) {
        let mut exchange = Http1Exchange::new(&mut self.stream, &context.head);
        let mut charge = self.connection.charge_for(&context.head);
        let mut client = Downstream::new(&mut exchange, context, &mut self.deadline, &mut charge);
        client.close_after_response();
        client.send_reply(reply).await;
    }
}

/// One request and its response on an HTTP/1 connection.
struct Http1Exchange<'a> {
    stream: &'a mut Http1Stream,
    version: Version,
    decoder: BodyDecoder,
    encoder: BodyEncoder,
    /// Only closing tells the client where the response ends.
    ends_by_closing: bool,
}

impl<'a> Http1Exchange<'a> {
    fn new(stream: &'a mut Http1Stream, head: &RequestHead) -> Self {
        Self {
            stream,
            version: head.version,
            decoder: BodyDecoder::for_request(head.body),
            encoder: BodyEncoder::EMPTY,
            ends_by_closing: false,
        }
    }
}

impl Protocol for Http1Exchange<'_> {
    fn poll_body(&mut self, cx: &mut Context<'_>) -> Poll<Result<BodyPiece<'_>, ClientError>> {
        self.stream.poll_body(cx, &mut self.decoder).map_err(Into::into)
    }

    fn poll_left(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        while self.stream.input().len() < MAX_READ_AHEAD {
            if !matches!(ready!(self.stream.poll_fill(cx)), Ok(1..)) {
                return Poll::Ready(());
            }
        }
        self.stream.shrink_input();
        // The next write to the client, or a deadline, will tell.
        Poll::Pending
    }

    fn send_head(&mut self, head: &ResponseHead, keep_alive: bool) -> Result<(), ClientError> {
        let mut terms = ResponseTerms { version: self.version, keep_alive };
        self.ends_by_closing = terms.ends_by_closing(head);
        terms.keep_alive &= !self.ends_by_closing;
        self.encoder = write_response(self.stream.output(), head, terms);
        if head.is_switching() {
            self.encoder = BodyEncoder::UNFRAMED;
            self.decoder = BodyDecoder::UNFRAMED;
        }
        Ok(())
    }

    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), ClientError>> {
        self.stream.poll_ready(cx).map_err(Into::into)
    }

    fn send_body(&mut self, cx: &mut Context<'_>, piece: BodyPiece<'_>) -> Result<(), ClientError> {
        Ok(self.stream.send_body(cx, &mut self.encoder, piece)?)
    }

    fn poll_flush(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), ClientError>> {
        self.stream.poll_flush(cx).map_err(Into::into)
    }

    fn shrink_input(&mut self) {
        self.stream.shrink_input();
    }

    fn unsent(&self) -> usize {
        self.stream.unsent()
    }
}
