//! Replies of the gateway's own.

use std::borrow::Cow;
use std::time::Duration;

use bytes::Bytes;
use http::header::{CONTENT_LENGTH, EXPECT};
use http::{Method, StatusCode, Version};
use pingora::http::ResponseHeader;
use pingora::protocols::http::{HttpTask, ServerSession};
use tokio::time::timeout;

use crate::validator::error_response::ErrorResponse;

/// The protocol opens with an anonymous POST. Up to here its body is read, to keep the connection.
const MAX_DRAINED: usize = 1 << 20;
const DRAIN_TIME: Duration = Duration::from_secs(2);
/// Closing with unread input resets a connection or a stream, and the client loses our last bytes.
pub(crate) const LINGER_SILENCE: Duration = Duration::from_secs(2);
pub(crate) const LINGER_TOTAL: Duration = Duration::from_secs(10);
const WRITE_TIME: Duration = Duration::from_secs(10);

pub(crate) struct Reply {
    pub(crate) status: u16,
    pub(crate) headers: Vec<(Cow<'static, str>, String)>,
    pub(crate) body: Bytes,
}

impl From<ErrorResponse> for Reply {
    fn from(ErrorResponse { status, headers, body }: ErrorResponse) -> Self {
        Self {
            status,
            headers: headers.into_iter().map(|(name, value)| (name.into(), value)).collect(),
            body: body.into(),
        }
    }
}

impl Reply {
    pub(crate) fn empty(status: u16) -> Self {
        Self { status, headers: Vec::new(), body: Bytes::new() }
    }

    pub(crate) fn new(status: u16, content_type: &str, body: impl Into<Bytes>) -> Self {
        Self { body: body.into(), ..Self::empty(status) }
            .with("Content-Type", content_type)
            .with("Cache-Control", "no-store")
    }

    pub(crate) fn text(status: u16, text: &str) -> Self {
        Self::new(status, "text/plain; charset=utf-8", format!("{text}\n"))
    }

    pub(crate) fn json(status: u16, value: &impl serde::Serialize) -> Self {
        Self::new(status, "application/json", serde_json::to_vec(value).unwrap_or_default())
    }

    pub(crate) fn with(mut self, name: impl Into<Cow<'static, str>>, value: impl Into<String>) -> Self {
        self.headers.push((name.into(), value.into()));
        self
    }

    /// Pingora's own `respond_error` always closes, and loses the reply to a client that is still sending.
    pub(crate) async fn send(self, session: &mut ServerSession) -> pingora::Result<()> {
        let is_read =
            session.is_body_done() || (self.status != 413 && timeout(DRAIN_TIME, drain(session)).await == Ok(true));
        if !is_read {
            session.set_keepalive(None);
        }
        let mut head = ResponseHeader::build(self.status, Some(self.headers.len() + 3))?;
        for (name, value) in self.headers {
            match name {
                Cow::Borrowed(name) => head.append_header(name, value),
                Cow::Owned(name) => head.append_header(name, value),
            }?;
        }
        head.insert_header(CONTENT_LENGTH, self.body.len())?;
        let is_bare = self.body.is_empty() || session.req_header().method == Method::HEAD;
        let mut tasks = vec![HttpTask::Header(Box::new(head), is_bare)];
        tasks.extend((!is_bare).then_some(HttpTask::Body(Some(self.body), true)));
        session.set_write_timeout(Some(WRITE_TIME));
        session.response_duplex_vec(tasks).await.map(drop)
    }

    /// For a connection that Pingora does not hold.
    pub(crate) fn to_http1(&self) -> Vec<u8> {
        let phrase = StatusCode::from_u16(self.status).ok().and_then(|status| status.canonical_reason());
        let headers: String = self.headers.iter().map(|(name, value)| format!("{name}: {value}\r\n")).collect();
        let (status, phrase, length) = (self.status, phrase.unwrap_or_default(), self.body.len());
        let head =
            format!("HTTP/1.1 {status} {phrase}\r\n{headers}Content-Length: {length}\r\nConnection: close\r\n\r\n");
        [head.as_bytes(), &self.body].concat()
    }
}

pub(crate) fn waits_to_continue(session: &ServerSession) -> bool {
    let has_continued = session.response_written().is_some_and(|head| head.status == StatusCode::CONTINUE);
    let knows_interim = session.req_header().version != Version::HTTP_10;
    knows_interim && !has_continued && session.get_header_bytes(EXPECT).eq_ignore_ascii_case(b"100-continue")
}

/// After a whole answer on HTTP/2, reads until the client stops sending. Dropping the stream would
/// reset it, and curl then throws the answer away.
pub(crate) async fn linger(session: &mut ServerSession) {
    if session.is_http2() && session.response_written().is_some() && !session.is_body_done() {
        let discard =
            async { while let Ok(Ok(Some(_))) = timeout(LINGER_SILENCE, session.read_request_body()).await {} };
        let _ = Box::pin(timeout(LINGER_TOTAL, discard)).await;
    }
}

/// Returns whether the body ended properly. Pingora calls a malformed one done too, and would read
/// what follows it as the next request.
async fn drain(session: &mut ServerSession) -> bool {
    let declared =
        str::from_utf8(session.get_header_bytes(CONTENT_LENGTH)).ok().and_then(|text| text.parse::<usize>().ok());
    if waits_to_continue(session) || declared.is_some_and(|length| length > MAX_DRAINED) {
        return false;
    }
    while session.body_bytes_read() <= MAX_DRAINED {
        match session.read_request_body().await {
            Ok(Some(_)) => {}
            end => return end.is_ok(),
        }
    }
    false
}
