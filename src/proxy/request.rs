//! One request's way to a backend and back: every rule of forwarding, apart from Pingora's hooks.

use std::borrow::Cow;
use std::sync::Arc;
use std::time::{Duration, Instant};

use http::header::{AUTHORIZATION, CONNECTION, CONTENT_LENGTH};
use http::{HeaderName, Method, StatusCode, Version};
use pingora::http::{RequestHeader, ResponseHeader};
use pingora::protocols::http::ServerSession;
use pingora::upstreams::peer::HttpPeer;
use pingora::{Error, ErrorSource, ErrorType, Result};

use super::headers;
use crate::listener::context::RequestContext;
use crate::listener::reply::{Reply, waits_to_continue};
use crate::listener::state::ListenerState;
use crate::net::error::of_pingora;
use crate::telemetry::metrics::SiteMetrics;
use crate::telemetry::record::{BackendAnswer, Record};
use crate::upstream::backend::{Endpoint, RoundRobin};
use crate::upstream::ntlm_pinning::PinnedConnection;
use crate::validator::rejection::{Ambiguity, Oversize, Rejection};
use crate::validator::request::credential::ConnectionUse;
use crate::validator::request::headers::{METHOD_OVERRIDES, is_among};
use crate::validator::request::path::split_absolute;
use crate::validator::text::printable;
use crate::validator::token::time::format_duration;

/// Logged when the client left before it got an answer, as nginx does.
const CLIENT_LEFT: u16 = 499;
/// How long the rest of a body may pause once the backend has answered without it.
const AFTER_ANSWER: Duration = Duration::from_secs(2);

static REQUEST_GUID: HeaderName = HeaderName::from_static("sprequestguid");
static DIAGNOSTICS: HeaderName = HeaderName::from_static("x-ms-diagnostics");

/// A role that forwards: the gateway, or the client role.
pub(crate) trait ProxyRole: Send + Sync + 'static {
    type Decision: ProxyDecision;

    fn admit(&self, head: &RequestHeader, exchange: &RequestContext) -> impl Future<Output = Self::Decision> + Send;
}

/// What a role decided about one request.
pub(crate) trait ProxyDecision: Send + Sync {
    /// Where the request may go. `None` if it may not.
    fn route<'a>(&'a self, exchange: &'a RequestContext) -> Option<(&'a RoundRobin, ConnectionUse)>;
    /// The reply to a request that has no route.
    fn refusal(&self, exchange: &RequestContext) -> Reply;
    /// Which of the client's headers, by their names in lower case, must not go on. It includes all that are added.
    fn removes<'a>(&'a self, exchange: &'a RequestContext) -> impl Fn(&str) -> bool + 'a;
    /// Runs after hop-by-hop headers are gone, so that `Connection` cannot remove what it writes.
    fn add_headers(
        &self,
        exchange: &RequestContext,
        original: &RequestHeader,
        add: impl FnMut(Cow<'static, str>, &[u8]) -> Result<()>,
    ) -> Result<()>;
    fn edit_response(&self, response: &mut ResponseHeader) -> Result<()>;
    /// Adds to the gateway's own reply when the way to the backend has failed.
    fn edit_reply(&self, _: &mut Reply) {}
    /// Hears of a backend's 401, and says whether a new credential might fare better.
    fn was_unauthorized(&self, _: &RequestContext) -> bool {
        false
    }
    fn describe<'a>(&'a self, exchange: &'a RequestContext, record: &mut Record<'a>) -> Option<&'a SiteMetrics>;
}

pub(crate) struct ProxyRequest<C> {
    pub(crate) exchange: RequestContext,
    case: Option<C>,
    target: Option<Arc<Endpoint>>,
    failed: Vec<Arc<Endpoint>>,
    /// The backend connection is not the pool's.
    is_pinned: bool,
    /// A connection for this request alone ends with this.
    single: Option<PinnedConnection>,
    sent: Option<Instant>,
    body_bytes: u64,
    answer: BackendAnswer,
    /// What went wrong after the role let the request go.
    failure: Option<Rejection>,
    renewal: AuthRetry,
}

/// A read that got a 401 is sent once more, with a new credential.
#[derive(Clone, Copy, PartialEq)]
enum AuthRetry {
    Unused,
    Due,
    Done,
}

