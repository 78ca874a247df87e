//! What the token service's and the broker's listeners share: reading the form, the refusals, and the record.

use std::net::IpAddr;

use serde::Serialize;

use super::audit::AuditFields;
use super::error::{OAuthCode, OAuthError};
use super::form::{Form, known_names_in};
use crate::capacity::blocking_pool::Overloaded;
use crate::listener::context::{RequestContext, UNANSWERED};
use crate::listener::downstream::{ClientLeft, Downstream};
use crate::listener::reply::Reply;
use crate::telemetry::metrics::SiteMetrics;
use crate::telemetry::record::Outcome;
use crate::validator::request::body_length::BodyLength;
use crate::validator::token::unverified_claims::UnverifiedClaims;

/// A request with a certificate, an assertion and a refresh token is under 10 KiB.
const MAX_FORM: usize = 64 << 10;

impl From<Overloaded> for OAuthError {
    fn from(_: Overloaded) -> Self {
        OAuthCode::TemporarilyUnavailable.with_hint("Too many requests are waiting. Add cores or a replica.")
    }
}

/// A refusal, with a status of its own where HTTP has a better one than OAuth.
pub(crate) struct EndpointError {
    error: OAuthError,
    pub(crate) status: u16,
    /// For a 405: the methods that are allowed.
    allow: Option<&'static str>,
}

impl<E: Into<OAuthError>> From<E> for EndpointError {
    fn from(error: E) -> Self {
        let error = error.into();
        Self { status: error.code.status(), error, allow: None }
    }
}

impl EndpointError {
    /// An `invalid_request` with this status. The caller is told the text.
    pub(crate) fn malformed(status: u16, text: &str) -> Self {
        Self { error: OAuthCode::InvalidRequest.with_hint(text), status, allow: None }
    }

    pub(crate) fn not_found() -> Self {
        Self::malformed(404, "There is nothing at this path.")
    }

    /// For a request that was dropped from its queue. Only the record tells of it.
    pub(crate) fn abandoned(left: ClientLeft) -> Self {
        Self { error: OAuthCode::TemporarilyUnavailable.with_hint(left.to_string()), status: UNANSWERED, allow: None }
    }

    fn reply(&self) -> Reply {
        let code = self.error.code;
        let body = ErrorBody { error: code.name(), error_description: self.error.client_message() };
        let reply = Reply::json(self.status, &body).with("X-Realmgate-Reason", code.name());
        match (code, self.allow) {
            (OAuthCode::SlowDown, _) => reply.with("Retry-After", "60"),
            (OAuthCode::TemporarilyUnavailable, _) => reply.with("Retry-After", "1"),
            (_, Some(methods)) => reply.with("Allow", methods),
            (_, None) => reply,
        }
    }
}

/// RFC 6749, 5.2. `error` stands first, since some clients look for `{"error`.
#[derive(Serialize)]
struct ErrorBody<'a> {
    error: &'a str,
    error_description: &'a str,
}

/// Refuses plain HTTP, unless it stays on this machine or comes from a trusted proxy that terminated TLS.
/// A proxy that sends no `X-Forwarded-Proto` is taken to have done so.
pub(crate) fn check_transport(context: &RequestContext<'_>) -> Result<(), EndpointError> {
    let connection = context.connection.peer;
    let client = context.client();
    let is_secure = if client.proxied {
        client.https || context.head.headers.get("X-Forwarded-Proto").is_none()
    } else {
        connection.tls || connection.peer.is_local()
    };
    if is_secure { Ok(()) } else { Err(EndpointError::malformed(403, "Plain HTTP is refused here. Use HTTPS.")) }
}

/// The source of a request, as limits and queues tell sources apart. One IPv6 host may have a whole /64.
pub(crate) fn source_of(context: &RequestContext<'_>) -> String {
    match context.client().client {
        Some(IpAddr::V6(address)) => format!("{:x}", address.to_bits() >> 64),
        other => format!("{other:?}"),
    }
}

