use super::*;

fn status(server: &TestServer, more: &[&str]) -> CommandOutput {
    run(server.command(&["status", "--admin", &admin_url(server)]).args(more), "")
}

/// The section of the text under this title.
fn section(text: &str, title: &str) -> String {
    text.split("\n\n").find(|part| part.starts_with(title)).unwrap_or_else(|| panic!("no {title} in {text}")).into()
}

#[test]
fn groups_refusals_by_reason_and_app() {
    let server = TestServer::serving(rest(&format!("[[app]]\nid = '{APP}'\nname = 'Invoices'")));
    has(&status(&server, &[]).out, &["ready", "Nothing has been refused", "not since the start"]);
    let expired = |app| api(&actor().with("nameid", at_realm(app)).with("exp", 1000).signed());
    let mut last = String::new();
    for (count, request) in [expired(OTHER_APP), expired(APP), expired(APP)].iter().enumerate() {
        last = server.call(request).get("request-id").unwrap().into();
        server.records(count + 1);
    }
    server.call(&api(&actor().with("iss", STEERING).with("nameid", STEERING).signed()));
    let all = status_after(&server, 4);
    let group = rows(&all["refusals"]).iter().find(|group| group["app"] == APP).unwrap();
    assert_eq!(json!([group["reason"], group["count"], group["request_id"]]), json!(["expired", 2, last]));
    assert_eq!(rows(&all["refusals"]).len(), 3);
    assert!(all["keys"][0]["last_use"].as_i64().unwrap() >= all["started"].as_i64().unwrap());

    let text = status(&server, &[]).out;
    has(&section(&text, "Refused by"), &["expired", APP, OTHER_APP, &last, "renew", "(claimed)"]);
    has(&section(&text, "Keys"), &[ISSUER, &key("issuer").thumbprint, " ago"]);
    has(&section(&text, "Apps seen"), &["(Invoices)", OTHER_APP]);
    has(&section(&text, "Backends"), &[&server.backend.url, "up"]);
    cannot_steer(&text);
    assert_eq!(parsed(&status(&server, &["--json"]))["refusals"], all["refusals"]);
    assert_eq!(parsed(&status(&server, &["--request", &last.to_uppercase()])), server.records(3)[2]);
    let unknown = status(&server, &["--request", APP]);
    assert_eq!(unknown.code, 1);
    has(&unknown.err, &["Search the audit log"]);
}

#[test]
fn shows_where_a_trial_and_the_farm_disagree() {
    let mut server = TestServer::new();
    let trial = trial_site(&server);
    server.serve(rest(&trial));
    let expired = actor().with("exp", 1000);
    let early = actor().with("nbf", now() + 1000);
    for (token, answer) in
        [(&expired, 200), (&expired, 404), (&expired, 401), (&expired, 503), (&early, 401), (&actor(), 403)]
    {
        assert_eq!(server.call(&in_trial(token, answer)).status, answer);
    }
    server.call(&get("/_api/401").bearer(&app_token()));
    let all = status_after(&server, 7);
    let group = rows(&all["refusals"]).iter().find(|group| group["reason"] == "expired").unwrap();
    assert_eq!(
        json!([group["by"], group["count"], group["backend_accepted"], group["backend_refused"]]),
        json!(["trial", 4, 2, 1])
    );
    let text = status(&server, &[]).out;
    has(&text, &["A site is in a trial"]);
    has(&section(&text, "Trial, disagreement: the backend accepts"), &["expired"]);
    has(&section(&text, "Trial, disagreement: the backend refuses"), &["backend_403", "the farm says no"]);
    has(&section(&text, "Trial: enforcing would refuse"), &["not_yet_valid"]);
    has(&section(&text, "Allowed here"), &["backend_401", "the farm says no"]);
}