fn stop(why: &'static str) -> Box<Error> {
    Error::explain(ErrorType::InternalError, why)
}

impl<C: ProxyDecision> ProxyRequest<C> {
    pub(crate) fn new(exchange: RequestContext) -> Self {
        Self {
            exchange,
            case: None,
            target: None,
            failed: Vec::new(),
            is_pinned: false,
            single: None,
            sent: None,
            body_bytes: 0,
            answer: BackendAnswer::default(),
            failure: None,
            renewal: AuthRetry::Unused,
        }
    }

    pub(crate) fn case(&self) -> Result<&C> {
        self.case.as_ref().ok_or_else(|| stop("the request was not judged"))
    }

    /// Returns whether the request goes on. If not, it has been answered.
    pub(crate) async fn admit(
        &mut self,
        role: &impl ProxyRole<Decision = C>,
        session: &mut ServerSession,
    ) -> Result<bool> {
        let case = self.case.insert(role.admit(session.req_header(), &self.exchange).await);
        match case.route(&self.exchange) {
            None => case.refusal(&self.exchange).send(session).await.map(|()| false),
            // HTTP/2 shares one connection among requests, so it cannot be signed in. IIS answers so too.
            Some((_, ConnectionUse::Pinned)) if session.is_http2() => {
                session.shutdown_with_reason(h2::Reason::HTTP_1_1_REQUIRED);
                self.answer.status = StatusCode::HTTP_VERSION_NOT_SUPPORTED.as_u16();
                Ok(false)
            }
            Some(_) => {
                let patience = self.exchange.settings.limits.client_timeout();
                session.set_ignore_info_resp(session.req_header().version == Version::HTTP_10);
                session.set_read_timeout(Some(patience));
                session.set_write_timeout(Some(patience));
                Ok(true)
            }
        }
    }

    pub(crate) fn is_due_for_renewal(&self) -> bool {
        self.renewal == AuthRetry::Due
    }

    /// Asks the role again. If it now refuses, the client has been told so.
    pub(crate) async fn renew(
        &mut self,
        role: &impl ProxyRole<Decision = C>,
        session: &mut ServerSession,
    ) -> Result<()> {
        (self.renewal, self.target, self.sent) = (AuthRetry::Done, None, None);
        match Box::pin(self.admit(role, session)).await? {
            true => Ok(()),
            false => Err(stop("the role refused the repeat")),
        }
    }

    /// Picks the backend for a first attempt, if any pooled connection may carry the request.
    pub(crate) fn shared_target(&mut self) -> Option<Arc<Endpoint>> {
        let (backends, ConnectionUse::Pooled) = self.case.as_ref()?.route(&self.exchange)? else { return None };
        (self.target, self.sent) = (Some(backends.pick(&[])?), Some(Instant::now()));
        self.target.clone()
    }

    /// Picks the backend for this attempt, and the kind of connection to it.
    pub(crate) fn peer(&mut self) -> Result<HttpPeer> {
        let route = self.case.as_ref().and_then(|case| case.route(&self.exchange));
        let (backends, binding) = route.ok_or_else(|| stop("the request has no route"))?;
        let connection = &self.exchange.connection;
        let signed_in = matches!(binding, ConnectionUse::Pinned | ConnectionUse::PinnedIfPresent)
            .then(|| connection.pinned(backends, &self.failed))
            .flatten();
        // A repeat gets a new connection, or a read that kills the backend would use up the whole pool.
        let is_repeat = self.target.is_some();
        self.is_pinned =
            is_repeat || signed_in.is_some() || matches!(binding, ConnectionUse::Pinned | ConnectionUse::OneShot);
        let (target, mut peer) = match signed_in {
            Some(pinned) => pinned,
            None => {
                let Some(target) = backends.pick(&self.failed) else {
                    let unresolved = "No backend's name resolves. Check `backend`, and this machine's DNS.";
                    self.failure.get_or_insert_with(|| Rejection::BackendUnreachable(unresolved.into()));
                    return Err(stop("no backend is left"));
                };
                let pin = self.is_pinned.then(|| PinnedConnection::new(target.clone()));
                let peer = pin.as_ref().map_or_else(|| target.peer().clone(), PinnedConnection::peer);
                match pin {
                    Some(pin) if binding == ConnectionUse::Pinned => connection.pin(pin),
                    other => self.single = other,
                }
                (target, peer)
            }
        };
        let silence = Some(self.exchange.settings.limits.backend_timeout);
        (peer.options.read_timeout, peer.options.write_timeout) = (silence, silence);
        (self.target, self.failure, self.body_bytes) = (Some(target), None, 0);
        self.sent.get_or_insert_with(Instant::now);
        Ok(peer)
    }