/// The reply with a published document.
pub(crate) fn document(
    context: &RequestContext<'_>,
    make: impl FnOnce() -> serde_json::Value,
) -> Result<Reply, EndpointError> {
    match context.head.method() {
        "GET" | "HEAD" => Ok(Reply::json(200, &make())),
        _ => Err(EndpointError { allow: Some("GET, HEAD"), ..EndpointError::malformed(405, "Use GET.") }),
    }
}

/// The form in a POST's body. Some clients send no `Content-Type`, so only a multipart form needs one.
pub(crate) async fn read_form(
    context: &RequestContext<'_>,
    client: &mut Downstream<'_>,
) -> Result<Form, EndpointError> {
    if context.head.method() != "POST" {
        let is_in_query = known_names_in(context.query()).contains(&"grant_type");
        let text =
            if is_in_query { "Use POST, with the form in the body and not in the URL's query." } else { "Use POST." };
        return Err(EndpointError { allow: Some("POST"), ..EndpointError::malformed(405, text) });
    }
    if matches!(context.head.body, BodyLength::Exactly(length) if length > MAX_FORM as u64) {
        return Err(EndpointError::malformed(413, "The body is larger than 64 KiB."));
    }
    let body = client.read_body(MAX_FORM).await.map(zeroize::Zeroizing::new);
    let body = body
        .map_err(|why| EndpointError::malformed(why.status(), "The body is larger than 64 KiB, or was cut short."))?;
    let content_type = context.head.headers.get("Content-Type").unwrap_or_default();
    Ok(Form::of_request(content_type, &body, context.query())?)
}

/// Ends the requests of one role's listener.
pub(crate) struct OAuthResponder {
    /// The role's `site` in records and metrics.
    label: &'static str,
    metrics: SiteMetrics,
}

impl OAuthResponder {
    pub(crate) fn new(label: &'static str) -> Self {
        Self { label, metrics: SiteMetrics::new(label) }
    }

    /// Writes the request's record, and gives its reply.
    pub(crate) fn finish(
        &self,
        context: &RequestContext<'_>,
        outcome: Result<Reply, EndpointError>,
        audit: AuditFields,
    ) -> Reply {
        let (reply, error) = match outcome {
            Ok(reply) => (reply, None),
            Err(refusal) => (refusal.reply(), Some(refusal.error)),
        };
        let claimed = UnverifiedClaims {
            apps: audit.claimed_app.into_iter().collect(),
            users: audit.claimed_user.into_iter().collect(),
            ..UnverifiedClaims::default()
        };
        let mut record = context.record(reply.status);
        record.role = Some(self.label);
        record.site = Some(self.label);
        record.client = context.client().client;
        record.app = audit.app.as_deref();
        record.user = audit.user.as_deref();
        record.key = audit.key.as_deref();
        record.token = audit.token.as_deref();
        record.claimed = Some(&claimed).filter(|claimed| !claimed.apps.is_empty() || !claimed.users.is_empty());
        if let Some(error) = error {
            record.decision = Outcome::Refused;
            record.reason = Some(error.code.name());
            record.hint = Some(error.hint);
        } else {
            record.decision = if record.app.is_some() { Outcome::Allowed } else { Outcome::Passed };
            record.hint = audit.note;
        }
        context.write_record(Some(&self.metrics), &record);
        reply.with("Pragma", "no-cache").with("request-id", context.id()).with("SPRequestGuid", context.id())
    }
}

/// What follows `prefix` in a path, ignoring case as IIS does, and without a last slash.
pub(crate) fn strip_path_prefix<'a>(path: &'a str, prefix: &str) -> Option<&'a str> {
    let (start, rest) = path.split_at_checked(prefix.len())?;
    start.eq_ignore_ascii_case(prefix).then(|| rest.strip_suffix('/').unwrap_or(rest))
}
