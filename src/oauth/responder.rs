//! What the token service's and the broker's listeners share: the form, the refusals, the record.

use http::Method;
use http::header::CONTENT_LENGTH;
use pingora::protocols::http::ServerSession;
use serde::Serialize;

use super::audit::AuditFields;
use super::error::{OAuthCode, OAuthError};
use super::form::Form;
use crate::listener::context::RequestContext;
use crate::listener::endpoint::read_body;
use crate::listener::reply::Reply;
use crate::system::blocking_pool::Overloaded;
use crate::telemetry::metrics::SiteMetrics;
use crate::telemetry::record::Outcome;
use crate::validator::request::client::ClientInfo;
use crate::validator::token::unverified_claims::UnverifiedClaims;

/// A request with a certificate, an assertion and a refresh token is under 10 KiB.
const MAX_FORM: usize = 64 << 10;
const USE_GET: &str = "Use GET.";
const USE_POST: &str = "Use POST.";

impl From<Overloaded> for OAuthError {
    fn from(_: Overloaded) -> Self {
        OAuthCode::TemporarilyUnavailable.with_hint("Too many requests are waiting. Add cores or a replica.")
    }
}

/// A refusal, with a status of its own where HTTP has a better one than OAuth.
pub(crate) struct EndpointError(pub(crate) OAuthError, pub(crate) Option<u16>);

impl<E: Into<OAuthError>> From<E> for EndpointError {
    fn from(error: E) -> Self {
        Self(error.into(), None)
    }
}

pub(crate) fn malformed(status: u16, text: &str) -> EndpointError {
    EndpointError(OAuthCode::InvalidRequest.with_hint(text), Some(status))
}

pub(crate) fn not_found() -> EndpointError {
    malformed(404, "There is nothing at this path.")
}

pub(crate) fn origin(session: &ServerSession, exchange: &RequestContext) -> ClientInfo {
    ClientInfo::of(exchange.connection.hop, &session.req_header().headers, &exchange.settings.rules.proxies)
}

/// Refuses plain HTTP, unless it stays on this machine or comes from a trusted proxy that terminated TLS.
/// A proxy that sends no `X-Forwarded-Proto` is taken to have done so.
pub(crate) fn check_transport(session: &ServerSession, exchange: &RequestContext) -> Result<(), EndpointError> {
    let hop = exchange.connection.hop;
    let origin = origin(session, exchange);
    let is_secure = if origin.proxied {
        origin.https || !session.req_header().headers.contains_key("x-forwarded-proto")
    } else {
        hop.tls || hop.peer.is_local()
    };
    if is_secure { Ok(()) } else { Err(malformed(403, "Plain HTTP is refused here. Use HTTPS.")) }
}

pub(crate) fn document(
    session: &ServerSession,
    make: impl FnOnce() -> serde_json::Value,
) -> Result<Reply, EndpointError> {
    match session.req_header().method {
        Method::GET | Method::HEAD => Ok(Reply::json(200, &make())),
        _ => Err(malformed(405, USE_GET)),
    }
}

/// Some clients send no `Content-Type`, so none is asked for.
pub(crate) async fn read_form(session: &mut ServerSession) -> Result<Form, EndpointError> {
    if session.req_header().method != Method::POST {
        return Err(malformed(405, USE_POST));
    }
    // Before `100 Continue` invites a body that would be refused.
    let declared = str::from_utf8(session.get_header_bytes(CONTENT_LENGTH)).ok().and_then(|text| text.parse().ok());
    if declared.is_some_and(|length: u64| length > MAX_FORM as u64) {
        return Err(malformed(413, "The body is larger than 64 KiB."));
    }
    let body = read_body(session, MAX_FORM)
        .await
        .map_err(|why| malformed(why.status(), "The body is larger than 64 KiB, or was cut short."))?;
    Ok(Form::parse(&body)?)
}

/// `error` first: some clients look for `{"error`.
#[derive(Serialize)]
struct ErrorBody<'a> {
    error: &'a str,
    error_description: &'a str,
}

pub(crate) struct OAuthResponder {
    label: &'static str,
    meter: SiteMetrics,
}

impl OAuthResponder {
    pub(crate) fn new(label: &'static str) -> Self {
        Self { label, meter: SiteMetrics::new(label) }
    }

    /// Writes the request's record, and gives its reply.
    pub(crate) fn finish(
        &self,

        session: &ServerSession,
        exchange: &RequestContext,
        outcome: Result<Reply, EndpointError>,
        parties: AuditFields,
    ) -> Reply {
        let (reply, error) = match outcome {
            Ok(reply) => (reply, None),
            Err(EndpointError(error, status)) => (refusal(&error, status), Some(error)),
        };
        let claimed = UnverifiedClaims {
            apps: parties.claimed_app.into_iter().collect(),
            users: parties.claimed_user.into_iter().collect(),
            ..UnverifiedClaims::default()
        };
        let mut record = exchange.record(&exchange.request(session.req_header()), reply.status);
        (record.site, record.client) = (Some(self.label), origin(session, exchange).client);
        (record.app, record.user) = (parties.app.as_deref(), parties.user.as_deref());
        (record.key, record.token) = (parties.key.as_deref(), parties.token.as_deref());
        record.claimed = Some(&claimed).filter(|claimed| !claimed.apps.is_empty() || !claimed.users.is_empty());
        (record.decision, record.reason, record.hint) = match error {
            Some(error) => (Outcome::Refused, Some(error.code.name()), Some(error.hint)),
            None if record.app.is_some() => (Outcome::Allowed, None, parties.note),
            None => (Outcome::Passed, None, parties.note),
        };
        exchange.write_record(Some(&self.meter), &record);
        reply.with("Pragma", "no-cache").with("request-id", exchange.id()).with("SPRequestGuid", exchange.id())
    }
}

fn refusal(error: &OAuthError, status: Option<u16>) -> Reply {
    let body = ErrorBody { error: error.code.name(), error_description: error.client_message() };
    let reply = Reply::json(status.unwrap_or(error.code.status()), &body).with("X-Realmgate-Reason", error.code.name());
    match error.code {
        OAuthCode::SlowDown => reply.with("Retry-After", "60"),
        OAuthCode::TemporarilyUnavailable => reply.with("Retry-After", "1"),
        _ if error.hint == USE_GET => reply.with("Allow", "GET, HEAD"),
        _ if error.hint == USE_POST => reply.with("Allow", "POST"),
        _ => reply,
    }
}

/// What follows `prefix` in a path, ignoring case as IIS does, and without a last slash.
pub(crate) fn strip_path_prefix<'a>(path: &'a str, prefix: &str) -> Option<&'a str> {
    let (start, rest) = path.split_at_checked(prefix.len())?;
    start.eq_ignore_ascii_case(prefix).then(|| rest.strip_suffix('/').unwrap_or(rest))
}
