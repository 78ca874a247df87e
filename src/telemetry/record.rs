//! One request's record, and its line in the audit log.

use std::borrow::Cow;
use std::io::Write;
use std::net::IpAddr;
use std::time::Duration;

pub(crate) use crate::validator::decision::Outcome;
use crate::validator::decision::{Decision, Verdict};
use crate::validator::encoding::hex_pair;
use crate::validator::rejection::Rejection;
use crate::validator::text::{all_bytes, is_invisible, sanitize};
use crate::validator::token::unverified_claims::UnverifiedClaims;

/// `app`, `user`, `issuer` and `key` hold only what was proven.
#[derive(Default)]
pub(crate) struct Record<'a> {
    /// Since 1970.
    pub(crate) time: Duration,
    pub(crate) request_id: &'a str,
    pub(crate) trace_id: Option<&'a str>,
    pub(crate) site: Option<&'a str>,
    pub(crate) client: Option<IpAddr>,
    pub(crate) method: &'a str,
    /// Without the query.
    pub(crate) path: Cow<'a, str>,
    pub(crate) status: u16,
    pub(crate) decision: Outcome,
    pub(crate) reason: Option<&'static str>,
    pub(crate) hint: Option<String>,
    pub(crate) app: Option<&'a str>,
    pub(crate) user: Option<&'a str>,
    pub(crate) issuer: Option<&'a str>,
    pub(crate) key: Option<&'a str>,
    pub(crate) token: Option<&'a str>,
    pub(crate) claimed: Option<&'a UnverifiedClaims>,
    pub(crate) duration: Duration,
    pub(crate) backend: Option<&'a BackendAnswer>,
}

#[derive(Default)]
pub(crate) struct BackendAnswer {
    pub(crate) status: u16,
    /// From the request's head to the moment that a backend was picked.
    pub(crate) ours: Duration,
    /// From there to the head of its answer.
    pub(crate) waited: Duration,
    pub(crate) request_id: Option<String>,
    pub(crate) diagnostics: Option<String>,
}

impl<'a> Record<'a> {
    pub(crate) fn add_decision(&mut self, decision: &'a Decision) {
        let seen = &decision.context;
        let rejection = decision.rejection();
        let identity = match &decision.verdict {
            Verdict::Permit(permit) => Some(permit.identity()),
            Verdict::Pass(_) | Verdict::Reject(_) => None,
        };
        self.decision = decision.outcome();
        self.client = seen.origin.client;
        self.claimed = seen.claimed.as_deref();
        self.user = identity.or(seen.identity.as_ref()).and_then(|identity| identity.user()?.name());
        self.token = decision.token_fingerprint();
        if let Some(actor) = &seen.signed {
            // The issuer signed this name, and was not entitled to.
            let is_vouched =
                rejection.is_none_or(|why| why.reason() != crate::validator::reason::Reason::AppNotTrusted);
            self.app = is_vouched.then(|| actor.app());
            (self.issuer, self.key) = (Some(actor.issuer().id.as_str()), Some(actor.key().label.as_str()));
        }
        if let Some(rejection) = rejection {
            self.add_rejection(rejection);
        }
    }

    pub(crate) fn add_rejection(&mut self, rejection: &Rejection) {
        (self.reason, self.hint) = (Some(rejection.reason().code()), Some(rejection.hint()));
    }

    /// For what went wrong on the way to the backend. The decision stands, unless the request was at fault.
    pub(crate) fn add_error(&mut self, failure: &Rejection) {
        self.add_rejection(failure);
        if failure.status() < 500 {
            self.decision = Outcome::Refused;
        }
    }

    /// Written by hand, since this runs for every request.
    pub(crate) fn write_json(&self, out: &mut Vec<u8>) {
        out.extend_from_slice(b"{\"time\":\"");
        write_time(out, self.time);
        out.push(b'"');
        let mut line = Line(out);
        line.text("request_id", Some(self.request_id));
        line.text("site", self.site);
        line.address("client", self.client);
        line.text("method", Some(self.method));
        line.text("path", Some(&self.path));
        line.name("status").extend_from_slice(itoa::Buffer::new().format(self.status).as_bytes());
        line.text("decision", Some(self.decision.name()));
        line.text("reason", self.reason);
        line.text("hint", self.hint.as_deref());
        line.text("app", self.app);
        line.text("user", self.user);
        line.text("issuer", self.issuer);
        line.text("key", self.key);
        line.text("token", self.token);
        line.milliseconds("duration_ms", self.duration);
        line.if_any("trace_id", self.trace_id);
        if let Some(backend) = self.backend {
            line.if_any("backend_request_id", backend.request_id.as_deref());
            line.if_any("backend_diagnostics", backend.diagnostics.as_deref());
        }
        if let Some(claimed) = self.claimed {
            line.claimed(claimed);
        }
        out.extend_from_slice(b"}\n");
    }
}

