//! One request from its head to its record, whichever role serves it.

use std::sync::Arc;
use std::time::{Duration, Instant};

use http::header::HOST;
use pingora::http::RequestHeader;

use super::connection::{CONNECTION, ClientConnection, Phase};
use super::reply::Reply;
use super::settings::ListenerSettings;
use crate::listener::state::ListenerState;
use crate::system::clock;
use crate::telemetry::metrics::SiteMetrics;
use crate::telemetry::record::Record;
use crate::validator::encoding::guid;
use crate::validator::error_response::ErrorResponse;
use crate::validator::rejection::Rejection;
use crate::validator::request::parsed::{ClientCa, RawRequest};
use crate::validator::request::path::{split_absolute, without_query};

/// Longer than any path that SharePoint serves.
const LOGGED_PATH: usize = 2048;
static TRACEPARENT: http::HeaderName = http::HeaderName::from_static("traceparent");

pub(crate) struct RequestContext {
    pub(crate) connection: Arc<ClientConnection>,
    pub(crate) settings: Arc<ListenerSettings>,
    state: Arc<ListenerState>,
    pub(crate) started: Instant,
    time: Duration,
    id: [u8; 36],
}

impl RequestContext {
    /// Call it once the request's head is read: it stops the head's deadline.
    ///
    /// Outside a connection's scope there is no peer to judge, so there is no exchange and nothing is served.
    pub(crate) fn begin(live: &Arc<ListenerState>) -> Option<Self> {
        let connection = CONNECTION.try_with(Arc::clone).ok()?;
        Some(Self::new(live, connection))
    }

    pub(super) fn new(live: &Arc<ListenerState>, connection: Arc<ClientConnection>) -> Self {
        connection.enter(Phase::Busy);
        let (started, time) = (Instant::now(), clock::since_1970());
        Self { connection, settings: live.settings(), state: live.clone(), started, time, id: guid(fastrand::u128(..)) }
    }

    pub(crate) fn id(&self) -> &str {
        str::from_utf8(&self.id).unwrap_or_default()
    }

    pub(crate) fn now(&self) -> i64 {
        self.time.as_secs().cast_signed()
    }

    /// The request as the gate takes it.
    pub(crate) fn request<'a>(&self, head: &'a RequestHeader) -> RawRequest<'a> {
        let host = host(head);
        RawRequest {
            method: head.method.as_str(),
            target: head.raw_path(),
            host,
            headers: &head.headers,
            hop: self.connection.hop,
            client_ca: ClientCa { required_for_host: None, passed_in_handshake: self.connection.client_ca },
        }
    }

    pub(crate) fn refusal(&self, rejection: &Rejection) -> Reply {
        ErrorResponse::new(rejection, None, None, self.id()).into()
    }

    /// Counts the request and writes its audit record.
    pub(crate) fn write_record(&self, metrics: Option<&SiteMetrics>, record: &Record<'_>) {
        self.state.telemetry.record(metrics.unwrap_or(&self.state.no_site), record);
    }

    /// Records and refuses a request that was never read.
    pub(crate) fn refuse_unread(&self, rejection: &Rejection) -> Reply {
        let mut record = self.bare_record(rejection.status());
        record.add_rejection(rejection);
        self.write_record(None, &record);
        self.refusal(rejection)
    }

    fn bare_record(&self, status: u16) -> Record<'_> {
        Record {
            time: self.time,
            request_id: self.id(),
            client: self.connection.hop.peer.address(),
            status,
            duration: self.started.elapsed(),
            ..Record::default()
        }
    }

    /// A record with all that does not depend on the role.
    pub(crate) fn record<'a>(&'a self, request: &RawRequest<'a>, status: u16) -> Record<'a> {
        let path = without_query(split_absolute(request.target).1);
        Record {
            trace_id: request.headers.get(&TRACEPARENT).and_then(|value| trace_id(value.to_str().ok()?)),
            method: request.method.get(..32).unwrap_or(request.method),
            path: String::from_utf8_lossy(path.get(..LOGGED_PATH).unwrap_or(path)),
            ..self.bare_record(status)
        }
    }
}

/// HTTP/2 has `:authority` in place of `Host`. Pingora has refused a request in which they differ.
pub(crate) fn host(head: &RequestHeader) -> Option<&[u8]> {
    let authority = head.uri.authority().map(|authority| authority.as_str().as_bytes());
    authority.or_else(|| Some(head.headers.get(HOST)?.as_bytes()))
}

/// From W3C Trace Context's `version-traceid-parentid-flags`.
fn trace_id(traceparent: &str) -> Option<&str> {
    let id = traceparent.split('-').nth(1).filter(|id| id.len() == 32)?;
    (id.bytes().all(|byte| byte.is_ascii_hexdigit()) && id.bytes().any(|byte| byte != b'0')).then_some(id)
}
