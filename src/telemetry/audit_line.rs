//! A record as one line of JSON. It is written by hand, since this runs for every request.

use std::borrow::Cow;
use std::cell::RefCell;
use std::net::IpAddr;
use std::time::Duration;

use super::record::{Record, write_address};
use crate::validator::identity::groups::Groups;
use crate::validator::request::operation::Operation;
use crate::validator::text::{sanitize, write_json_string};
use crate::validator::token::time::rfc3339;
use crate::validator::token::unverified_claims::UnverifiedClaims;

/// The most bytes of a `Host` or a `User-Agent` that a record keeps.
const LOGGED_HEADER: usize = 260;

/// Appends the record's line, with its line break.
pub(super) fn write_line(out: &mut Vec<u8>, record: &Record<'_>, replica: &str) {
    out.extend_from_slice(b"{\"time\":\"");
    write_time(out, record.time);
    out.push(b'"');
    let mut line = MemberWriter(out);
    line.text("request_id", Some(record.request_id));
    line.text("site", record.site);
    line.address("client", record.client);
    line.text("method", Some(record.method));
    line.text("path", Some(&record.path));
    write_integer(line.name("status"), record.status);
    line.text("decision", Some(record.decision.name()));
    line.text("reason", record.reason);
    line.text("hint", record.hint.as_deref());
    line.text("app", record.app);
    line.text("user", record.user);
    line.text("issuer", record.issuer);
    line.text("key", record.key);
    line.text("token", record.token);
    line.milliseconds("duration_ms", record.duration);
    line.text_if_present("trace_id", record.trace_id);
    line.text_if_present("role", record.role);
    line.request(record);
    line.caller(record);
    line.count_if_any("bytes_in", record.bytes_in);
    line.count_if_any("bytes_out", record.bytes_out);
    line.text("replica", Some(replica));
    if let Some(backend) = record.backend {
        line.text_if_present("backend", backend.endpoint.as_deref());
        line.text_if_present("backend_request_id", backend.request_id.as_deref());
        line.text_if_present("backend_diagnostics", backend.diagnostics.as_deref());
    }
    if let Some(block) = record.block {
        line.name("block").extend_from_slice(block.as_bytes());
    }
    if let Some(claimed) = record.claimed {
        line.claimed(claimed, record.claimed_app_name);
    }
    out.extend_from_slice(b"}\n");
}

/// Appends members to a JSON object, each after a comma.
struct MemberWriter<'a>(&'a mut Vec<u8>);

impl MemberWriter<'_> {
    /// Starts a member, and returns the buffer for its value.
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
            Some(text) => write_json_string(out, text),
            None => out.extend_from_slice(b"null"),
        }
    }

    #[inline(always)]
    fn text_if_present(&mut self, name: &str, value: Option<&str>) {
        if value.is_some() {
            self.text(name, value);
        }
    }

    /// Writes the start of a header's value, which may be any bytes.
    #[inline(always)]
    fn header_if_present(&mut self, name: &str, value: Option<&[u8]>, limit: usize) {
        if let Some(value) = value.filter(|value| !value.is_empty()) {
            write_json_string(self.name(name), &lossy(value.get(..limit).unwrap_or(value)));
        }
    }

    #[inline(always)]
    fn count_if_any(&mut self, name: &str, count: u64) {
        if count > 0 {
            write_integer(self.name(name), count);
        }
    }

    fn list_if_any(&mut self, name: &str, items: impl Iterator<Item = impl AsRef<str>>) {
        self.nested(name, items, *b"[]", |line, item| {
            line.0.push(b',');
            write_json_string(line.0, item.as_ref());
        });
    }

    /// Writes an array or an object, unless it would be empty. `write` puts a comma before each item.
    fn nested<T>(
        &mut self,
        name: &str,
        items: impl Iterator<Item = T>,
        [open, close]: [u8; 2],
        write: impl Fn(&mut Self, T),
    ) {
        let mut items = items.peekable();
        if items.peek().is_none() {
            return;
        }
        let start = self.name(name).len();
        items.for_each(|item| write(self, item));
        self.enclose(start, [open, close]);
    }

    /// Makes an array or an object of all that was written from `start` on. The first comma becomes the bracket.
    fn enclose(&mut self, start: usize, [open, close]: [u8; 2]) {
        match self.0.get_mut(start) {
            Some(comma) => *comma = open,
            None => self.0.push(open),
        }
        self.0.push(close);
    }

    /// Writes what a rule can check of a request, beside its method and path.
    fn request(&mut self, record: &Record<'_>) {
        self.header_if_present("host", record.host, LOGGED_HEADER);
        let effective_method = record.overrides.first().copied().unwrap_or(record.method.as_bytes());
        self.header_if_present("effective_method", Some(effective_method), LOGGED_HEADER);
        self.list_if_any("overrides", record.overrides.iter().map(|method| lossy(method)));
        self.header_if_present("destination", record.destination, usize::MAX);
        if record.is_websocket {
            self.name("websocket").extend_from_slice(b"true");
        }
        self.text_if_present("preflight", record.preflight);
        if let Some(batch) = record.batch {
            self.nested("parts", batch.parts.iter(), *b"[]", Self::part);
            self.count_if_any("parts_omitted", batch.omitted);
            self.text_if_present("batch_error", batch.unreadable.as_deref());
        }
        self.header_if_present("user_agent", record.user_agent, LOGGED_HEADER);
    }

    fn part(&mut self, part: &Operation) {
        self.0.push(b',');
        let start = self.0.len();
        self.text("method", Some(&part.method));
        self.text("path", Some(&part.path));
        self.list_if_any("overrides", part.overrides.iter());
        self.text_if_present("destination", part.destination.as_deref());
        self.enclose(start, *b"{}");
    }

    /// Writes what a rule can check of a verified caller, beside its app and user.
    fn caller(&mut self, record: &Record<'_>) {
        self.text_if_present("app_name", record.app_name);
        if let Some(user) = record.names {
            self.nested("names", user.claims(), *b"{}", |line, (claim, value)| line.text(claim, Some(value)));
        }
        if let Some(account) = record.account {
            let start = self.name("account").len();
            self.text("name", Some(&account.logon_name));
            self.text("sid", Some(&account.sid));
            self.text("upn", Some(&account.upn));
            self.enclose(start, *b"{}");
        }
        if let Some(scopes) = record.scopes {
            self.list_if_any("scopes", scopes.split(' ').filter(|scope| !scope.is_empty()));
        }
        match record.groups {
            Some(Groups::Listed(groups)) if groups.is_empty() => self.text("no_groups", Some("none")),
            Some(Groups::Listed(groups)) => self.list_if_any("groups", groups.iter()),
            Some(Groups::TooMany) => self.text("no_groups", Some("too_many")),
            Some(Groups::Unknown) | None => {}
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
        write_integer(out, duration.as_secs() * 1000 + u64::from(duration.subsec_millis()));
        write_thousandths(out, duration.subsec_micros() % 1000);
    }

    fn claimed(&mut self, claimed: &UnverifiedClaims, app_name: Option<&str>) {
        let key = claimed.keys.first().map(ToString::to_string);
        let members = [
            ("app", claimed.apps.first()),
            ("user", claimed.users.first()),
            ("issuer", claimed.issuers.first()),
            ("key", key.as_ref()),
        ];
        let start = self.name("claimed").len();
        for (name, value) in members {
            self.text_if_present(name, value.map(|value| sanitize(value)).as_deref());
        }
        self.text_if_present("app_name", app_name);
        self.nested("names", claimed.names.iter(), *b"{}", |line, (claim, value)| {
            // An issuer's `user_claim` may be any text.
            line.0.push(b',');
            write_json_string(line.0, claim);
            line.0.push(b':');
            write_json_string(line.0, &sanitize(value));
        });
        self.enclose(start, *b"{}");
    }
}

