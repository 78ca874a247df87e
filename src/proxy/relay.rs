//! A shorter way to the backend for the commonest request: HTTP/1.1 with no body. It skips the
//! channels, copies and pool of Pingora's proxy, which must stream both ways at once.
//!
//! It holds no rule of its own. Every filter is the `ProxyRequest`'s, and it makes only a first attempt:
//! fail-over and repeats go on in Pingora's proxy.

use std::sync::Arc;

use http::header::{CONNECTION, CONTENT_LENGTH, TRANSFER_ENCODING};
use http::{Method, StatusCode, Version};
use pingora::connectors::TransportConnector;
use pingora::http::{RequestHeader, ResponseHeader};
use pingora::protocols::Stream;
use pingora::protocols::http::v1::client::HttpSession;
use pingora::protocols::http::{HttpTask, ServerSession};
use pingora::{Error, ErrorType, OrErr, Result};
use tokio::io::AsyncWriteExt;

use super::headers::needs_length;
use super::request::{ProxyDecision, ProxyRequest};
use crate::listener::state::ListenerState;
use crate::upstream::backend::Endpoint;

/// For these Pingora's proxy has rules that are not repeated here.
const LEFT_TO_PINGORA: [&str; 10] = [
    "expect",
    "http2-settings",
    "keep-alive",
    "proxy-authenticate",
    "proxy-authorization",
    "proxy-connection",
    "te",
    "trailer",
    "transfer-encoding",
    "upgrade",
];

pub(crate) struct Relay {
    connector: TransportConnector,
}

impl Relay {
    /// `REALMGATE_RELAY=off` sends everything through Pingora's proxy. The tests run both ways.
    pub(crate) fn new() -> Option<Self> {
        std::env::var_os("REALMGATE_RELAY")
            .is_none_or(|value| value != "off")
            .then(|| Self { connector: TransportConnector::new(None) })
    }

    /// Returns whether the request was answered. If not, Pingora's proxy takes it from here.
    pub(crate) async fn forward<C: ProxyDecision>(
        &self,
        live: &ListenerState,
        trip: &mut ProxyRequest<C>,
        session: &mut ServerSession,
    ) -> Result<bool> {
        let is_simple = session.is_body_empty() && is_simple(session.req_header());
        let Some(target) = is_simple.then(|| trip.shared_target()).flatten() else { return Ok(false) };
        let head = write_head(trip, session.req_header())?;
        let (stream, reused) = match target.idle.take(trip.exchange.started) {
            Some(stream) => (stream, true),
            None => match Box::pin(self.connector.new_stream(target.peer())).await {
                Ok(stream) => (stream, false),
                Err(error) => {
                    trip.connect_failed(&error);
                    return Ok(false);
                }
            },
        };
        match exchange(live, trip, session, (stream, &target), head).await {
            Err(error) if trip.is_due_for_renewal() || (reused && trip.may_repeat(session, &error)) => Ok(false),
            outcome => outcome.map(|()| true),
        }
    }
}

fn is_simple(head: &RequestHeader) -> bool {
    let is_plain = |value: &[u8]| value.eq_ignore_ascii_case(b"keep-alive") || value.eq_ignore_ascii_case(b"close");
    let is_ordinary = |(name, value): (&http::HeaderName, &http::HeaderValue)| match name.as_str() {
        "connection" => is_plain(value.as_bytes()),
        name => !LEFT_TO_PINGORA.contains(&name),
    };
    // Pingora's reader knows that HEAD's answer has no body only if it wrote the request itself.
    (head.version, head.raw_path().first()) == (Version::HTTP_11, Some(&b'/'))
        && head.method != Method::HEAD
        && head.headers.iter().all(is_ordinary)
}

fn write_head<C: ProxyDecision>(trip: &ProxyRequest<C>, original: &RequestHeader) -> Result<Vec<u8>> {
    let (case, mut head) = (trip.case()?, Vec::with_capacity(1024));
    let line = |head: &mut Vec<u8>, parts: &[&[u8]]| parts.iter().for_each(|part| head.extend_from_slice(part));
    line(&mut head, &[original.method.as_str().as_bytes(), b" ", original.raw_path(), b" HTTP/1.1\r\n"]);
    let removes = case.removes(&trip.exchange);
    for ((as_typed, value), name) in original.case_header_iter().zip(original.headers.iter().map(|(name, _)| name)) {
        if name != CONNECTION && !removes(name.as_str()) {
            line(&mut head, &[as_typed.as_slice(), b": ", value.as_bytes(), b"\r\n"]);
        }
    }
    if needs_length(original) {
        head.extend_from_slice(b"Content-Length: 0\r\n");
    }
    case.add_headers(&trip.exchange, original, |name, value| match memchr::memchr2(b'\r', b'\n', value) {
        None => {
            line(&mut head, &[name.as_bytes(), b": ", value, b"\r\n"]);
            Ok(())
        }
        Some(_) => Error::e_explain(ErrorType::InternalError, "a header's value has a line break"),
    })?;
    head.extend_from_slice(b"\r\n");
    Ok(head)
}

async fn exchange<C: ProxyDecision>(
    live: &ListenerState,
    trip: &mut ProxyRequest<C>,
    client: &mut ServerSession,
    (mut stream, target): (Stream, &Arc<Endpoint>),
    head: Vec<u8>,
) -> Result<()> {
    let silence = trip.exchange.settings.limits.backend_timeout;
    let send = async {
        // Moved in, so that it is freed while it is still in the processor's cache.
        let head = head;
        stream.write_all(&head).await?;
        stream.flush().await
    };
    let sent = pingora_timeout::timeout(silence, send).await.or_err(ErrorType::WriteTimedout, "sending a head");
    sent.and_then(|sent| sent.or_err(ErrorType::WriteError, "sending a head")).map_err(|error| error.into_up())?;

    let mut backend = HttpSession::new(stream);
    backend.read_timeout = Some(silence);
    loop {
        // Reading from the client shows when it leaves, and flushes what it has not been sent yet.
        let task = tokio::select! {
            biased;
            task = backend.read_response_task() => task.map_err(|error| error.into_up())?,
            left = client.read_body_or_idle(true) => return Err(left.err().unwrap_or_else(|| Error::new(ErrorType::ConnectionClosed)).into_down()),
        };
        let is_last = task.is_end();
        match task {
            HttpTask::Header(mut response, _) => {
                frame(&mut response, is_last)?;
                trip.edit_response(live, client, &mut response)?;
                client.write_response_header(response).await
            }
            HttpTask::Body(Some(bytes), _) if !bytes.is_empty() => client.write_response_body(bytes, false).await,
            _ => Ok(()),
        }
        .map_err(|error| error.into_down())?;
        if is_last {
            break;
        }
    }
    backend.respect_keepalive();
    if let Some(stream) = backend.reuse().await {
        target.idle.put(stream, trip.exchange.started);
    }
    client.finish_body().await.map_err(|error| error.into_down())
}

/// A body that ends with the backend's connection goes on in chunks, so that the client's can stay.
fn frame(response: &mut ResponseHeader, is_last: bool) -> Result<()> {
    if response.status == StatusCode::SWITCHING_PROTOCOLS {
        return Err(Error::explain(ErrorType::InvalidHTTPHeader, "an upgrade that nobody asked for").into_up());
    }
    let is_framed = response.headers.contains_key(CONTENT_LENGTH) || response.headers.contains_key(TRANSFER_ENCODING);
    if !is_last && !is_framed && !response.status.is_informational() {
        response.set_version(Version::HTTP_11);
        response.insert_header(TRANSFER_ENCODING, "chunked")?;
    }
    Ok(())
}
