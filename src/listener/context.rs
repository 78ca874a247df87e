//! One request from its head to its audit record, whichever role serves it.

use std::borrow::Cow;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::{Duration, Instant};

use super::connection::ClientConnection;
use super::reply::Reply;
use super::settings::Limits;
use crate::http1::headers::Headers;
use crate::http1::request::RequestHead;
use crate::http1::version::Version;
use crate::system::clock;
use crate::telemetry::metrics::SiteMetrics;
use crate::telemetry::record::Record;
use crate::telemetry::summary::Summary;
use crate::telemetry::trace_context::{SpanIds, trace_id};
use crate::validator::encoding::guid;
use crate::validator::error_response::ErrorResponse;
use crate::validator::policy::block::Blocks;
use crate::validator::policy::rules::Rules;
use crate::validator::rejection::Rejection;
use crate::validator::request::client::ClientInfo;
use crate::validator::request::limits::SizeLimits;
use crate::validator::request::operation::{logged_host, logged_method, logged_overrides, logged_path};
use crate::validator::request::path::{split_absolute, without_query};
use crate::validator::request::raw::{ClientCa, RawRequest};

/// The status in the record of a request that got no response, as nginx logs it.
pub(crate) const UNANSWERED: u16 = 499;
/// The hint in the record of a request that was still under way when the process stopped.
const CUT_BY_DRAIN: &str = "The gateway stopped before this request had finished. Raise `drain_timeout` in [limits] if such requests must finish.";

/// How many bytes of a request's body and of its response's have passed. Only the request's own task counts.
#[derive(Default)]
pub(super) struct BodyBytes {
    received: AtomicU64,
    sent: AtomicU64,
}

impl BodyBytes {
    pub(super) fn add_received(&self, bytes: usize) {
        self.received.fetch_add(bytes as u64, Ordering::Relaxed);
    }

    pub(super) fn add_sent(&self, bytes: usize) {
        self.sent.fetch_add(bytes as u64, Ordering::Relaxed);
    }
}

/// One request: its head, where it came from, when, and under which settings.
pub(crate) struct RequestContext<'a> {
    pub(crate) head: RequestHead,
    pub(crate) connection: &'a ClientConnection,
    pub(crate) started: Instant,
    /// Copies, so that a long request keeps no old configuration alive.
    limits: Limits,
    sizes: SizeLimits,
    /// Since 1970. The clock is read once, so that every check sees the same moment.
    time: Duration,
    id: [u8; 36],
    /// Present if the request is traced.
    pub(crate) span: Option<Box<SpanIds>>,
    pub(super) body_bytes: BodyBytes,
    is_recorded: AtomicBool,
}

impl<'a> RequestContext<'a> {
    pub(super) fn new(connection: &'a ClientConnection, head: RequestHead) -> Self {
        let (limits, sizes) = connection.limits();
        Self {
            span: connection.state.telemetry.tracer.start_span(&head.headers, connection.peer.tls),
            head,
            connection,
            started: Instant::now(),
            limits,
            sizes,
            time: clock::since_1970(),
            id: guid(fastrand::u128(..)),
            body_bytes: BodyBytes::default(),
            is_recorded: AtomicBool::new(false),
        }
    }

    /// The request's id, a GUID.
    pub(crate) fn id(&self) -> &str {
        str::from_utf8(&self.id).unwrap_or_default()
    }

    /// When the request came, in Unix seconds.
    pub(crate) fn now(&self) -> i64 {
        self.time.as_secs().cast_signed()
    }

    pub(crate) fn limits(&self) -> &Limits {
        &self.limits
    }

    pub(crate) fn sizes(&self) -> &SizeLimits {
        &self.sizes
    }

    /// The rules that hold in every role, such as trusted proxies, as they are now.
    pub(crate) fn rules(&self) -> Arc<Rules> {
        self.connection.state.settings().rules.clone()
    }

    pub(crate) fn summary(&self) -> &Summary {
        &self.connection.state.telemetry.summary
    }

    /// Every block in force now.
    pub(crate) fn blocks(&self) -> Blocks {
        let state = &self.connection.state;
        Blocks { file: state.settings().rules.file_blocks.clone(), added: state.added_blocks.load_full() }
    }

