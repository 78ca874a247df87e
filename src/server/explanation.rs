//! One token's way through the real `decide`, for `explain` and the admin page.

use std::net::IpAddr;

use http::header::AUTHORIZATION;
use http::{HeaderMap, HeaderValue};
use serde::Serialize;
use serde_json::Value;

use crate::gate::decide::{Gate, PassKind, Verdict};
use crate::gate::identity::FIELDS;
use crate::gate::origin::Hop;
use crate::gate::request::Request;
use crate::jose::encoding::from_any_base64;
use crate::jose::text::is_invisible;
use crate::net::address::Url;
use crate::s2s::actor::NoCache;
use crate::s2s::trace::Step;
use crate::telemetry::record::Record;

pub struct Question<'a> {
    /// As it was pasted.
    pub token: &'a str,
    pub url: &'a Url,
    pub method: &'a str,
    pub client: IpAddr,
    pub now: i64,
}

#[derive(Serialize)]
pub struct Explanation {
    /// Whether enforcing lets the request through.
    pub allowed: bool,
    pub reason: Option<&'static str>,
    pub status: Option<u16>,
    pub decision: &'static str,
    /// The cause and the fix.
    pub hint: Option<String>,
    pub time: i64,
    pub tokens: Vec<Decoded>,
    pub checks: Vec<Check>,
    /// Each field of the identity, with its value.
    pub identity: serde_json::Map<String, Value>,
    pub fingerprint: Option<String>,
}

/// A token's header and claims. Signatures are left out, so an explanation can be shared.
#[derive(Serialize)]
pub struct Decoded {
    pub part: &'static str,
    pub header: Value,
    pub claims: Value,
}

#[derive(Serialize)]
pub struct Check {
    pub check: &'static str,
    pub passed: bool,
    pub found: String,
    pub expected: String,
}

impl Explanation {
    pub fn of(gate: &Gate, question: &Question<'_>) -> Self {
        let token = unpaste(question.token);
        let mut headers = HeaderMap::new();
        // A header cannot hold a control character, and a token with `?` in its place is as malformed.
        let sendable = format!("Bearer {}", token.replace(char::is_control, "?"));
        headers.extend(HeaderValue::from_bytes(sendable.as_bytes()).map(|value| (AUTHORIZATION, value)));
        let request = Request {
            method: question.method,
            target: question.url.target.as_bytes(),
            host: Some(question.url.authority.as_bytes()),
            headers: &headers,
            hop: Hop { peer: Some(question.client), tls: question.url.tls, forward_auth: false },
            client_ca: Default::default(),
        };
        let mut steps: Vec<Step> = Vec::new();
        let decision = gate.decide(&request, question.now, &NoCache, &mut steps);
        let mut record = Record::default();
        record.add_decision(&decision);
        let (rejection, identity) = match &decision.verdict {
            Verdict::Permit(permit) => (None, Some(permit.identity())),
            Verdict::Reject(rejection) => (Some(rejection), None),
            Verdict::Pass(pass) => match pass.kind() {
                PassKind::Trial(observed) => {
                    (observed.as_ref(), decision.seen.identity.as_ref().filter(|_| observed.is_none()))
                }
                PassKind::Public | PassKind::Login | PassKind::Unchecked => (None, None),
            },
        };
        let site = decision.seen.site.and_then(|number| gate.rules().sites.get(number));
        let fields = FIELDS
            .iter()
            .filter_map(|(field, name, _)| Some((name.to_string(), field.value(identity?, &site?.realm)?.into())));
        let check =
            |Step { check, passed, finding }| Check { check, passed, found: finding.found, expected: finding.expected };
        Self {
            allowed: rejection.is_none(),
            reason: record.reason,
            status: rejection.map(|rejection| rejection.status()),
            decision: record.decision.name(),
            time: question.now,
            tokens: decode(&token),
            checks: steps.into_iter().map(check).collect(),
            identity: fields.collect(),
            fingerprint: record.token.map(Into::into),
            hint: record.hint,
        }
    }
}

/// The token in what people paste: a header line, a `curl` argument, quotes, wrapped lines.
pub fn unpaste(pasted: &str) -> String {
    let is_quote = |c: char| matches!(c, '"' | '\'' | '`' | '“' | '”' | '‘' | '’');
    let lower = pasted.to_ascii_lowercase();
    let after = |word: &str| Some(lower.find(word)? + word.len());
    let scheme = lower
        .match_indices("bearer")
        .map(|(at, word)| at + word.len())
        .find(|end| lower[*end..].chars().next().is_none_or(char::is_whitespace));
    let rest = &pasted[after("\"access_token\"").or(scheme).or_else(|| after("authorization:")).unwrap_or(0)..];
    let rest = rest.trim_start_matches(|c: char| c.is_whitespace() || is_invisible(c) || is_quote(c) || c == ':');
    let quoted = rest.split(is_quote).next().unwrap_or_default();
    // A wrapped token ends at the next header line. Mail puts `>` before each line, and a shell `\` after.
    let lines = quoted.lines().enumerate().take_while(|(number, line)| *number == 0 || !line.contains(": "));
    let bare = lines.map(|(_, line)| line.trim_start_matches(['>', ' ']).trim_end().trim_end_matches(['\\', ',', ';']));
    bare.flat_map(str::chars).filter(|c| !c.is_whitespace() && !is_invisible(*c)).collect()
}

fn decode(token: &str) -> Vec<Decoded> {
    let one = |token: &str, part| {
        let mut parts = token.split('.').map(|part| serde_json::from_slice::<Value>(&from_any_base64(part)?).ok());
        Some(Decoded { part, header: parts.next()??, claims: parts.next()?? })
    };
    let mut all: Vec<_> = one(token, "token").into_iter().collect();
    // The outer token and its actor; a deeper one is hidden and not shown.
    for depth in 0..2 {
        let Some(Decoded { part, claims: Value::Object(claims), .. }) = all.get_mut(depth) else { break };
        let actors = claims.iter_mut().filter(|(name, _)| name.to_ascii_lowercase().starts_with("actort"));
        let hidden: Vec<_> = actors.map(|(_, value)| std::mem::replace(value, "(a token)".into())).collect();
        if let (0, Some(inner)) = (depth, hidden.first().and_then(Value::as_str)) {
            *part = "outer token";
            all.extend(one(inner, "actor token"));
        }
    }
    all
}