    /// Nothing was sent, so any request may go to the next backend.
    pub(crate) fn connect_failed(&mut self, error: &Error) {
        let Some(target) = self.target.take() else { return };
        let cause = of_pingora(error);
        target.report(Err(cause));
        self.failure =
            Some(Rejection::BackendUnreachable(format!("Backend {} cannot be reached: {cause}.", target.label)));
        self.failed.push(target);
    }

    /// Only a read is ever sent twice, and only when a pooled connection turned out to be dead.
    pub(crate) fn may_repeat(&self, session: &mut ServerSession, error: &Error) -> bool {
        let is_dead = *error.esource() == ErrorSource::Upstream
            && matches!(error.etype(), ErrorType::ConnectionClosed | ErrorType::ReadError | ErrorType::WriteError);
        is_dead
            && !self.is_pinned
            && self.answer.status == 0
            && session.response_written().is_none()
            && is_plain_read(session)
    }

    pub(crate) fn edit_request(&self, session: &mut ServerSession, onward: &mut RequestHeader) -> Result<()> {
        headers::normalize_request(onward, session.req_header().version, !session.is_body_empty())?;
        if self.single.is_some() {
            onward.insert_header(CONNECTION, "close")?;
        }
        let (case, original) = (self.case()?, session.req_header());
        let removes = case.removes(&self.exchange);
        headers::remove_headers(onward, &removes);
        // `Connection` may have named it.
        if let Some(credential) = original.headers.get(AUTHORIZATION)
            && !removes("authorization")
            && !onward.headers.contains_key(AUTHORIZATION)
        {
            onward.insert_header("Authorization", credential)?;
        }
        // An absolute target would go on naming the old host.
        if let ((Some(_), path), true) = (split_absolute(original.raw_path()), removes("host")) {
            onward.set_raw_path(path)?;
        }
        case.add_headers(&self.exchange, original, |name, value| match name {
            Cow::Borrowed(name) => onward.insert_header(name, value),
            Cow::Owned(name) => onward.insert_header(name, value),
        })
    }

    /// A body without a declared length is counted as it passes.
    pub(crate) fn count_body(&mut self, length: usize) -> Result<()> {
        let limit = self.exchange.settings.rules.sizes.body;
        self.body_bytes += length as u64;
        if self.body_bytes <= limit {
            return Ok(());
        }
        self.failure = Some(Rejection::TooLarge { what: Oversize::Body, limit });
        Err(stop("the body is too large"))
    }

    pub(crate) fn edit_response(
        &mut self,
        live: &ListenerState,
        session: &mut ServerSession,
        response: &mut ResponseHeader,
    ) -> Result<()> {
        if response.status == StatusCode::UNAUTHORIZED
            && self.case()?.was_unauthorized(&self.exchange)
            && self.renewal == AuthRetry::Unused
            && is_plain_read(session)
        {
            self.renewal = AuthRetry::Due;
            return Err(stop("the credential must be renewed"));
        }
        let is_interim = response.status.is_informational();
        // Pingora closes a client that is answered in mid-upload. That would end keep-alive at each
        // `100 Continue`, and lose a login whose 401 comes early. Otherwise it must close: a client
        // that still waits for its 100 sends no body, and its next request would be taken for one.
        let is_signing_in =
            self.is_pinned && response.status == StatusCode::UNAUTHORIZED && !waits_to_continue(session);
        session.set_close_on_response_before_downstream_finish(!is_interim && !is_signing_in);
        if is_interim {
            return Ok(());
        }
        let version = session.req_header().version;
        headers::normalize_response(response, version);
        if live.is_draining() || (version == Version::HTTP_10 && !response.headers.contains_key(CONTENT_LENGTH)) {
            session.set_keepalive(None);
        }
        let is_empty = response.headers.get(CONTENT_LENGTH).is_some_and(|length| length == "0");
        if is_empty || matches!(response.status, StatusCode::NO_CONTENT | StatusCode::NOT_MODIFIED) {
            self.answered(session);
        }
        let text =
            |name: &HeaderName| Some(printable(&String::from_utf8_lossy(response.headers.get(name)?.as_bytes()), 500));
        self.answer = BackendAnswer {
            status: response.status.as_u16(),
            waited: self.sent.map(|sent| sent.elapsed()).unwrap_or_default(),
            request_id: text(&REQUEST_GUID),
            diagnostics: text(&DIAGNOSTICS),
            ..BackendAnswer::default()
        };
        self.case()?.edit_response(response)
    }

