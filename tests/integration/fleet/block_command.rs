//! `realmgate block` on one machine, with no store.

use std::fs::Permissions;
use std::os::unix::fs::PermissionsExt;

use super::support::*;
use crate::{broker, outbound, token_service};

fn with_state(rest: &str) -> TestServer {
    TestServer::serving(Config { top: STATE_DIR, rest, ..Config::default() })
}

#[test]
fn each_kind_holds_as_people_paste_it_until_it_is_removed() {
    let server = with_state(&format!("[[app]]\nid = '{APP}'\nname = 'Payroll'"));
    let token = user_token("jane@example.test");
    let request = api(&token);
    assert_eq!(server.verdict(&request), OK);
    let fingerprint = server.records(1)[0]["token"].as_str().unwrap().to_uppercase();
    let thumbprint = &key("issuer").thumbprint;
    for (kind, added, removed) in [
        ("user", "Doe, Jane <JANE@example.test>", "jane@example.test"),
        ("user", "*@example.test", "*@EXAMPLE.test"),
        ("app", &*at_realm(&APP.to_uppercase()), APP),
        ("app", &format!("i:0i.t|ms.sp.ext|{APP}@{REALM}"), &APP.replace('-', "")),
        ("APP", "payroll", APP),
        ("key", &format!("\u{200e}{}", thumbprint.to_lowercase()), thumbprint),
        ("token", &fingerprint, &fingerprint.to_lowercase()),
    ] {
        block(&server, &["add", kind, added]);
        eventually(|| server.verdict(&request), BLOCKED);
        server.assert_refuses(&request, BLOCKED, "realmgate block add");
        assert_eq!(parsed(&explain(&server, &["--json"], &token))["reason"], "blocked");
        block(&server, &["remove", kind, removed]);
        eventually(|| server.verdict(&request), OK);
    }
}

#[test]
fn no_reload_or_restart_lifts_a_block_and_each_change_is_logged_once() {
    let mut server = with_state("");
    let jane = api(&user_token("jane"));
    block(&server, &["add", "user", "jane", "--note", &format!("case 7 {STEERING}")]);
    eventually(|| logged_changes(&server), ["added jane"]);
    server.reload(Config { top: STATE_DIR, ..Config::default() });
    assert_eq!(server.verdict(&jane), BLOCKED);
    has(&server.run(&["audit", "--user", "jane", "out.log"]).out, &["blocked user jane until it is removed"]);

    server.process = None;
    block(&server, &["add", "user", "kim"]);
    block(&server, &["remove", "user", "kim"]);
    server.start();
    assert_eq!(server.verdict(&jane), BLOCKED);
    eventually(|| logged_changes(&server), ["added kim", "removed kim"]);
    let listed = block(&server, &["list"]);
    has(&listed, &["jane", "case 7"]);
    cannot_steer(&listed);

    block(&server, &["add", "user", "jane", "--for", "1s"]);
    eventually(|| server.verdict(&jane), OK);
    eventually(|| logged_changes(&server).contains(&"added jane".into()), true);
    assert_eq!(block(&server, &["list"]), "Nothing is blocked.\n");
}

#[test]
fn a_block_of_the_file_is_listed_and_cannot_be_removed() {
    let server = with_state("[block]\nusers = 'Jane'");
    block(&server, &["add", "user", "jane"]);
    let sources = |blocks: &Value| rows(blocks).iter().map(|row| row["source"].clone()).collect::<Vec<_>>();
    assert_eq!(sources(&parsed(&server.run(&["block", "list", "--json"]))), ["command", "file"]);
    eventually(|| sources(&server.admin("/status").json()["blocks"]), ["command", "file"]);
    for (user, words) in [("jane", "stays blocked by [block]"), ("kim", "is not blocked")] {
        let output = server.run(&["block", "remove", "user", user]);
        assert!(output.code == 1 && output.err.contains(words), "{output:?}");
    }
    eventually(|| sources(&server.admin("/status").json()["blocks"]), ["file"]);
    assert_eq!(server.verdict(&api(&user_token("jane"))), BLOCKED);
}

#[test]
fn a_wrong_call_names_the_fix_and_quotes_no_token() {
    let server = configured(Config { top: STATE_DIR, ..Config::default() });
    let token = app_token();
    for (args, words) in [
        (&["token", &*token][..], "not the token itself"),
        (&["user", &token], "is no name"),
        (&["key", "12AB"], "40 hex digits"),
        (&["group", "HR"], "\"app\", \"user\""),
        (&["user", "jane", "--for", "0s"], "--for"),
    ] {
        let output = server.run(&[&["block", "add"], args].concat());
        assert!(output.code == 2 && output.err.contains(words) && !output.err.contains(&token[..60]), "{output:?}");
    }
    assert!(!server.path("state/blocks.json").exists());
    has(&server.run(&["block", "add", "user", ".*@example.test"]).err, &["warning", "only * is special"]);
    has(&configured(Config::default()).run(&["block", "add", "user", "jane"]).err, &["state_dir", "[store]"]);
}

