//! A record as a span, named by OpenTelemetry's HTTP conventions. It leaves out the query, the token, the user and the hint.

use std::time::Duration;

use opentelemetry_proto::tonic::common::v1::any_value::Value;
use opentelemetry_proto::tonic::common::v1::{AnyValue, KeyValue};
use opentelemetry_proto::tonic::trace::v1::span::SpanKind;
use opentelemetry_proto::tonic::trace::v1::status::StatusCode;
use opentelemetry_proto::tonic::trace::v1::{Span, Status};

use super::record::Record;
use super::trace_context::SpanIds;
use crate::validator::host::Host;
use crate::validator::text::printable;

/// The conventions give any other method one name, so that a stranger cannot make up span names.
const KNOWN_METHODS: [&str; 10] =
    ["CONNECT", "DELETE", "GET", "HEAD", "OPTIONS", "PATCH", "POST", "PUT", "QUERY", "TRACE"];
/// What addresses, logins, SIDs and tokens have in them, in lower case.
const PRIVATE_MARKS: [&str; 8] = ["@", "%40", "\\", "%5c", "|", "%7c", "s-1-5-", "eyj"];
/// The most characters of a peer's text in an attribute.
const MAX_TEXT: usize = 500;

pub(super) fn of(record: &Record<'_>, ids: &SpanIds) -> Span {
    let method = KNOWN_METHODS.into_iter().find(|known| *known == record.method);
    let has_failed = record.status >= 500;
    let host = record.host.and_then(Host::parse_bytes);
    let texts = [
        ("http.request.method", Some(method.unwrap_or("_OTHER"))),
        ("http.request.method_original", method.is_none().then_some(record.method)),
        ("url.scheme", Some(if ids.is_https { "https" } else { "http" })),
        ("url.path", Some(&without_names(&record.path))),
        ("server.address", host.as_ref().map(|host| &*host.name)),
        ("client.address", record.client.map(|client| client.to_string()).as_deref()),
        ("user_agent.original", record.user_agent.map(String::from_utf8_lossy).as_deref()),
        ("error.type", has_failed.then(|| record.status.to_string()).as_deref()),
        ("realmgate.request_id", Some(record.request_id)),
        ("realmgate.role", record.role),
        ("realmgate.site", record.site),
        ("realmgate.decision", Some(record.decision.name())),
        ("realmgate.reason", record.reason),
        ("realmgate.app", record.app),
        ("realmgate.backend", record.backend.and_then(|backend| backend.endpoint.as_deref())),
    ]
    .map(|(key, text)| text.map(|text| text_attribute(key, &printable(text, MAX_TEXT))));
    let numbers = [
        Some(attribute("http.response.status_code", Value::IntValue(record.status.into()))),
        host.as_ref().and_then(|host| host.port).map(|port| attribute("server.port", Value::IntValue(port.into()))),
        record
            .backend
            .map(|backend| attribute("realmgate.backend.duration", Value::DoubleValue(backend.waited.as_secs_f64()))),
    ];
    Span {
        trace_id: ids.trace.into(),
        span_id: ids.own.into(),
        parent_span_id: ids.parent.map(Into::into).unwrap_or_default(),
        name: method.unwrap_or("HTTP").into(),
        kind: SpanKind::Server.into(),
        start_time_unix_nano: nanoseconds(record.time),
        end_time_unix_nano: nanoseconds(record.time + record.duration),
        attributes: texts.into_iter().chain(numbers).flatten().collect(),
        status: has_failed.then(|| Status { code: StatusCode::Error.into(), ..Status::default() }),
        ..Span::default()
    }
}

/// A path without the segments that may name a user or hold a token, and without a query that was escaped by mistake.
fn without_names(path: &str) -> String {
    let lower_case = path.to_ascii_lowercase();
    let end = [";", "%3f"].iter().filter_map(|mark| lower_case.find(mark)).min().unwrap_or(path.len());
    let mut follows_users = false;
    let segments = path[..end].split('/').zip(lower_case[..end].split('/')).map(|(segment, folded)| {
        let is_private = follows_users || PRIVATE_MARKS.iter().any(|mark| folded.contains(mark));
        follows_users = matches!(folded, "personal" | "users");
        if is_private { "REDACTED" } else { segment }
    });
    segments.collect::<Vec<_>>().join("/")
}

pub(super) fn text_attribute(key: &str, text: &str) -> KeyValue {
    attribute(key, Value::StringValue(text.into()))
}

fn attribute(key: &str, value: Value) -> KeyValue {
    KeyValue { key: key.into(), value: Some(AnyValue { value: Some(value) }), ..KeyValue::default() }
}

fn nanoseconds(time: Duration) -> u64 {
    time.as_nanos().try_into().unwrap_or(u64::MAX)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_path_keeps_no_name_token_or_query() {
        for (path, shown) in [
            ("/sites/HR/_api/web/lists", "/sites/HR/_api/web/lists"),
            ("/_api/web/siteusers/getbyemail('jane%40example.test')/groups", "/_api/web/siteusers/REDACTED/groups"),
            ("/Personal/jane_example_test/_api", "/Personal/REDACTED/_api"),
            ("/_api/web%3Faccess_token=a", "/_api/web"),
            ("/a/eyJhbGci.b.c;id=1", "/a/REDACTED"),
        ] {
            assert_eq!(without_names(path), shown);
        }
    }
}