    /// Notes whether the request proved who sent it, which frees its connection from the limits on strangers.
    pub(crate) fn set_verified(&self, is_verified: bool) {
        // An HTTP/2 connection may have other requests under way that did.
        if is_verified || self.head.version != Version::Http2 {
            self.connection.account.set_verified(is_verified);
        }
    }

    /// The client, as far as trusted proxies tell.
    pub(crate) fn client(&self) -> ClientInfo {
        ClientInfo::of(self.connection.peer, &self.head.headers, &self.rules().proxies)
    }

    /// The request as the validator takes it.
    pub(crate) fn request(&self) -> RawRequest<'_, Headers> {
        RawRequest {
            method: self.head.method(),
            target: self.head.target(),
            host: self.head.host(),
            headers: &self.head.headers,
            peer_info: self.connection.peer,
            client_ca: ClientCa { required_for_host: None, passed_in_handshake: self.connection.client_ca },
        }
    }

    /// The target's path, without a host or a query.
    pub(crate) fn path(&self) -> &[u8] {
        without_query(split_absolute(self.head.target()).1)
    }

    /// The path as text, for a role that compares it with its own. Bytes that are not UTF-8 match none.
    pub(crate) fn path_text(&self) -> Cow<'_, str> {
        String::from_utf8_lossy(self.path())
    }

    /// What follows the first `?` of the target.
    pub(crate) fn query(&self) -> &[u8] {
        self.head.target().splitn(2, |byte| *byte == b'?').nth(1).unwrap_or_default()
    }

    /// The reply to a refused request that belongs to no site.
    pub(crate) fn error_reply(&self, rejection: &Rejection) -> Reply {
        ErrorResponse::new(rejection, None, None, self.id()).into()
    }

    /// Records the refusal of a request that belongs to no site, and gives its reply.
    pub(crate) fn refuse(&self, rejection: &Rejection) -> Reply {
        let mut record = self.record(rejection.status());
        record.client = self.client().client;
        record.add_rejection(rejection);
        self.write_record(None, &record);
        self.error_reply(rejection)
    }

    /// A record with all that does not depend on the role.
    pub(crate) fn record(&self, status: u16) -> Record<'_> {
        self.record_of(self.head.method(), self.head.target(), self.head.host(), status)
    }

    /// Like `record`, for another request that this one asks about.
    pub(crate) fn record_of<'r>(
        &'r self,
        method: &'r str,
        target: &'r [u8],
        host: Option<&'r [u8]>,
        status: u16,
    ) -> Record<'r> {
        let headers = &self.head.headers;
        Record {
            time: self.time,
            request_id: self.id(),
            trace_id: match &self.span {
                Some(span) => Some(span.trace_id()),
                None => headers.get("traceparent").and_then(trace_id),
            },
            span: self.span.as_deref(),
            client: self.connection.peer.peer.address(),
            method: str::from_utf8(logged_method(method.as_bytes())).unwrap_or_default(),
            path: String::from_utf8_lossy(logged_path(target)),
            host: host.map(logged_host),
            overrides: logged_overrides(headers).collect(),
            destination: headers.get("destination").map(logged_path),
            user_agent: headers.get("user-agent"),
            bytes_in: self.body_bytes.received.load(Ordering::Relaxed),
            bytes_out: self.body_bytes.sent.load(Ordering::Relaxed),
            status,
            duration: self.started.elapsed(),
            ..Record::default()
        }
    }

    /// Counts the request and writes its audit record.
    pub(crate) fn write_record(&self, metrics: Option<&SiteMetrics>, record: &Record<'_>) {
        let state = &self.connection.state;
        self.is_recorded.store(true, Ordering::Relaxed);
        state.telemetry.record(metrics.unwrap_or(&state.no_site), record);
    }

    /// Writes a record for a request that ends without one, because its role was still deciding.
    pub(super) fn record_if_cut_short(&self) {
        if !self.is_recorded.load(Ordering::Relaxed) {
            let mut record = self.record(UNANSWERED);
            record.client = self.client().client;
            self.explain_cut(&mut record);
            self.write_record(None, &record);
        }
    }

    /// Says in the record why we ended a request that was under way: for an eviction, or else for a stop.
    pub(crate) fn explain_cut(&self, record: &mut Record<'_>) {
        match self.connection.eviction() {
            Some(rejection) => record.add_error(&rejection),
            None => record.add_note(CUT_BY_DRAIN),
        }
    }
}
