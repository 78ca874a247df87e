//! Makes a request of a pasted token, decides it, and reports every check.

use std::net::IpAddr;

use http::header::AUTHORIZATION;
use http::{HeaderMap, HeaderValue};
use serde::Serialize;
use serde_json::{Map, Value};

use super::curl_line::CurlLine;
use super::decoded::Decoded;
use super::pasted::{extract_token, other_scheme};
use crate::validator::check_log::LoggedCheck;
use crate::validator::decision::{BatchBody, Decision, Gate, OutsideFacts, Verdict};
use crate::validator::identity::account::FetchedAccounts;
use crate::validator::policy::identity_fields;
use crate::validator::rejection::Rejection;
use crate::validator::request::client::{Peer, PeerInfo};
use crate::validator::request::raw::{ClientCa, RawRequest};
use crate::validator::token::actor::NoCache;
use crate::validator::token::verify::VerifiedIdentity;

/// The request that a token is to be tried with.
pub(crate) struct ExplainRequest<'a> {
    /// The token as it was pasted.
    pub(crate) token: &'a str,
    pub(crate) method: &'a str,
    pub(crate) host: &'a str,
    pub(crate) target: &'a str,
    pub(crate) client: IpAddr,
    /// The time in Unix seconds.
    pub(crate) now: i64,
}

/// A decision with its evidence. As JSON, it is the output of `explain --json`.
#[derive(Serialize)]
pub(crate) struct Explanation {
    /// Whether enforcing lets the request through.
    pub(crate) allowed: bool,
    pub(crate) reason: Option<&'static str>,
    pub(crate) status: Option<u16>,
    pub(crate) decision: &'static str,
    /// The cause and the fix.
    pub(crate) hint: Option<String>,
    pub(crate) time: i64,
    /// The method, the host and the path that were checked.
    pub(crate) request: String,
    pub(crate) tokens: Vec<Decoded>,
    pub(crate) checks: Vec<ExplainedCheck>,
    /// Each field of the identity, with its value.
    pub(crate) identity: Map<String, Value>,
    pub(crate) fingerprint: Option<String>,
    /// The verified caller, if the directory's answers for its user would change this explanation.
    #[serde(skip)]
    pub(crate) needs_lookup: Option<VerifiedIdentity>,
}

/// One check that the request met.
#[derive(Serialize)]
pub(crate) struct ExplainedCheck {
    pub(crate) check: &'static str,
    pub(crate) passed: bool,
    pub(crate) found: String,
    pub(crate) expected: String,
}

impl From<LoggedCheck> for ExplainedCheck {
    fn from(LoggedCheck { check, passed, detail }: LoggedCheck) -> Self {
        Self { check, passed, found: detail.found, expected: detail.expected }
    }
}

impl Explanation {
    pub(crate) fn of(gate: &Gate, request: &ExplainRequest<'_>, accounts: &FetchedAccounts) -> Self {
        let token = extract_token(request.token);
        let mut headers = authorization_header(request.token, &token);
        headers.extend(CurlLine::find(request.token).operation_headers());
        let raw = RawRequest {
            method: request.method,
            target: request.target.as_bytes(),
            host: Some(request.host.as_bytes()),
            headers: &headers,
            peer_info: PeerInfo::plain(Peer::Ip(request.client)),
            client_ca: ClientCa::default(),
        };
        let mut checks: Vec<LoggedCheck> = Vec::new();
        let facts = OutsideFacts { batch: BatchBody::Unread, accounts };
        let decision = gate.decide_with(&raw, facts, request.now, &NoCache, &mut checks);
        let rejection = decision.rejection();
        Self {
            allowed: rejection.is_none(),
            reason: rejection.map(|rejection| rejection.reason().code()),
            status: rejection.map(Rejection::status),
            decision: decision.outcome().name(),
            hint: rejection.map(Rejection::hint),
            time: request.now,
            request: format!("{} {}{}", request.method, request.host, request.target.split('?').next().unwrap_or("")),
            tokens: Decoded::all(&token),
            checks: checks.into_iter().map(ExplainedCheck::from).collect(),
            identity: allowed_identity(gate, &decision).unwrap_or_default(),
            fingerprint: decision.token_fingerprint().map(Into::into),
            needs_lookup: decision.context.identity.filter(|_| decision.context.needs_lookup),
        }
    }
}

/// The header with which a client would send what was pasted.
fn authorization_header(pasted: &str, token: &str) -> HeaderMap {
    // A header cannot hold a control character, and a token with `?` in its place is as malformed.
    let value = match other_scheme(pasted).filter(|_| !token.contains('.')) {
        Some(scheme) => format!("{scheme} AAAA"),
        None => format!("Bearer {}", token.replace(char::is_control, "?")),
    };
    HeaderValue::from_bytes(value.as_bytes()).into_iter().map(|value| (AUTHORIZATION, value)).collect()
}

/// The fields of the identity, if enforcing lets it through.
fn allowed_identity(gate: &Gate, decision: &Decision) -> Option<Map<String, Value>> {
    let identity = match &decision.verdict {
        Verdict::Permit(permit) => permit.identity(),
        _ if decision.rejection().is_some() => return None,
        _ => decision.context.identity.as_ref()?,
    };
    let site = gate.rules().site(decision.context.site?)?;
    Some(identity_fields::to_json(identity, &site.realm))
}
