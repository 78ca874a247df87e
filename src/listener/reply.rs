//! Replies of our own.

use bytes::Bytes;

use crate::http1::headers::Headers;
use crate::http1::response::ResponseHead;
use crate::validator::error_response::ErrorResponse;
use crate::validator::request::body_length::BodyLength;

/// A whole response that no backend made.
pub(crate) struct Reply {
    pub(crate) status: u16,
    /// Without `Content-Length`, which the body gives.
    pub(crate) headers: Headers,
    body: Bytes,
}

impl From<ErrorResponse> for Reply {
    fn from(response: ErrorResponse) -> Self {
        let reply = Self { body: response.body.into(), ..Self::empty(response.status) };
        response.headers.iter().fold(reply, |reply, (name, value)| reply.with(name, value))
    }
}

impl Reply {
    /// With no body and no header so far.
    pub(crate) fn empty(status: u16) -> Self {
        Self { status, headers: Headers::with_capacity(12, 768), body: Bytes::new() }
    }

    /// With a body that no cache may keep.
    pub(crate) fn new(status: u16, content_type: &str, body: impl Into<Bytes>) -> Self {
        let reply = Self { body: body.into(), ..Self::empty(status) };
        reply.with("Content-Type", content_type).with("Cache-Control", "no-store")
    }

    /// With one line of text.
    pub(crate) fn text(status: u16, text: &str) -> Self {
        Self::new(status, "text/plain; charset=utf-8", format!("{text}\n"))
    }

    /// With a JSON document.
    pub(crate) fn json(status: u16, value: &impl serde::Serialize) -> Self {
        match serde_json::to_vec(value) {
            Ok(json) => Self::new(status, "application/json", json),
            Err(error) => Self::text(500, &format!("The reply cannot be written as JSON: {error}")),
        }
    }

    /// With one more header.
    pub(crate) fn with(mut self, name: &str, value: impl AsRef<[u8]>) -> Self {
        self.headers.append(name.as_bytes(), value.as_ref());
        self
    }

    /// The head and the body that answer a request with this method.
    pub(super) fn into_parts(self, method: &str) -> (ResponseHead, Bytes) {
        let mut head = ResponseHead::new(self.status, self.headers);
        if self.status != 204 {
            head.length = BodyLength::Exactly(self.body.len() as u64);
            head.has_body = !self.body.is_empty() && method != "HEAD";
        }
        (head, self.body)
    }
}
