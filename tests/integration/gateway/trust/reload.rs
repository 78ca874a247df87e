//! Changes to the configuration and to key files while the gateway runs.

use std::fs;
use std::os::unix::fs::symlink;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};

use rustix::process::Signal;

use crate::support::trust::*;
use crate::support::*;

const HTTPS: &str = "listen = 'https://127.0.0.1:0'";

fn is_in_force(server: &TestServer) -> bool {
    server.metric("realmgate_last_reload_successful", &[]) == 1.0
}

fn block() -> String {
    format!("[block]\napps = '{APP}'")
}

/// Trusts `issuer.cer` and `next.cer`, and has both tokens in its cache.
fn with_two_keys(rest: &str) -> (TestServer, String, [Message; 2]) {
    let mut server = TestServer::new();
    let keys = issuer_with("certificates = ['issuer.cer', 'next.cer']");
    server.write_key("next");
    server.serve(Config { issuer: &keys, rest, ..Config::default() });
    let requests = [by("issuer"), by("next")];
    assert_eq!(requests.each_ref().map(|request| server.verdict(request)), [OK, OK]);
    (server, keys, requests)
}

#[test]
fn without_watch_only_sighup_applies_the_configuration() {
    let server = TestServer::serving(Config::default());
    server.configure(rest(&block()));
    server.write("issuer.cer", &key("next").pem);
    eventually(|| server.verdict(&by("next")), OK);
    assert_eq!(server.verdict(&by("issuer")), UNKNOWN_KEY);
    server.signal(Signal::HUP);
    eventually(|| server.verdict(&by("next")), "401 blocked");
}

#[test]
fn watch_applies_a_change_and_outlasts_a_broken_file() {
    let watching = Config { top: "watch = true", ..Config::default() };
    let server = TestServer::serving(watching);
    server.write("realmgate.toml", "[[half");
    eventually(|| is_in_force(&server), false);
    assert_eq!(server.verdict(&by("issuer")), OK);
    assert!(server.log().contains("realmgate.toml:1") && server.metric("realmgate_reloads_total", &["failure"]) >= 1.0);
    server.configure(Config { rest: &block(), ..watching });
    eventually(|| (server.verdict(&by("issuer")), is_in_force(&server)), ("401 blocked".into(), true));
}

#[test]
fn a_broken_or_unreadable_key_file_keeps_its_keys() {
    let server = TestServer::serving(Config::default());
    server.write("issuer.cer", &key("next").pem[..400]);
    await_log(&server, "cut short");
    assert_eq!(server.verdict(&by("issuer")), OK);
    // A link to itself cannot be read, even by root.
    symlink("issuer.cer", server.path("loop")).unwrap();
    fs::rename(server.path("loop"), server.path("issuer.cer")).unwrap();
    await_log(&server, "cannot be read");
    assert_eq!((server.verdict(&by("issuer")), is_in_force(&server)), (OK.into(), false));
    server.write("issuer.cer", &key("next").pem);
    eventually(|| (server.verdict(&by("next")), is_in_force(&server)), (OK.into(), true));
}

#[test]
fn a_swap_of_symlinks_changes_issuer_and_tls_together() {
    let mut server = TestServer::new();
    let mount = |server: &TestServer, name: &str| {
        fs::create_dir(server.path(name)).unwrap();
        server.write(&format!("{name}/crt"), &server.write_key(name).pem);
        server.write(&format!("{name}/key"), &key(name).private_pem);
        symlink(name, server.path("..data_tmp")).unwrap();
        fs::rename(server.path("..data_tmp"), server.path("..data")).unwrap();
    };
    mount(&server, "issuer");
    ["crt", "key"].iter().for_each(|name| symlink(format!("..data/{name}"), server.path(name)).unwrap());
    server.serve(Config {
        top: "listen = ['https://127.0.0.1:0', 'http://127.0.0.1:0']",
        issuer: &issuer_with("certificates = 'crt'"),
        rest: "[[tls]]\ncertificate = 'crt'\nkey = 'key'",
        ..Config::default()
    });
    let plain = server.ports("gateway")[1];
    let old = by("issuer");
    assert!(tls_answers(&server, "issuer.cer", HOST) && call(plain, &old).status == 200);
    mount(&server, "next");
    fs::remove_dir_all(server.path("issuer")).unwrap();
    eventually(|| call(plain, &by("next")).verdict(), OK);
    assert_eq!(call(plain, &old).verdict(), UNKNOWN_KEY);
    assert!(tls_answers(&server, "next.cer", HOST) && !tls_answers(&server, "issuer.cer", HOST));
}

#[test]
fn half_of_a_new_tls_pair_and_no_pair_keep_the_old_one() {
    let mut server = TestServer::new();
    server.write_key("tls");
    server.serve(Config { top: HTTPS, rest: "[[tls]]\ncertificate = 'tls.cer'\nkey = 'tls.key'", ..Config::default() });
    server.write("tls.key", &key("issuer").private_pem);
    await_log(&server, "does not match");
    assert!(tls_answers(&server, "tls.cer", HOST));
    server.reload(Config::default());
    await_log(&server, "[[tls]] is gone");
    assert!(tls_answers(&server, "tls.cer", HOST));
}

