//! A connection to a backend. It has one owner at a time: a request, a pool, or whoever signed in on it.

use std::future::poll_fn;
use std::io;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Instant;

use super::endpoint::Endpoint;
use super::idle::UserLogin;
use crate::capacity::account::ConnectionAccount;
use crate::http1::error::{BodyError, HeadError};
use crate::http1::response::{ResponseHead, ResponseReader};
use crate::http1::write::write_get;
use crate::net::error::NetworkError;
use crate::transport::stream::{Http1Stream, StreamError};

/// Responses such as `103 Early Hints` that may come before the one to a request of our own. The next one counts
/// as the answer.
const MAX_INTERIM: usize = 8;

/// What rustls holds for a connection: inside a request, when its buffers may be full, and between two.
const BUSY_TLS_MEMORY: usize = 64 << 10;
const IDLE_TLS_MEMORY: usize = 12 << 10;

/// Why a backend's response cannot be had. Its text reads on from "the backend failed:".
#[derive(Debug, thiserror::Error)]
pub(crate) enum BackendError {
    #[error("{}", NetworkError::Closed)]
    Closed,
    #[error("{}", NetworkError::of(.0))]
    Io(#[from] io::Error),
    #[error("it closed the connection after the start of its answer, before the headers were complete")]
    ClosedInHead,
    #[error("{}", NetworkError::NotHttp)]
    NotHttp,
    #[error("its response cannot be forwarded, since {0}")]
    Head(#[source] HeadError),
    #[error("its response's body is broken, since {0}")]
    Body(#[source] BodyError),
}

impl BackendError {
    /// Whether the connection just ended, as one does that the backend found idle for too long.
    pub(crate) fn is_disconnect(&self) -> bool {
        matches!(self, Self::Closed | Self::Io(_))
    }

    /// The same error, for a backend that had begun to answer. It did get the request, so that is not sent again.
    pub(crate) fn after_first_byte(self) -> Self {
        if self.as_network_error() == NetworkError::Closed { Self::ClosedInHead } else { self }
    }

    /// The nearest cause that a network call can have.
    pub(crate) fn as_network_error(&self) -> NetworkError {
        match self {
            Self::Closed | Self::ClosedInHead => NetworkError::Closed,
            Self::Io(error) => NetworkError::of(error),
            Self::NotHttp | Self::Head(_) | Self::Body(_) => NetworkError::NotHttp,
        }
    }
}

impl From<HeadError> for BackendError {
    fn from(error: HeadError) -> Self {
        if error == HeadError::FirstLine { Self::NotHttp } else { Self::Head(error) }
    }
}

impl From<StreamError> for BackendError {
    fn from(error: StreamError) -> Self {
        match error {
            StreamError::Io(error) => Self::Io(error),
            StreamError::Body(error) => Self::Body(error),
        }
    }
}

/// An open connection, between two requests or inside one. Dropping it closes it.
pub(crate) struct BackendConnection {
    pub(crate) stream: Http1Stream,
    pub(crate) endpoint: Arc<Endpoint>,
    /// The backend may have closed a pooled connection a moment ago.
    pub(crate) is_from_pool: bool,
    /// Present from the moment that it is to carry a Kerberos login.
    pub(crate) login: Option<UserLogin>,
}

impl BackendConnection {
    /// A connection that has just been opened.
    pub(super) fn new(stream: Http1Stream, endpoint: Arc<Endpoint>) -> Self {
        Self { stream, endpoint, is_from_pool: false, login: None }
    }

    /// Counts the connection as memory that this client holds, for one request.
    pub(crate) fn charge_as_busy(&mut self, account: &ConnectionAccount) {
        self.stream.charge_to(account, if self.endpoint.is_tls() { BUSY_TLS_MEMORY } else { 0 });
    }

    /// Likewise, for as long as the client keeps it for its login.
    pub(crate) fn charge_as_idle(&mut self, account: &ConnectionAccount) {
        self.stream.charge_to(account, if self.endpoint.is_tls() { IDLE_TLS_MEMORY } else { 1 << 10 });
    }

    /// The next interim or final head.
    pub(crate) fn poll_head(
        &mut self,
        cx: &mut Context<'_>,
        reader: &mut ResponseReader,
    ) -> Poll<Result<ResponseHead, BackendError>> {
        loop {
            if !self.stream.input().is_empty()
                && let Some((head, length)) = reader.read(self.stream.input())?
            {
                self.stream.consume(length);
                return Poll::Ready(Ok(head));
            }
            if ready!(self.stream.poll_fill(cx))? == 0 {
                return Poll::Ready(Err(BackendError::Closed));
            }
        }
    }

    /// Gives the connection to a later request: any, or after a Kerberos login, one of that user's.
    /// Call it only after one whole exchange that carried no login of the client's own.
    pub(crate) fn return_to_pool(mut self, now: Instant) {
        self.stream.end_charge();
        match self.login {
            Some(login) => self.endpoint.pool.put_of(login, self.stream, now),
            None => self.endpoint.pool.put(self.stream, now),
        }
    }

    /// Sends one GET of our own, reads the head of its response, and closes. The caller sets the deadline.
    pub(crate) async fn get(self, path: &[u8], headers: &[(&str, &str)]) -> Result<ResponseHead, BackendError> {
        let mut connection = self;
        write_get(connection.stream.output(), path, headers);
        poll_fn(|cx| connection.stream.poll_flush(cx)).await?;
        let mut reader = ResponseReader::new("GET");
        let mut interim_responses = 0;
        loop {
            let head = poll_fn(|cx| connection.poll_head(cx, &mut reader)).await?;
            if !head.is_interim() || interim_responses == MAX_INTERIM {
                return Ok(head);
            }
            interim_responses += 1;
        }
    }
}