struct Line<'a>(&'a mut Vec<u8>);

impl Line<'_> {
    #[inline(always)]
    fn name(&mut self, name: &str) -> &mut Vec<u8> {
        self.0.extend_from_slice(b",\"");
        self.0.extend_from_slice(name.as_bytes());
        self.0.extend_from_slice(b"\":");
        self.0
    }

    #[inline(always)]
    fn text(&mut self, name: &str, value: Option<&str>) {
        let out = self.name(name);
        match value {
            Some(text) => write_string(out, text),
            None => out.extend_from_slice(b"null"),
        }
    }

    fn if_any(&mut self, name: &str, value: Option<&str>) {
        if value.is_some() {
            self.text(name, value);
        }
    }

    fn address(&mut self, name: &str, address: Option<IpAddr>) {
        let Some(address) = address else { return self.text(name, None) };
        let out = self.name(name);
        out.push(b'"');
        write_address(out, address);
        out.push(b'"');
    }

    fn milliseconds(&mut self, name: &str, duration: Duration) {
        let out = self.name(name);
        out.extend_from_slice(
            itoa::Buffer::new().format(duration.as_secs() * 1000 + u64::from(duration.subsec_millis())).as_bytes(),
        );
        write_thousandths(out, duration.subsec_micros() % 1000);
    }

    fn claimed(&mut self, claimed: &UnverifiedClaims) {
        let key = claimed.keys.first().map(ToString::to_string);
        let values = [claimed.apps.first(), claimed.users.first(), claimed.issuers.first(), key.as_ref()];
        let fields = ["app", "user", "issuer", "key"].into_iter().zip(values);
        let start = self.name("claimed").len();
        fields.for_each(|(name, value)| self.if_any(name, value.map(|value| sanitize(value)).as_deref()));
        // The first member's comma becomes the brace.
        match self.0.get_mut(start) {
            Some(comma) => *comma = b'{',
            None => self.0.push(b'{'),
        }
        self.0.push(b'}');
    }
}

/// Skips `fmt` for IPv4, which costs more than the rest of a record's field.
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

/// Also escapes what JSON allows and a terminal would obey.
fn write_string(out: &mut Vec<u8>, text: &str) {
    out.push(b'"');
    if all_bytes(text.as_bytes(), |byte| (b' '..=b'~').contains(&byte) & (byte != b'"') & (byte != b'\\')) {
        out.extend_from_slice(text.as_bytes());
    } else {
        for c in text.chars() {
            if c == '"' || c == '\\' {
                out.extend([b'\\', c as u8]);
            } else if c.is_control() || is_invisible(c) {
                for unit in c.encode_utf16(&mut [0; 2]) {
                    out.extend_from_slice(b"\\u");
                    out.extend(unit.to_be_bytes().into_iter().flat_map(hex_pair));
                }
            } else {
                out.extend_from_slice(c.encode_utf8(&mut [0; 4]).as_bytes());
            }
        }
    }
    out.push(b'"');
}

fn write_time(out: &mut Vec<u8>, time: Duration) {
    thread_local! {
        static SECOND: std::cell::RefCell<(u64, String)> = const { std::cell::RefCell::new((u64::MAX, String::new())) };
    }
    SECOND.with_borrow_mut(|(second, text)| {
        if *second != time.as_secs() {
            (*second, *text) = (time.as_secs(), crate::validator::token::time::rfc3339(time.as_secs().cast_signed()));
        }
        out.extend_from_slice(text.strip_suffix('Z').unwrap_or(text).as_bytes());
    });
    write_thousandths(out, time.subsec_millis());
    out.push(b'Z');
}

fn write_thousandths(out: &mut Vec<u8>, value: u32) {
    let digit = |scale: u32| b'0' + (value / scale % 10) as u8;
    out.extend_from_slice(&[b'.', digit(100), digit(10), digit(1)]);
}
