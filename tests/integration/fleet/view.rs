//! `status --all`, and what the status has for the person on call.

use rustix::process::Signal;

use super::support::*;

fn status(server: &TestServer, more: &[&str]) -> CommandOutput {
    server.run(&[&["status", "--admin", &admin_url(server)], more].concat())
}

fn column(list: &Value, name: &str) -> Vec<Value> {
    rows(list).iter().map(|row| row[name].clone()).collect()
}

#[test]
fn all_replicas_are_summed_and_any_ones_refusal_is_found() {
    let store = Store::new();
    let all: [_; 3] = store.replicas(TestServer::new, Config::default());
    for (replica, user) in all.iter().zip(["jane", "JANE", "kim"]) {
        replica.call(&api(&user_token(user)));
        replica.call(&api("x"));
    }
    all[1].backend.answer(|_, _| Some(response(401).header("SPRequestGuid", OTHER_REALM)));
    all[1].call(&get("/sites/only-here/_api/web").bearer(&app_token()));
    let summed = || parsed(&status(&all[0], &["--all", "--json"]));
    let figures = || {
        let status = summed();
        let mut refusals = column(&status["refusals"], "count");
        refusals.sort_by_key(Value::as_u64);
        json!([
            column(&status["replicas"], "name"),
            column(&status["apps"], "count"),
            column(&status["apps"], "users"),
            refusals,
            status["alerts"]
        ])
    };
    eventually(figures, json!([["a", "b", "c"], [4], [2], [1, 3], []]));
    assert_eq!(column(&parsed(&status(&all[0], &["--json"]))["apps"], "count"), [1]);
    let twice = parsed(&status(&all[0], &["--all", "--json", "--admin", &admin_url(&all[1])]));
    assert_eq!(column(&twice["apps"], "count"), [4], "no replica counts twice");
    has(&status(&all[0], &["--all"]).out, &["Replicas", "LAST CONTACT", env!("CARGO_PKG_VERSION")]);

    for id in [OTHER_REALM, &OTHER_REALM[..8].to_uppercase()] {
        eventually(|| status(&all[0], &["--all", "--request", id]).out.contains("only-here"), true);
    }
    assert_eq!(status(&all[0], &["--request", OTHER_REALM]).code, 1);
    has(&status(&all[0], &["--all", "--request", APP]).err, &["any replica"]);
}

#[test]
fn another_file_and_a_killed_replica_raise_alerts_and_a_stopped_one_none() {
    let store = Store::new();
    let [first, mut killed] = store.replicas(TestServer::new, Config::default());
    let other = store.join(TestServer::new(), "odd", rest("[block]\nusers = 'jane'"));
    eventually(|| first.alerts().contains("configurations differ"), true);
    has(&first.alerts(), &["on odd", "on a, b"]);
    assert_eq!(first.metric("realmgate_replicas", &["other"]), 1.0);
    other.signal(Signal::TERM);
    eventually(|| first.alerts(), "[]");

    killed.server.process = None;
    eventually(|| first.alerts().contains("A replica is silent"), true);
    killed.server.start();
    eventually(|| first.alerts(), "[]");

    first.link.set(Link::Silent);
    has(&status(&first, &["--all"]).out, &["Replicas are missing from this view"]);
}

#[test]
fn repeated_addresses_are_summed_without_a_store() {
    let servers = [1, 2].map(|_| TestServer::serving(Config::default()));
    servers[1].reload(rest("[broken"));
    for server in &servers {
        server.call(&api("x"));
        server.records(1);
    }
    let second = ["--admin", &admin_url(&servers[1])];
    let summed = parsed(&status(&servers[0], &[&second[..], &["--json"]].concat()));
    assert_eq!((column(&summed["refusals"], "count"), rows(&summed["replicas"]).len()), (vec![json!(2)], 2));
    has(
        &summed["alerts"].to_string(),
        &["configurations differ", &format!(":{}: The old settings", servers[1].port())],
    );
    let id = servers[1].records(1)[0]["request_id"].as_str().unwrap().to_string();
    has(&status(&servers[0], &[&second[..], &["--request", &id]].concat()).out, &["malformed_token"]);

    let (_reserved, port) = closed_port();
    let partial = status(&servers[0], &["--admin", &format!("http://127.0.0.1:{port}")]);
    assert!(
        partial.code == 1 && partial.out.contains("malformed_token") && partial.err.contains("cannot ask"),
        "{partial:?}"
    );
}

#[test]
fn an_apps_requests_in_flight_and_refusals_show_and_only_listed_apps_are_labels() {
    let backend = ScriptedBackend::start();
    let tables =
        format!("[[app]]\nid = '{APP}'\nconcurrency = 1\n[admin]\nlisten = 'http://127.0.0.1:0'\napp_metrics = true");
    let server = TestServer::serving(Config { site: &backend.site, ..rest(&tables) });
    let row = || {
        let app = server.admin("/status").json()["apps"][0].clone();
        json!([app["count"], app["refused"], app["in_flight"]])
    };
    let mut waiting = begin(server.port(), &as_app(APP));
    let (_, peer) = backend.next();
    assert_eq!(server.call(&as_app(APP)).status, 429);
    eventually(row, json!([1, 1, 1]));
    answer(peer);
    waiting.message();
    eventually(row, json!([2, 1, 0]));

    server.call(&api(&actor().with("nameid", at_realm(OTHER_APP)).with("exp", 1000).signed()));
    server.call(&api(&actor().signed_by(key("stranger"))));
    server.records(4);
    let counted = |labels: &[&str]| server.metric("realmgate_app_requests_total", labels);
    assert_eq!(
        [counted(&[APP, "allowed"]), counted(&[APP, "refused"]), counted(&["other"]), counted(&[])],
        [1.0, 1.0, 1.0, 3.0]
    );
    server.reload(site(&backend.site));
    assert!(!server.admin("/metrics").text().contains("app_requests"));
}