#[test]
fn a_damaged_file_is_an_error_and_never_an_empty_list() {
    let mut server = with_state("");
    let jane = api(&user_token("jane"));
    block(&server, &["add", "user", "jane"]);
    eventually(|| logged_changes(&server).len(), 1);
    let whole = server.read("state/blocks.json");
    for (damaged, words) in [
        ("", "is damaged"),
        (&whole[..whole.len() / 2], "is damaged"),
        ("{\"version\": 1}", "is damaged"),
        (&whole.replace("\"version\": 1", "\"version\": 2"), "later release"),
        (&whole.replace("\"user\"", "\"key\""), "is damaged"),
    ] {
        server.write("state/blocks.json", damaged);
        eventually(|| server.alerts().contains(words), true);
        assert_eq!(server.verdict(&jane), BLOCKED);
        for command in [&["serve"][..], &["check"], &["block", "list"], &["block", "add", "user", "kim"]] {
            let output = server.run(command);
            assert!(output.code == 2 && output.err.contains(words), "{output:?}");
        }
        assert_eq!(server.read("state/blocks.json"), damaged);
    }
    std::fs::remove_file(server.path("state/blocks.json")).unwrap();
    eventually(|| server.read("state/blocks.json") == whole, true);
    server.start();
    assert_eq!((&*server.verdict(&jane), &*server.alerts()), (BLOCKED, "[]"));
}

#[test]
fn the_file_is_for_whoever_may_write_the_folder() {
    let server = configured(Config { top: STATE_DIR, ..Config::default() });
    std::fs::create_dir(server.path("state")).unwrap();
    for (folder_mode, file_mode) in [(0o755, 0o600), (0o770, 0o660)] {
        std::fs::set_permissions(server.path("state"), Permissions::from_mode(folder_mode)).unwrap();
        block(&server, &["add", "user", "jane"]);
        assert_eq!(server.path("state/blocks.json").metadata().unwrap().permissions().mode() & 0o777, file_mode);
    }
}

#[test]
fn version_1_of_the_file_opens_and_a_clock_that_was_ahead_stops_no_removal() {
    let mut server = TestServer::new();
    let entry = json!({"changed": (now() + DAY) * 1000, "kind": "user", "value": "jane", "removed": false, "until": null, "note": "n", "by": "root@a"});
    std::fs::create_dir(server.path("state")).unwrap();
    server.write("state/blocks.json", json!({"version": 1, "blocks": [entry], "unlogged": []}).to_string());
    server.serve(Config { top: STATE_DIR, ..Config::default() });
    assert_eq!(server.verdict(&api(&user_token("jane"))), BLOCKED);
    block(&server, &["remove", "user", "jane"]);
    eventually(|| server.verdict(&api(&user_token("jane"))), OK);
}

#[test]
fn a_block_closes_an_open_websocket_and_holds_in_a_trial() {
    let backend = ScriptedBackend::start();
    let site = format!("{}\n[[site.route]]\npath = '/_api/live'\nwebsocket = true", backend.site);
    let mut server = TestServer::new();
    let trial = trial_site(&server);
    server.serve(Config { top: STATE_DIR, site: &site, rest: &trial, ..Config::default() });
    let upgrade = |message: Message| message.header("Connection", "Upgrade").header("Upgrade", "websocket");
    let mut client = begin(server.port(), &upgrade(good("GET", "/_api/live")));
    let (_, mut peer) = backend.next();
    peer.put(upgrade(response(101)).head());
    assert_eq!(client.head().status, 101);
    block(&server, &["add", "app", APP]);
    assert_eq!(client.rest(), "");
    assert_eq!(server.verdict(&in_trial(&actor(), 200)), BLOCKED);
}

#[test]
fn a_block_holds_in_the_other_roles() {
    let with_state = |mut server: TestServer, kind, value| {
        server.write("realmgate.toml", format!("{STATE_DIR}\n{}", server.read("realmgate.toml")));
        block(&server, &["add", kind, value]);
        server.start();
        server
    };
    let service = with_state(token_service::support::serving(&token_service::support::usual_client()), "app", APP);
    assert_eq!(token_service::support::by_secret().verdict(&service), "401 invalid_client");

    let broker = with_state(broker::support::files(), "user", broker::support::JANE);
    let sign_in = broker::client::from_laptop(&broker, broker::client::by_password(&broker));
    broker::support::expect(&broker, [(sign_in, "400 invalid_grant", "realmgate block add")]);

    let (outbound, target) = outbound::support::start_outbound("");
    let outbound = with_state(outbound, "app", OTHER_APP);
    assert_eq!(
        (&*outbound::support::send(&outbound, &outbound::support::read()).verdict(), target.count()),
        (BLOCKED, 0)
    );
}
