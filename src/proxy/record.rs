//! The audit record of a request that the proxy handles. It is written however the request ends.

use std::time::Instant;

use super::error::Failure;
use super::role::ProxyDecision;
use crate::http1::response::ResponseHead;
use crate::listener::context::{RequestContext, UNANSWERED};
use crate::telemetry::record::BackendAnswer;
use crate::validator::text::printable;

/// The most characters of a backend's own header that a record keeps.
const LOGGED_HEADER: usize = 500;

/// What has happened to a request since its role decided.
#[derive(Default)]
pub(super) struct History {
    /// When it was first on its way to a backend.
    pub(super) sent: Option<Instant>,
    pub(super) answer: BackendAnswer,
    /// The status that the client was given.
    pub(super) status: Option<u16>,
    pub(super) failure: Option<Failure>,
    /// Something that the operator should know of a request that did not fail.
    pub(super) note: Option<&'static str>,
    /// Unless this is set, the request was dropped because the process is stopping, or its connection was evicted.
    pub(super) has_ended: bool,
}

impl History {
    /// Notes the head of the backend's response.
    pub(super) fn add_response(&mut self, head: &ResponseHead) {
        let text = |name| Some(printable(&String::from_utf8_lossy(head.headers.get(name)?), LOGGED_HEADER));
        self.answer = BackendAnswer {
            status: head.status,
            waited: self.sent.map(|sent| sent.elapsed()).unwrap_or_default(),
            request_id: text("sprequestguid").or_else(|| text("request-id")),
            diagnostics: text("x-ms-diagnostics"),
            endpoint: self.answer.endpoint.take(),
            ..BackendAnswer::default()
        };
    }
}

/// A decided request. Dropping it writes its record, so that one which a drain cuts has a record too.
pub(super) struct RecordedRequest<'a, D: ProxyDecision> {
    pub(super) context: &'a RequestContext<'a>,
    pub(super) decision: D,
    pub(super) history: History,
}

impl<D: ProxyDecision> Drop for RecordedRequest<'_, D> {
    fn drop(&mut self) {
        let history = &mut self.history;
        history.answer.ours = history.sent.map(|sent| sent - self.context.started).unwrap_or_default();
        let mut record = self.context.record(history.status.unwrap_or(UNANSWERED));
        record.backend = history.sent.map(|_| &history.answer);
        let metrics = self.decision.describe(&mut record);
        if let Some(note) = history.note {
            record.add_note(note);
        }
        match &history.failure {
            Some(Failure::Rejected(rejection)) => record.add_error(rejection),
            // To an HTTP/2 stream, an eviction looks as if its client had left.
            Some(Failure::Abandoned(_)) if self.context.connection.eviction().is_some() => {
                self.context.explain_cut(&mut record);
            }
            Some(Failure::Abandoned(note)) => record.add_note(note),
            None if history.has_ended => {}
            None => self.context.explain_cut(&mut record),
        }
        self.context.write_record(metrics, &record);
    }
}
