use super::*;

/// A gateway that has had a reason to show every metric.
pub fn busy() -> TestServer {
    let mut server = TestServer::new();
    let source = Backend::start();
    let certificate = base64::Engine::encode(&base64::engine::general_purpose::STANDARD, &key("second").der);
    let keys = json!({"keys": [{"usage": "signing", "keyValue": {"type": "x509Certificate", "value": certificate}}]});
    source.answer(move |_, _| Some(response(200).body(keys.to_string())));
    server.write_key("tls");
    let (_reserved, port) = closed_port();
    let more = format!(
        "[[issuer]]\nid = 'second'\nmetadata = '{}/metadata/json/1'\n[[tls]]\ncertificate = 'tls.cer'\nkey = 'tls.key'\n\
         [directory]\nurl = 'ldaps://127.0.0.1:{port}'\nbind_dn = 'a'\npassword = 'b'\nbase = 'DC=test'\n\
         [admin]\nlisten = 'http://127.0.0.1:0'\napp_metrics = true",
        source.url
    );
    server.serve(Config {
        top: "listen = ['http://127.0.0.1:0', 'https://127.0.0.1:0']",
        site: "lookup = true",
        ..rest(&more)
    });
    eventually(|| server.metric("realmgate_key_fetches_total", &["second", "success"]), 1.0);
    let token = app_token();
    for request in [api(&token), api(&token), get("/_api/web"), api("x")] {
        server.call(&request);
    }
    server.records(4);
    server
}

#[test]
fn metrics_tell_what_happened_and_pass_promtool() {
    let server = busy();
    let output = run(tool("promtool").args(["check", "metrics"]), &server.admin("/metrics").text());
    assert_eq!((output.code, &*output.out, &*output.err), (0, "", ""));
    let metric = |name: &str, labels: &[&str]| server.metric(&format!("realmgate_{name}"), labels);
    for (name, labels, wanted) in [
        ("requests_total", &[HOST, "decision=\"allowed\"", "reason=\"none\""][..], 2.0),
        ("requests_total", &["challenged", "no_token"], 1.0),
        ("requests_total", &["refused", "malformed_token"], 1.0),
        ("gateway_duration_seconds_count", &[], 4.0),
        ("backend_duration_seconds_count", &[], 2.0),
        ("backend_responses_total", &["allowed", "2xx"], 2.0),
        ("signature_cache_lookups_total", &["hit"], 1.0),
        ("backend_up", &[], 1.0),
        ("last_reload_successful", &[], 1.0),
    ] {
        assert_eq!(metric(name, labels), wanted, "{name} {labels:?}");
    }
    let thumbprint = &*key("issuer").thumbprint;
    let now = now() as f64;
    assert!(metric("certificate_expiry_timestamp_seconds", &[thumbprint]) > now + 399.0 * DAY as f64);
    assert!(metric("key_last_use_timestamp_seconds", &[thumbprint]) > now - 600.0);
    assert_eq!(metric("key_last_use_timestamp_seconds", &["issuer=\"second\""]), 0.0);

    server.reload(rest("broken ="));
    eventually(|| (metric("reloads_total", &["failure"]), metric("last_reload_successful", &[])), (1.0, 0.0));
}

#[test]
fn the_backends_time_is_not_counted_as_ours() {
    let server = TestServer::serving(Config::default());
    server.backend.answer(|_, _| {
        std::thread::sleep(std::time::Duration::from_millis(300));
        Some(response(200))
    });
    server.call(&api(&app_token()));
    let whole = server.records(1)[0]["duration_ms"].as_f64().unwrap() / 1000.0;
    let [ours, theirs] =
        ["gateway", "backend"].map(|who| server.metric(&format!("realmgate_{who}_duration_seconds_sum"), &[]));
    assert!(theirs >= 0.3 && ours + theirs <= whole + 0.001, "{ours} + {theirs} of {whole}");
}

#[test]
fn strangers_add_no_series() {
    let server = TestServer::serving(site("hosts = '*.apps.example.test'"));
    let series_after = |round: usize| {
        for n in round * 20..round * 20 + 20 {
            let name = format!("made-up-{n}");
            let host = format!("made-up-{n}.apps.example.test");
            let token = actor().with("aud", audience(&host)).with("nameid", at_realm(&name));
            assert_eq!(server.verdict(&api(&token.signed()).host(&host)), "200");
            server.call(&api(&token.with("iss", &*name).signed()).host(&host));
            server.call(&request(&name, &format!("/{name}")).host(&name));
        }
        server.records(round * 60 + 60);
        let text = server.admin("/metrics").text();
        assert!(!text.contains("made-up"));
        text.lines().count()
    };
    assert_eq!(series_after(0), series_after(1));
}

#[test]
fn a_removed_key_leaves_no_series() {
    let server = TestServer::serving(Config::default());
    let shows = |name| server.admin("/metrics").text().contains(&key(name).thumbprint);
    assert!(shows("issuer"));
    server.write_key("second");
    server.reload(Config { issuer: "id = 'second'\ncertificates = 'second.cer'", ..Config::default() });
    assert_eq!((shows("issuer"), shows("second")), (false, true));
}