/// `String::from_utf8_lossy`, which is slow on text that needs no repair.
fn lossy(bytes: &[u8]) -> Cow<'_, str> {
    str::from_utf8(bytes).map_or_else(|_| String::from_utf8_lossy(bytes), Cow::Borrowed)
}

/// A second, and its date and time in RFC 3339 without the zone.
struct FormattedSecond {
    second: Option<u64>,
    text: String,
}

/// Appends a time since 1970 in RFC 3339, with milliseconds. Each thread formats the date once a second.
fn write_time(out: &mut Vec<u8>, time: Duration) {
    thread_local! {
        static LAST: RefCell<FormattedSecond> =
            const { RefCell::new(FormattedSecond { second: None, text: String::new() }) };
    }
    LAST.with_borrow_mut(|last| {
        if last.second != Some(time.as_secs()) {
            last.second = Some(time.as_secs());
            last.text = rfc3339(time.as_secs().cast_signed()).trim_end_matches('Z').into();
        }
        out.extend_from_slice(last.text.as_bytes());
    });
    write_thousandths(out, time.subsec_millis());
    out.push(b'Z');
}

fn write_integer(out: &mut Vec<u8>, value: impl itoa::Integer) {
    out.extend_from_slice(itoa::Buffer::new().format(value).as_bytes());
}

fn write_thousandths(out: &mut Vec<u8>, value: u32) {
    let digit = |scale: u32| b'0' + (value / scale % 10) as u8;
    out.extend_from_slice(&[b'.', digit(100), digit(10), digit(1)]);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_record_is_one_line_of_json_whatever_its_text_holds() {
        let path = "/a\"\\\n\u{202e}é";
        let record = Record {
            time: Duration::from_millis(86_400_007),
            client: Some([192, 0, 2, 1].into()),
            path: path.into(),
            duration: Duration::from_micros(1_002_003),
            claimed: Some(&UnverifiedClaims::default()),
            ..Record::default()
        };
        let mut line = Vec::new();
        write_line(&mut line, &record, "a:1");
        let line = String::from_utf8(line).unwrap();
        assert_eq!(line.find(['\n', '\u{202e}']), Some(line.len() - 1));
        let json: serde_json::Value = serde_json::from_str(&line).unwrap();
        assert_eq!(json["time"], "1970-01-02T00:00:00.007Z");
        assert_eq!(json["client"], "192.0.2.1");
        assert_eq!(json["path"], path);
        assert_eq!(json["duration_ms"], 1002.003);
        assert_eq!(json["claimed"], serde_json::json!({}));
    }
}