#[test]
fn a_deletion_withdraws_and_fails_no_later_reload() {
    let (server, keys, [old, new]) = with_two_keys("");
    fs::remove_file(server.path("issuer.cer")).unwrap();
    eventually(|| server.verdict(&old), UNKNOWN_KEY);
    assert_eq!(server.verdict(&new), OK);
    server.reload(Config { issuer: &keys, rest: &block(), ..Config::default() });
    assert_eq!((server.verdict(&new), is_in_force(&server)), ("401 blocked".into(), true));
    server.reload(issuer(&keys));
    fs::remove_file(server.path("next.cer")).unwrap();
    eventually(|| server.verdict(&new), NO_KEYS);
    server.write_key("issuer");
    eventually(|| server.verdict(&old), OK);
}

#[test]
fn a_deletion_withdraws_beside_broken_files_and_stays_so() {
    let (server, _, [old, new]) = with_two_keys("");
    server.write("next.cer", "half");
    server.write("realmgate.toml", "[[half");
    server.signal(Signal::HUP);
    eventually(|| is_in_force(&server), false);
    fs::remove_file(server.path("issuer.cer")).unwrap();
    eventually(|| server.verdict(&old), UNKNOWN_KEY);
    assert_eq!(server.verdict(&new), OK);
    server.write("issuer.cer", "half");
    fs::remove_file(server.path("next.cer")).unwrap();
    eventually(|| server.verdict(&new), NO_KEYS);
    assert_eq!((server.verdict(&old), is_in_force(&server)), (NO_KEYS.into(), false));
}

#[test]
fn a_deletion_withdraws_a_certificate_that_also_serves_tls() {
    let (server, _, [old, new]) = with_two_keys("[[tls]]\ncertificate = 'issuer.cer'\nkey = 'issuer.key'");
    fs::remove_file(server.path("issuer.cer")).unwrap();
    eventually(|| server.verdict(&old), UNKNOWN_KEY);
    assert_eq!(server.verdict(&new), OK);
}

#[test]
fn a_file_that_never_was_in_force_must_exist() {
    let server = TestServer::serving(Config::default());
    server.reload(issuer(&issuer_with("certificates = 'typo.cer'")));
    eventually(|| is_in_force(&server), false);
    assert_eq!(server.verdict(&by("issuer")), OK);
}

#[test]
fn what_needs_a_restart_is_named_and_the_rest_applies() {
    let server = TestServer::serving(Config::default());
    let top = "listen = 'unix:new.sock'\nthreads = 3\nstate_dir = 'state'";
    server.reload(Config { top, rest: &format!("{}\n[audit]\npath = 'audit.log'", block()), ..Config::default() });
    await_log(&server, "a restart is needed");
    for name in ["`listen` (open unix:", "`listen` (close http:", "`threads`", "`state_dir`", "[audit] `path`"] {
        await_log(&server, name);
    }
    assert_eq!(server.verdict(&by("issuer")), "401 blocked");
}

#[test]
fn each_certificate_in_force_has_its_expiry_as_a_metric() {
    let (server, ..) = with_two_keys("");
    let expiry =
        |key: &Key| server.metric("realmgate_certificate_expiry_timestamp_seconds", &[ISSUER, &key.thumbprint]);
    let renewed = key("next").valid_between(1_700_000_000, 4_000_000_000);
    server.write("next.cer", &renewed.pem);
    eventually(|| expiry(&renewed), 4e9);
    assert!(expiry(key("issuer")) > now() as f64 && expiry(key("next")) == 0.0);
}

#[test]
fn rotation_under_load_fails_no_request_and_keeps_no_old_key() {
    const ROUNDS: usize = 12;
    let mut server = TestServer::new();
    let keys: Vec<_> =
        (0..ROUNDS as i64 + 2).map(|n| key("next").valid_between(now() - DAY - n, now() + 99 * DAY)).collect();
    let requests: Vec<_> = keys.iter().map(|key| api(&actor().signed_by(key))).collect();
    let trust =
        |server: &TestServer, round: usize| server.write("issuer.cer", keys[round].pem.clone() + &keys[round + 1].pem);
    trust(&server, 0);
    server.serve(Config::default());
    // While round n goes on, key n + 1 is trusted throughout, and key n - 1 is gone.
    let round = AtomicUsize::new(0);
    let answered = AtomicUsize::new(0);
    let done = AtomicBool::new(false);
    std::thread::scope(|scope| {
        let client = || {
            let mut client = Client::connect(server.port());
            while !done.load(SeqCst) {
                let n = round.load(SeqCst);
                let verdict = client.send(&requests[n + 1]).verdict();
                assert!(verdict == OK || (verdict == UNKNOWN_KEY && round.load(SeqCst) > n), "{verdict}");
                if n > 0 {
                    assert_eq!(client.send(&requests[n - 1]).verdict(), UNKNOWN_KEY);
                }
                answered.fetch_add(1, SeqCst);
            }
        };
        let clients: Vec<_> = (0..4).map(|_| scope.spawn(client)).collect();
        let rotate = || {
            for next in 1..=ROUNDS {
                trust(&server, next);
                server.signal(Signal::HUP);
                eventually(|| server.call(&requests[next + 1]).verdict(), OK);
                round.store(next, SeqCst);
                let before = answered.load(SeqCst);
                eventually(|| answered.load(SeqCst) > before + 20 || clients.iter().any(|c| c.is_finished()), true);
            }
        };
        let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(rotate));
        done.store(true, SeqCst);
        outcome.unwrap();
    });
    assert_eq!(server.metric("realmgate_reloads_total", &["failure"]), 0.0);
}