    /// The answer is whole. Pingora still waits for the rest of the request, which may never come.
    pub(crate) fn answered(&self, session: &mut ServerSession) {
        if !session.is_body_done() && (!self.is_pinned || waits_to_continue(session)) {
            session.set_read_timeout(Some(AFTER_ANSWER));
        }
    }

    /// Tells the client, if nothing of an answer has gone out yet. The connection then closes.
    pub(crate) async fn fail(&mut self, session: &mut ServerSession, error: &Error) {
        if self.failure.is_none() {
            self.failure = self.rejection_for(error);
        }
        let is_unanswered = session.response_written().is_none_or(|head| head.status.is_informational());
        if let Some(failure) = self.failure.as_ref().filter(|_| is_unanswered) {
            session.set_keepalive(None);
            let mut reply = self.exchange.refusal(failure);
            if let Some(case) = &self.case {
                case.edit_reply(&mut reply);
            }
            let _ = reply.send(session).await;
        }
    }

    fn rejection_for(&self, error: &Error) -> Option<Rejection> {
        let unreadable = |cause: &str| Some(Ambiguity::Unreadable(cause.into()).into());
        let backend = self.target.as_ref().map_or("", |target| &target.label);
        match (error.esource(), error.etype()) {
            (ErrorSource::Downstream, ErrorType::InvalidHTTPHeader) => unreadable(
                "The Connection header names a header that must be forwarded, or too many. Correct the client.",
            ),
            (ErrorSource::Downstream, ErrorType::Custom("InvalidChunk" | "InvalidTrailerEnd")) => {
                unreadable("The body's chunks are malformed. Correct the client.")
            }
            (ErrorSource::Downstream, _) => None,
            _ if self.sent.is_none() => None,
            (_, ErrorType::ReadTimedout | ErrorType::WriteTimedout) => {
                let waited = format_duration(self.exchange.settings.limits.backend_timeout.as_secs().cast_signed());
                let cause = format!(
                    "Backend {backend} was silent for {waited}. Look at its load, or raise `backend_timeout` in [limits]."
                );
                Some(Rejection::BackendTimeout(cause))
            }
            _ => Some(Rejection::BackendUnreachable(format!(
                "Backend {backend} failed during the request: {}.",
                of_pingora(error)
            ))),
        }
    }

    pub(crate) fn has_backends_answer(&self) -> bool {
        self.answer.status != 0
    }

    pub(crate) fn record(&mut self, session: &ServerSession) {
        let written = session.response_written().filter(|head| !head.status.is_informational());
        let unsent = if self.sent.is_none() && self.answer.status != 0 { self.answer.status } else { CLIENT_LEFT };
        self.answer.ours = self.sent.map(|sent| sent - self.exchange.started).unwrap_or_default();
        let exchange = &self.exchange;
        let mut record = exchange
            .record(&exchange.request(session.req_header()), written.map_or(unsent, |head| head.status.as_u16()));
        record.backend = self.sent.map(|_| &self.answer);
        let meter = self.case.as_ref().and_then(|case| case.describe(exchange, &mut record));
        if let Some(failure) = &self.failure {
            record.add_error(failure);
        }
        exchange.write_record(meter, &record);
    }
}

/// A request that changes nothing and has no body, so that sending it again is harmless.
pub(crate) fn is_plain_read(session: &mut ServerSession) -> bool {
    let head = session.req_header();
    let is_read = matches!(head.method, Method::GET | Method::HEAD | Method::OPTIONS);
    is_read && !head.headers.keys().any(|name| is_among(name.as_ref(), &METHOD_OVERRIDES)) && session.is_body_empty()
}