#[test]
fn alerts_come_and_go() {
    let server = TestServer::serving(Config::default());
    let titles = || {
        rows(&server.admin("/status").json()["alerts"]).iter().map(|alert| alert["title"].clone()).collect::<Vec<_>>()
    };
    let hash = || server.admin("/status").json()["configuration"]["hash"].clone();
    let first = hash();
    assert_eq!(titles(), [""; 0]);

    server.reload(site("hots = 1"));
    eventually(titles, ["The last reload failed"]);
    has(&status(&server, &[]).out, &["The last reload failed", "hots"]);
    assert_eq!(hash(), first);

    let (_held, closed) = closed_port();
    server.write("old.cer", key("second").valid_between(now() - 9 * DAY, now() - DAY).pem);
    server.write("soon.cer", key("second").valid_between(now() - 9 * DAY, now() + 9 * DAY).pem);
    let issuer = format!("id = 'a'\ncertificates = ['old.cer', 'soon.cer']\nmetadata = 'http://127.0.0.1:{closed}/m'");
    server.reload(Config {
        top: "threads = 3",
        issuer: &issuer,
        ..site(&format!("backend = 'http://127.0.0.1:{closed}'"))
    });
    server.call(&get("/"));
    let wanted = [
        "A backend is down",
        "A certificate has expired",
        "A restart is needed",
        "Keys cannot be fetched",
        "A certificate expires soon",
    ];
    eventually(titles, wanted);
    assert_ne!(hash(), first);

    server.reload(Config::default());
    eventually(titles, [""; 0]);
}

#[test]
fn a_flood_of_distinct_tokens_fills_a_bounded_summary_and_hides_nothing() {
    let server = TestServer::serving(Config::default());
    let mut client = Client::connect(server.port());
    let mut id = |request: &Message| client.send(request).get("request-id").unwrap().to_string();
    let garbled = id(&api("x"));
    let latest_garbled = id(&api("x"));
    id(&api(&actor().with("exp", 1000).signed()));
    (0..1100).for_each(|_| drop(id(&get("/"))));
    let finds = |id: &str| server.admin(&format!("/status/requests/{id}")).status;
    assert_eq!(finds(&garbled), 200, "challenges push no refusal out");

    let mut last = String::new();
    let filler = "\u{e0001}".repeat(200);
    for n in 0..1100 {
        let claims = json!({"iss": format!("{n}{filler}"), "nameid": format!("{n}{filler}")});
        last = id(&api(&format!("{}.{}.AAAA", b64(r#"{"alg":"RS256"}"#), b64(claims.to_string()))));
    }
    eventually(|| finds(&last), 200);
    assert_eq!([finds(&garbled), finds(&latest_garbled)], [404, 200], "a row keeps the request that it links to");
    let reply = server.admin("/status");
    let all = reply.json();
    let count = |reason| {
        rows(&all["refusals"])
            .iter()
            .filter(|group| group["reason"] == reason)
            .map(|group| group["count"].as_u64().unwrap())
            .sum::<u64>()
    };
    assert_eq!([count("unknown_issuer"), count("expired")], [1100, 1]);
    assert!(rows(&all["refusals"]).len() < 40 && reply.body.len() < 100_000);
    has(&status(&server, &[]).out, &["(others)"]);
}

#[test]
fn a_flood_of_signed_apps_keeps_the_regular_ones() {
    let server = TestServer::serving(Config::default());
    server.backend.answer(|_, _| Some(response(401)));
    let mut client = Client::connect(server.port());
    let regular = [app_token(), app_token()].into_iter();
    let strangers = (0..1050).map(|n| actor().with("nameid", at_realm(&format!("app-{n}"))).with("exp", 1000).signed());
    regular.chain(strangers).for_each(|token| assert_eq!(client.send(&api(&token)).status, 401));
    let all = status_after(&server, 1052);
    assert!(rows(&all["apps"]).len() <= 1000);
    assert_eq!(json!([all["apps"][0]["app"], all["apps"][0]["count"]]), json!([APP, 2]));
    has(&status(&server, &[]).out, &["The backend gave no reason"]);
}

#[test]
fn a_wrong_address_is_named() {
    let server = TestServer::serving(Config::default());
    let (_held, closed) = closed_port();
    server.backend.answer(|_, _| Some(response(200).body("{}")));
    for (port, words) in
        [(closed, "--admin"), (server.port(), "gateway's own listener"), (server.backend.port, "not a Realmgate")]
    {
        let output = server.run(&["status", "--json", "--admin", &format!("http://127.0.0.1:{port}")]);
        assert_eq!((output.code, &*output.out), (1, ""));
        has(&output.err, &[words]);
    }
    assert_eq!(server.run(&["status", "--admin", &format!("{}/status", admin_url(&server))]).code, 0);
}
