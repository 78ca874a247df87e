//! One token's way through the real `decide`, for `explain` and the admin page.

use std::net::IpAddr;

use http::header::AUTHORIZATION;
use http::{HeaderMap, HeaderValue};
use serde::Serialize;
use serde_json::Value;

use super::check_log::LoggedCheck;
use super::decision::{AnonymousAccess, Gate, Verdict};
use super::encoding::from_any_base64;
use super::policy::identity_fields;
use super::request::client::{Peer, PeerInfo};
use super::request::parsed::RawRequest;
use super::text::is_invisible;
use super::token::actor::NoCache;
use crate::net::address::Url;
use crate::telemetry::record::Record;

pub(crate) struct ExplainRequest<'a> {
    /// As it was pasted.
    pub(crate) token: &'a str,
    pub(crate) url: &'a Url,
    pub(crate) method: &'a str,
    pub(crate) client: IpAddr,
    pub(crate) now: i64,
}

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
    pub(crate) tokens: Vec<Decoded>,
    pub(crate) checks: Vec<Check>,
    /// Each field of the identity, with its value.
    pub(crate) identity: serde_json::Map<String, Value>,
    pub(crate) fingerprint: Option<String>,
}

/// A token's header and claims. Signatures are left out, so an explanation can be shared.
#[derive(Serialize)]
pub(crate) struct Decoded {
    pub(crate) part: &'static str,
    pub(crate) header: Value,
    pub(crate) claims: Value,
}

#[derive(Serialize)]
pub(crate) struct Check {
    pub(crate) check: &'static str,
    pub(crate) passed: bool,
    pub(crate) found: String,
    pub(crate) expected: String,
}

impl Explanation {
    pub(crate) fn of(gate: &Gate, question: &ExplainRequest<'_>) -> Self {
        let token = extract_token(question.token);
        let mut headers = HeaderMap::new();
        // A header cannot hold a control character, and a token with `?` in its place is as malformed.
        let sendable = match other_scheme(question.token).filter(|_| !token.contains('.')) {
            Some(scheme) => format!("{scheme} AAAA"),
            None => format!("Bearer {}", token.replace(char::is_control, "?")),
        };
        headers.extend(HeaderValue::from_bytes(sendable.as_bytes()).map(|value| (AUTHORIZATION, value)));
        let request = RawRequest {
            method: question.method,
            target: question.url.target.as_bytes(),
            host: Some(question.url.authority.as_bytes()),
            headers: &headers,
            hop: PeerInfo { peer: Peer::Ip(question.client), tls: question.url.tls, forward_auth: false },
            client_ca: Default::default(),
        };
        let mut steps: Vec<LoggedCheck> = Vec::new();
        let decision = gate.decide(&request, question.now, &NoCache, &mut steps);
        let mut record = Record::default();
        record.add_decision(&decision);
        let (rejection, identity) = match &decision.verdict {
            Verdict::Permit(permit) => (None, Some(permit.identity())),
            Verdict::Reject(rejection) => (Some(rejection), None),
            Verdict::Pass(pass) => match pass.kind() {
                AnonymousAccess::Trial(observed) => {
                    (observed.as_ref(), decision.context.identity.as_ref().filter(|_| observed.is_none()))
                }
                AnonymousAccess::Public
                | AnonymousAccess::Login
                | AnonymousAccess::Unchecked
                | AnonymousAccess::Preflight(_) => (None, None),
            },
        };
        let site = decision.context.site.and_then(|number| gate.rules().site(number));
        let fields = identity.zip(site).map(|(identity, site)| identity_fields::to_json(identity, &site.realm));
        let check = |LoggedCheck { check, passed, detail }| Check {
            check,
            passed,
            found: detail.found,
            expected: detail.expected,
        };
        Self {
            allowed: rejection.is_none(),
            reason: record.reason,
            status: rejection.map(|rejection| rejection.status()),
            decision: record.decision.name(),
            time: question.now,
            tokens: decode(&token),
            checks: steps.into_iter().map(check).collect(),
            identity: fields.unwrap_or_default(),
            fingerprint: record.token.map(Into::into),
            hint: record.hint,
        }
    }
}

fn is_quote(c: char) -> bool {
    matches!(c, '"' | '\'' | '`' | '“' | '”' | '‘' | '’')
}

/// What may stand between a name and its value.
fn is_filler(c: char) -> bool {
    c.is_whitespace() || is_invisible(c) || is_quote(c) || matches!(c, ':' | '=' | '\\' | '<' | '>')
}

/// What follows each place where this word stands alone.
fn after<'a>(text: &'a str, word: &str) -> impl Iterator<Item = &'a str> {
    let places: Vec<_> =
        text.to_ascii_lowercase().match_indices(word).map(|(at, word)| (at, at + word.len())).collect();
    let is_alone = |(start, end): &(usize, usize)| {
        !text[..*start].ends_with(|c: char| c.is_ascii_alphanumeric() || matches!(c, '-' | '_' | '.'))
            && text[*end..].chars().next().is_none_or(is_filler)
    };
    places.into_iter().filter(is_alone).map(|(_, end)| text[end..].trim_start_matches(is_filler))
}

/// A pasted Windows or Basic login, which the gateway would not take for a token either.
fn other_scheme(pasted: &str) -> Option<&'static str> {
    let value = after(pasted, "authorization").next().unwrap_or(pasted.trim_start());
    let word = value.split_whitespace().next()?;
    ["NTLM", "Negotiate", "Basic"].into_iter().find(|scheme| scheme.eq_ignore_ascii_case(word))
}

/// The token in what people paste: a header line, a `curl` argument, a token reply, quotes, wrapped lines.
pub(crate) fn extract_token(pasted: &str) -> String {
    // Logs and JSON write line ends as escapes.
    let text = &pasted.replace("\\r\\n", "\n").replace("\\n", "\n").replace("Bearer%20", "Bearer ");
    let header = after(text, "authorization").next();
    let is_token = |value: &&str| value.starts_with("eyJ");
    let assigned =
        || text.split_once(['=', ':']).map(|(_, value)| value.trim_start_matches(is_filler)).filter(is_token);
    let start = (after(text, "access_token").find(is_token))
        .or_else(|| after(header.unwrap_or(text), "bearer").next())
        .or_else(|| after(text, "bearer").next())
        .or(header)
        .or_else(|| assigned().filter(|_| !is_token(&text.trim_start_matches(is_filler))));
    let rest = start.unwrap_or(text.trim_start_matches(is_filler));
    let quoted = rest.split(|c| is_quote(c) || c == '&').next().unwrap_or_default();
    // Mail puts `>` before each line, and a shell `\` after.
    let lines = quoted
        .lines()
        .map(|line| line.trim_start_matches(['>', ' ']).trim_end().trim_end_matches(['\\', ',', ';', '>']).trim());
    let (mut token, mut dots) = (String::new(), 0);
    for line in lines {
        // A wrapped token ends at the next header or line of words; or once it may be whole, at an empty line.
        if !token.is_empty() && (line.contains([':', ' ', '{']) || (line.is_empty() && dots >= 2)) {
            break;
        }
        dots += line.matches('.').count();
        // Logs put all headers on one line.
        let words =
            line.split_whitespace().enumerate().take_while(|(number, word)| *number == 0 || !word.contains(':'));
        token.extend(words.flat_map(|(_, word)| word.chars()).filter(|c| !is_invisible(*c)));
    }
    token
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
