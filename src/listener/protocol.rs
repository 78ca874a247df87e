//! What HTTP/1 and HTTP/2 each provide for one request, so that all else is written once.

use std::io;
use std::task::{Context, Poll};

use crate::http1::body::BodyPiece;
use crate::http1::error::BodyError;
use crate::http1::response::ResponseHead;
use crate::transport::stream::StreamError;

/// Why a request's body cannot be read, or its response not be sent.
#[derive(Debug, thiserror::Error)]
pub(crate) enum ClientError {
    /// The client closed its connection or reset its stream.
    #[error("the client has left")]
    Left(#[source] Option<io::Error>),
    /// The body's framing is malformed.
    #[error(transparent)]
    Body(BodyError),
}

impl From<io::Error> for ClientError {
    fn from(error: io::Error) -> Self {
        Self::Left(Some(error))
    }
}

impl From<h2::Error> for ClientError {
    fn from(error: h2::Error) -> Self {
        Self::Left(Some(io::Error::other(error)))
    }
}

impl From<StreamError> for ClientError {
    fn from(error: StreamError) -> Self {
        match error {
            StreamError::Io(error) => error.into(),
            StreamError::Body(BodyError::CutShort) => Self::Left(None),
            StreamError::Body(error) => Self::Body(error),
        }
    }
}

/// How an HTTP/2 client is to repeat a request.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Repeat {
    OverHttp1,
    OnNewConnection,
}

/// One request's body and response, on an HTTP/1 connection or an HTTP/2 stream.
pub(super) trait Protocol: Send + Sync {
    /// The next piece of the request's body.
    fn poll_body(&mut self, cx: &mut Context<'_>) -> Poll<Result<BodyPiece<'_>, ClientError>>;

    /// Ready once the client has left. It uses up nothing of the body, or of a request behind it.
    fn poll_left(&mut self, cx: &mut Context<'_>) -> Poll<()>;

    /// Queues an interim or final head. `keep_alive` says whether an HTTP/1 connection may stay after it.
    fn send_head(&mut self, head: &ResponseHead, keep_alive: bool) -> Result<(), ClientError>;

    /// Ready when more may be queued.
    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), ClientError>>;

    /// Queues a piece of the response's body.
    fn send_body(&mut self, cx: &mut Context<'_>, piece: BodyPiece<'_>) -> Result<(), ClientError>;

    /// Sends all that is queued.
    fn poll_flush(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), ClientError>>;

    /// How many bytes are queued and not sent yet.
    fn unsent(&self) -> usize;

    /// Gives back the memory for input, as far as it is unused.
    fn shrink_input(&mut self) {}

    /// Tells an HTTP/2 client to repeat the request.
    fn ask_to_repeat(&mut self, _: Repeat) {}
}
