//! Spans, as a collector gets them.

use rustix::process::Signal;

use super::support::*;
use crate::broker::client::hex;

const TRACE: &str = "4bf92f3577b34da6a3ce929d0e0e4736";
const PARENT: &str = "00f067aa0ba902b7";

fn traced(request: Message, flags: &str) -> Message {
    request.header("traceparent", format!("00-{TRACE}-{PARENT}-{flags}"))
}

/// Stops the server, which exports what is left, and returns the spans by their paths.
fn spans_after_stop(mut server: TestServer, collector: &Backend, count: usize) -> Vec<Value> {
    let decode = |export: Message| {
        assert_eq!((&*export.target, export.get("Content-Type")), ("/v1/traces", Some("application/x-protobuf")));
        rows(&parsed(&run(tool("python").arg(project("tests/clients/decode_spans.py")), &hex(&export.body)))).to_vec()
    };
    let spans = || collector.seen().into_iter().flat_map(decode).collect::<Vec<_>>();
    eventually(|| spans().len() >= count, true);
    server.signal(Signal::TERM);
    exit_code(&mut server);
    let mut spans = spans();
    spans.sort_by_key(|span| span["url.path"].to_string());
    spans
}

#[test]
fn each_request_has_a_span_with_no_query_token_or_user() {
    let collector = Backend::start();
    let tables = format!("[traces]\nendpoint = '{}/'\nheaders = {{ 'X-Api-Key' = 'key-1' }}", collector.url);
    let server = TestServer::serving(Config {
        top: "replica = 'a'",
        ..rest(&format!("{tables}\n[block]\nusers = 'kim@example.test'"))
    });
    let token = user_token("jane@example.test");
    server.call(&traced(get("/_api/1?code=hunter2").bearer(&token), "01").header("tracestate", "a=b"));
    let forwarded = server.backend.last();
    server.call(&get("/_api/2/kim@example.test").bearer(&user_token("kim@example.test")));
    server.backend.answer(|_, _| Some(response(503)));
    server.call(&request("PROPFIND", "/_api/3").bearer(&token));
    let own_parent = server.backend.last().get("traceparent").unwrap().to_string();
    let records = server.records(3);

    let spans = spans_after_stop(server, &collector, 3);
    let expected = [
        json!({"name": "GET", "kind": "SPAN_KIND_SERVER", "trace": TRACE, "parent": PARENT, "failed": false, "service.name": "realmgate",
            "service.instance.id": "a", "http.request.method": "GET", "url.path": "/_api/1", "url.scheme": "http", "server.address": HOST,
            "client.address": "127.0.0.1", "http.response.status_code": 200, "realmgate.decision": "allowed", "realmgate.app": APP}),
        json!({"parent": "", "failed": false, "realmgate.decision": "refused", "realmgate.reason": "blocked", "realmgate.backend.duration": null}),
        json!({"name": "HTTP", "http.request.method": "_OTHER", "http.request.method_original": "PROPFIND", "failed": true, "error.type": "503"}),
    ];
    assert_eq!(spans.len(), expected.len());
    for (span, expected) in spans.iter().zip(expected) {
        expected
            .as_object()
            .unwrap()
            .iter()
            .for_each(|(name, value)| assert_eq!(&span[name], value, "{name} of {span}"));
        assert!(
            records
                .iter()
                .any(|record| record["trace_id"] == span["trace"]
                    && record["request_id"] == span["realmgate.request_id"])
        );
    }
    let number = |name: &str| spans[0][name].as_f64().unwrap();
    assert!(0.0 < number("realmgate.backend.duration") && number("realmgate.backend.duration") <= number("seconds"));
    assert!((number("start") - now() as f64).abs() < 3600.0);
    let header_of =
        |span: &Value| format!("00-{}-{}-01", span["trace"].as_str().unwrap(), span["id"].as_str().unwrap());
    assert_eq!(
        (forwarded.all("traceparent"), forwarded.get("tracestate")),
        (vec![&*header_of(&spans[0])], Some("a=b"))
    );
    assert_eq!(own_parent, header_of(&spans[2]));
    for export in collector.seen() {
        assert_eq!(export.get("X-Api-Key"), Some("key-1"));
        ["hunter2", "jane", "kim", "eyJ"].iter().for_each(|word| assert!(!export.text().contains(word), "{word}"));
    }
}

#[test]
fn the_callers_choice_comes_before_the_share_and_an_untraced_request_is_unchanged() {
    let collector = Backend::start();
    let server =
        TestServer::serving(rest(&format!("[traces]\nendpoint = '{}/v1/traces'\nsample = 0.0", collector.url)));
    server.call(&good("GET", "/_api/none"));
    assert_eq!(server.backend.last().get("traceparent"), None);
    let unsampled = traced(good("GET", "/_api/no"), "00");
    server.call(&unsampled);
    assert_eq!(server.backend.last().all("traceparent"), unsampled.all("traceparent"));
    server.call(&traced(good("GET", "/_api/yes"), "01"));
    let spans = spans_after_stop(server, &collector, 1);
    assert_eq!(spans.iter().map(|span| &span["url.path"]).collect::<Vec<_>>(), ["/_api/yes"]);
}

#[test]
fn a_silent_collector_costs_spans_and_no_request() {
    let collector = Backend::start();
    let link = Relay::to(format!("127.0.0.1:{}", collector.port));
    link.set(Link::Silent);
    let server = TestServer::serving(rest(&format!("[traces]\nendpoint = 'http://127.0.0.1:{}'", link.port)));
    let mut client = Client::connect(server.port());
    assert!((0..3000).all(|_| client.send(&get("/_api/web")).status == 401));
    assert_eq!(server.verdict(&api(&app_token())), OK);
    link.set(Link::Stopped);
    eventually(|| server.metric("realmgate_spans_dropped_total", &[]), 3001.0);
    has(&server.alerts(), &["collector of traces is not available", "warning"]);
}
