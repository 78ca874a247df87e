//! Reaching the store, and what it holds.

use super::support::*;
use crate::support::trust::assert_reports;
use crate::token_service::support as service;

const PASSWORD: &str = "p@ss wörd/of the store";

#[test]
fn tls_and_a_password_work_and_each_mistake_is_named() {
    let store = Store::secure(&["--requirepass", PASSWORD]);
    let link = store.relay();
    let mut server = TestServer::new();
    server.write_key("other");
    for (scheme, keys, words) in [
        ("rediss", format!("ca = 'issuer.cer'\npassword = '{PASSWORD}x'"), "refuses the password"),
        ("rediss", "ca = 'issuer.cer'".into(), "refuses the password"),
        ("rediss", format!("ca = 'other.cer'\npassword = '{PASSWORD}'"), "certificate"),
        ("redis", format!("password = '{PASSWORD}'"), "store is not available"),
        ("rediss", format!("ca = 'issuer.cer'\npassword = '{PASSWORD}'"), "[]"),
    ] {
        let tables = format!("[store]\nurl = '{scheme}://localhost:{}'\n{keys}", link.port);
        server.serve(Config { top: STATE_DIR, ..rest(&tables) });
        eventually(|| Some(server.alerts()).filter(|alerts| !alerts.contains(words)), None);
        assert_eq!(server.verdict(&api(&app_token())), OK);
        assert!(!(server.log() + &server.admin("/status").text()).contains("p@ss"));
    }
    block(&server, &["add", "app", APP]);
    eventually(|| server.verdict(&api(&app_token())), BLOCKED);
}

#[test]
fn check_names_the_mistakes_in_store_and_traces() {
    let server = TestServer::new();
    for (top, tables, severity, words) in [
        (STATE_DIR, "[store]\nurl = 'redis://:hunter2@localhost' #!", "error", "move it to `password`"),
        (STATE_DIR, "[store]\nurl = 'localhost:6379' #!", "error", "redis://host:port"),
        (STATE_DIR, "[store]\nurl = 'rediss://localhost/#insecure' #!", "error", "fragment"),
        (STATE_DIR, "[store]\nurl = 'redis://localhost'\nca = 'issuer.cer' #!", "error", "rediss://"),
        (STATE_DIR, "[store]\nurl = 'redis://valkey.example.test' #!", "warning", "without TLS"),
        ("", "[store]\nurl = 'redis://localhost' #!", "warning", "state_dir"),
        ("", "[traces]\nendpoint = 'http://localhost:4318'\nsample = 10 #!", "error", "from 0 to 1"),
        ("", "[traces]\nendpoint = 'http://localhost:4317' #!", "warning", "gRPC"),
    ] {
        let text = server.toml(Config { top, ..rest(tables) });
        assert!(!assert_reports(&server, &text, severity, &[words]).contains("hunter2"));
    }
}

#[test]
fn it_holds_no_token_or_secret_and_only_the_blocks_never_expire() {
    let store = Store::new();
    let clients = service::usual_client() + "single_use = true";
    let tables = format!("[app_defaults]\nrate = '9/d'\nmax_users = '9/d'\n{}", service::USUAL.toml(&clients));
    let all: [_; 2] = store.replicas(service::with_keys, rest(&tables));
    let good = user_token("jane");
    let expired = actor().with("exp", 1000).signed();
    let assertion = service::assertion().with("jti", "a-jti-of-the-client").signed_by(key("client"));
    let refusal = all[1].call(&get("/_api/web?code=hunter2").bearer(&expired));
    let id = refusal.get("request-id").unwrap();
    let has_every_kind = || {
        all[1].call(&api(&good));
        service::by_assertion(&assertion).send(&all[1]);
        service::by_secret().send(&all[1]);
        service::by_secret().with("client_secret", "hunter2").send(&all[1]);
        all[0].admin(&format!("/status/all/requests/{id}"));
        let keys = store.command(&["KEYS", "*"]);
        ["rate:", "users:", "used:", "failures:", "recent:", "status:", "answers:"]
            .iter()
            .all(|kind| keys.contains(kind))
    };
    eventually(has_every_kind, true);
    block(&all[0], &["add", "user", "kim"]);

    let lasting = "local r = {} for _, k in ipairs(redis.call('KEYS', '*')) do if redis.call('TTL', k) == -1 then r[#r+1] = k end end return r";
    assert_eq!(store.command(&["EVAL", lasting, "0"]), "realmgate:blocks");
    store.command(&["SAVE"]);
    let content = store.files.read("dump.rdb");
    has(&content, &["kim", "expired"]);
    for secret in [
        &good[100..130],
        &expired[expired.len() - 30..],
        &assertion[assertion.len() - 30..],
        service::SECRET,
        "hunter2",
        "a-jti",
    ] {
        assert!(!content.contains(secret), "{secret}");
    }
}

#[test]
fn a_reload_adds_a_store_and_a_prefix_keeps_fleets_apart() {
    let store = Store::new();
    let [first] = store.replicas(TestServer::new, Config::default());
    block(&first, &["add", "app", APP]);
    let server = TestServer::serving(Config::default());
    let url = format!("[store]\nurl = 'redis://127.0.0.1:{}'", first.link.port);
    server.reload(rest(&format!("{url}\nprefix = 'other'")));
    eventually(|| store.command(&["EXISTS", "other:replicas"]), "1");
    assert_eq!(server.verdict(&api(&app_token())), OK);
    server.reload(rest(&url));
    eventually(|| server.verdict(&api(&app_token())), BLOCKED);
    server.reload(Config::default());
    assert_eq!(server.verdict(&api(&app_token())), BLOCKED);
}
