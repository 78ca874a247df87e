//! What is recorded about one request, for the audit log, the metrics and the summary alike.

use std::borrow::Cow;
use std::io::Write;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use super::trace_context::SpanIds;
pub(crate) use crate::validator::decision::Outcome;
use crate::validator::decision::{BatchSummary, Decision};
use crate::validator::identity::account::DirectoryAccount;
use crate::validator::identity::groups::Groups;
use crate::validator::identity::user::User;
use crate::validator::reason::Reason;
use crate::validator::rejection::Rejection;
use crate::validator::text::strip_prefix_ignoring_case;
use crate::validator::token::unverified_claims::UnverifiedClaims;

/// As many characters as the admin page shows of a request's id.
const SHORTEST_ID: usize = 8;

/// A number of requests for each outcome, in the order of [`Outcome::ALL`].
pub(crate) type OutcomeCounts = [u64; Outcome::ALL.len()];

/// The facts about one request. `app`, `user`, `issuer` and `key` hold only what was proven.
#[derive(Clone, Default)]
pub(crate) struct Record<'a> {
    /// When the request came, as the time since 1970.
    pub(crate) time: Duration,
    pub(crate) request_id: &'a str,
    pub(crate) trace_id: Option<&'a str>,
    pub(crate) span: Option<&'a SpanIds>,
    /// The role that served it, unless that is the gateway.
    pub(crate) role: Option<&'a str>,
    pub(crate) site: Option<&'a str>,
    pub(crate) host: Option<&'a [u8]>,
    pub(crate) client: Option<IpAddr>,
    pub(crate) method: &'a str,
    /// The path without the query, which may hold secrets.
    pub(crate) path: Cow<'a, str>,
    /// The methods that override headers ask for.
    pub(crate) overrides: Vec<&'a [u8]>,
    /// The path of WebDAV's `Destination`.
    pub(crate) destination: Option<&'a [u8]>,
    pub(crate) batch: Option<&'a BatchSummary>,
    pub(crate) is_websocket: bool,
    /// The origin of a CORS preflight that the gateway answered.
    pub(crate) preflight: Option<&'a str>,
    pub(crate) user_agent: Option<&'a [u8]>,
    /// Of the two bodies.
    pub(crate) bytes_in: u64,
    pub(crate) bytes_out: u64,
    pub(crate) status: u16,
    pub(crate) decision: Outcome,
    pub(crate) reason: Option<&'static str>,
    pub(crate) hint: Option<String>,
    pub(crate) app: Option<&'a str>,
    pub(crate) app_name: Option<&'a str>,
    pub(crate) user: Option<&'a str>,
    /// All the claims that name the user.
    pub(crate) names: Option<&'a User>,
    pub(crate) account: Option<&'a DirectoryAccount>,
    /// Spaces separate them.
    pub(crate) scopes: Option<&'a str>,
    pub(crate) groups: Option<&'a Groups>,
    pub(crate) issuer: Option<&'a str>,
    pub(crate) key: Option<&'a str>,
    /// The token's fingerprint.
    pub(crate) token: Option<&'a str>,
    /// What a refused token says about itself.
    pub(crate) claimed: Option<&'a UnverifiedClaims>,
    /// The configured name of the app that it claims.
    pub(crate) claimed_app_name: Option<&'a str>,
    pub(crate) duration: Duration,
    pub(crate) backend: Option<&'a BackendAnswer>,
    /// The summary has counted it as in flight.
    pub(crate) was_in_flight: bool,
    /// In the record of a change to the blocks, that change as JSON.
    pub(crate) block: Option<&'a str>,
}

/// What came of sending a request to a backend.
#[derive(Default)]
pub(crate) struct BackendAnswer {
    /// Its address, once a connection to it was open.
    pub(crate) endpoint: Option<Arc<str>>,
    /// The backend's status, or 0 if it did not answer.
    pub(crate) status: u16,
    /// The time from reading the request's headers until a backend was picked.
    pub(crate) ours: Duration,
    /// The time from then until the headers of its answer came.
    pub(crate) waited: Duration,
    pub(crate) request_id: Option<String>,
    pub(crate) diagnostics: Option<String>,
}

impl<'a> Record<'a> {
    /// Fills in the outcome, and all that the decision learned about the caller.
    pub(crate) fn add_decision(&mut self, decision: &'a Decision) {
        let context = &decision.context;
        let rejection = decision.rejection();
        self.decision = decision.outcome();
        self.client = context.client_info.client;
        self.claimed = context.claimed.as_deref();
        self.batch = context.batch.as_deref();
        self.is_websocket = decision.opens_websocket();
        self.preflight = decision.preflight_origin();
        if let Some(identity) = decision.verified() {
            self.names = identity.user();
            self.user = self.names.and_then(User::name);
            self.account = identity.account().map(AsRef::as_ref);
            self.scopes = identity.scopes();
            self.groups = Some(identity.groups());
        }
        self.token = decision.token_fingerprint();
        if let Some(actor) = &context.signed {
            // The issuer signed this name, and was not entitled to.
            let is_vouched = rejection.is_none_or(|rejection| rejection.reason() != Reason::AppNotTrusted);
            self.app = is_vouched.then(|| actor.app());
            self.issuer = Some(actor.issuer().id.as_str());
            self.key = Some(actor.key().label.as_str());
        }
        if let Some(rejection) = rejection {
            self.add_rejection(rejection);
        }
    }

    /// Fills in the reason and the hint.
    pub(crate) fn add_rejection(&mut self, rejection: &Rejection) {
        self.reason = Some(rejection.reason().code());
        self.hint = Some(rejection.hint());
    }

    /// Adds a sentence to the hint. In a trial, that already says what enforcing would have refused.
    pub(crate) fn add_note(&mut self, note: &str) {
        self.hint = Some(self.hint.take().map_or(note.into(), |hint| format!("{hint} {note}")));
    }

    /// Notes what went wrong on the way to the backend. The decision stands, unless the request was at fault.
    pub(crate) fn add_error(&mut self, failure: &Rejection) {
        self.add_rejection(failure);
        if failure.status() < 500 {
            self.decision = Outcome::Refused;
        }
    }
}

/// Whether `wanted` is this request id, or a start of it that is long enough to tell it by.
pub(crate) fn is_id(id: &str, wanted: &str) -> bool {
    let rest = strip_prefix_ignoring_case(id.as_bytes(), wanted.as_bytes());
    rest.is_some_and(|rest| rest.is_empty() || wanted.len() >= SHORTEST_ID)
}

/// Appends an address as text. IPv4 avoids `fmt`, which is slow for something done in every request.
pub(crate) fn write_address(out: &mut Vec<u8>, address: IpAddr) {
    let IpAddr::V4(address) = address else {
        let _ = write!(out, "{address}");
        return;
    };
    for octet in address.octets() {
        out.extend_from_slice(itoa::Buffer::new().format(octet).as_bytes());
        out.push(b'.');
    }
    out.pop();
}
