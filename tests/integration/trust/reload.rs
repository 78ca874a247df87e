//! Changes to the configuration and to key files while the gateway runs.

use std::fs;
use std::os::unix::fs::symlink;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};

use rustix::process::Signal;

use super::kit::*;
use crate::support::*;

const HTTPS: &str = "listen = 'https://127.0.0.1:0'";

fn is_in_force(rig: &Rig) -> bool {
    rig.metric("realmgate_last_reload_successful", &[]) == 1.0
}

fn block() -> String {
    format!("[block]\napps = '{APP}'")
}

/// Trusts `issuer.cer` and `next.cer`, and has both tokens in its cache.
fn with_two_keys(rest: &str) -> (Rig, String, [Message; 2]) {
    let (mut rig, keys) = (Rig::new(), issuer_with("certificates = ['issuer.cer', 'next.cer']"));
    rig.write_key("next");
    rig.serve(Config { issuer: &keys, rest, ..Config::default() });
    let requests = [by("issuer"), by("next")];
    assert_eq!(requests.each_ref().map(|request| rig.verdict(request)), [OK, OK]);
    (rig, keys, requests)
}

#[test]
fn without_watch_only_sighup_applies_the_configuration() {
    let rig = Rig::serving(Config::default());
    rig.configure(rest(&block()));
    rig.write("issuer.cer", &key("next").pem);
    eventually(|| rig.verdict(&by("next")), OK);
    assert_eq!(rig.verdict(&by("issuer")), UNKNOWN_KEY);
    rig.signal(Signal::HUP);
    eventually(|| rig.verdict(&by("next")), "401 blocked");
}

#[test]
fn watch_applies_a_change_and_outlasts_a_broken_file() {
    let watching = Config { top: "watch = true", ..Config::default() };
    let rig = Rig::serving(watching);
    rig.write("realmgate.toml", "[[half");
    eventually(|| is_in_force(&rig), false);
    assert_eq!(rig.verdict(&by("issuer")), OK);
    assert!(rig.log().contains("realmgate.toml:1") && rig.metric("realmgate_reloads_total", &["failure"]) >= 1.0);
    rig.configure(Config { rest: &block(), ..watching });
    eventually(|| (rig.verdict(&by("issuer")), is_in_force(&rig)), ("401 blocked".into(), true));
}

#[test]
fn a_broken_or_unreadable_key_file_keeps_its_keys() {
    let rig = Rig::serving(Config::default());
    rig.write("issuer.cer", &key("next").pem[..400]);
    await_log(&rig, "cut short");
    assert_eq!(rig.verdict(&by("issuer")), OK);
    // A link to itself cannot be read, even by root.
    symlink("issuer.cer", rig.path("loop")).unwrap();
    fs::rename(rig.path("loop"), rig.path("issuer.cer")).unwrap();
    await_log(&rig, "cannot be read");
    assert_eq!((rig.verdict(&by("issuer")), is_in_force(&rig)), (OK.into(), false));
    rig.write("issuer.cer", &key("next").pem);
    eventually(|| (rig.verdict(&by("next")), is_in_force(&rig)), (OK.into(), true));
}

#[test]
fn a_swap_of_symlinks_changes_issuer_and_tls_together() {
    let mut rig = Rig::new();
    let mount = |rig: &Rig, name: &str| {
        fs::create_dir(rig.path(name)).unwrap();
        rig.write(&format!("{name}/crt"), &rig.write_key(name).pem);
        rig.write(&format!("{name}/key"), &key(name).private_pem);
        symlink(name, rig.path("..data_tmp")).unwrap();
        fs::rename(rig.path("..data_tmp"), rig.path("..data")).unwrap();
    };
    mount(&rig, "issuer");
    ["crt", "key"].iter().for_each(|name| symlink(format!("..data/{name}"), rig.path(name)).unwrap());
    rig.serve(Config {
        top: "listen = ['https://127.0.0.1:0', 'http://127.0.0.1:0']",
        issuer: &issuer_with("certificates = 'crt'"),
        rest: "[[tls]]\ncertificate = 'crt'\nkey = 'key'",
        ..Config::default()
    });
    let (plain, old) = (rig.ports("gateway")[1], by("issuer"));
    assert!(tls_answers(&rig, "issuer.cer", HOST) && call(plain, &old).status == 200);
    mount(&rig, "next");
    fs::remove_dir_all(rig.path("issuer")).unwrap();
    eventually(|| call(plain, &by("next")).verdict(), OK);
    assert_eq!(call(plain, &old).verdict(), UNKNOWN_KEY);
    assert!(tls_answers(&rig, "next.cer", HOST) && !tls_answers(&rig, "issuer.cer", HOST));
}

#[test]
fn half_of_a_new_tls_pair_and_no_pair_keep_the_old_one() {
    let mut rig = Rig::new();
    rig.write_key("tls");
    rig.serve(Config { top: HTTPS, rest: "[[tls]]\ncertificate = 'tls.cer'\nkey = 'tls.key'", ..Config::default() });
    rig.write("tls.key", &key("issuer").private_pem);
    await_log(&rig, "does not match");
    assert!(tls_answers(&rig, "tls.cer", HOST));
    rig.reload(Config::default());
    await_log(&rig, "[[tls]] is gone");
    assert!(tls_answers(&rig, "tls.cer", HOST));
}

#[test]
fn a_deletion_withdraws_and_fails_no_later_reload() {
    let (rig, keys, [old, new]) = with_two_keys("");
    fs::remove_file(rig.path("issuer.cer")).unwrap();
    eventually(|| rig.verdict(&old), UNKNOWN_KEY);
    assert_eq!(rig.verdict(&new), OK);
    rig.reload(Config { issuer: &keys, rest: &block(), ..Config::default() });
    assert_eq!((rig.verdict(&new), is_in_force(&rig)), ("401 blocked".into(), true));
    rig.reload(issuer(&keys));
    fs::remove_file(rig.path("next.cer")).unwrap();
    eventually(|| rig.verdict(&new), NO_KEYS);
    rig.write_key("issuer");
    eventually(|| rig.verdict(&old), OK);
}

#[test]
fn a_deletion_withdraws_beside_broken_files_and_stays_so() {
    let (rig, _, [old, new]) = with_two_keys("");
    rig.write("next.cer", "half");
    rig.write("realmgate.toml", "[[half");
    rig.signal(Signal::HUP);
    eventually(|| is_in_force(&rig), false);
    fs::remove_file(rig.path("issuer.cer")).unwrap();
    eventually(|| rig.verdict(&old), UNKNOWN_KEY);
    assert_eq!(rig.verdict(&new), OK);
    rig.write("issuer.cer", "half");
    fs::remove_file(rig.path("next.cer")).unwrap();
    eventually(|| rig.verdict(&new), NO_KEYS);
    assert_eq!((rig.verdict(&old), is_in_force(&rig)), (NO_KEYS.into(), false));
}

#[test]
fn a_deletion_withdraws_a_certificate_that_also_serves_tls() {
    let (rig, _, [old, new]) = with_two_keys("[[tls]]\ncertificate = 'issuer.cer'\nkey = 'issuer.key'");
    fs::remove_file(rig.path("issuer.cer")).unwrap();
    eventually(|| rig.verdict(&old), UNKNOWN_KEY);
    assert_eq!(rig.verdict(&new), OK);
}

#[test]
fn a_file_that_never_was_in_force_must_exist() {
    let rig = Rig::serving(Config::default());
    rig.reload(issuer(&issuer_with("certificates = 'typo.cer'")));
    eventually(|| is_in_force(&rig), false);
    assert_eq!(rig.verdict(&by("issuer")), OK);
}

#[test]
fn what_needs_a_restart_is_named_and_the_rest_applies() {
    let rig = Rig::serving(Config::default());
    let top = "listen = 'unix:new.sock'\nthreads = 3\nstate_dir = 'state'";
    rig.reload(Config { top, rest: &format!("{}\n[audit]\npath = 'audit.log'", block()), ..Config::default() });
    await_log(&rig, "a restart is needed");
    for name in ["`listen` (open unix:", "`listen` (close http:", "`threads`", "`state_dir`", "[audit] `path`"] {
        await_log(&rig, name);
    }
    assert_eq!(rig.verdict(&by("issuer")), "401 blocked");
}

#[test]
fn each_certificate_in_force_has_its_expiry_as_a_metric() {
    let (rig, ..) = with_two_keys("");
    let expiry = |key: &Key| rig.metric("realmgate_certificate_expiry_timestamp_seconds", &[ISSUER, &key.thumbprint]);
    let renewed = key("next").valid_between(1_700_000_000, 4_000_000_000);
    rig.write("next.cer", &renewed.pem);
    eventually(|| expiry(&renewed), 4e9);
    assert!(expiry(key("issuer")) > now() as f64 && expiry(key("next")) == 0.0);
}

#[test]
fn rotation_under_load_fails_no_request_and_keeps_no_old_key() {
    const ROUNDS: usize = 12;
    let mut rig = Rig::new();
    let keys: Vec<_> =
        (0..ROUNDS as i64 + 2).map(|n| key("next").valid_between(now() - DAY - n, now() + 99 * DAY)).collect();
    let requests: Vec<_> = keys.iter().map(|key| api(&actor().signed_by(key))).collect();
    let trust = |rig: &Rig, round: usize| rig.write("issuer.cer", keys[round].pem.clone() + &keys[round + 1].pem);
    trust(&rig, 0);
    rig.serve(Config::default());
    // While round n goes on, key n + 1 is trusted throughout, and key n - 1 is gone.
    let (round, answered, done) = (AtomicUsize::new(0), AtomicUsize::new(0), AtomicBool::new(false));
    std::thread::scope(|scope| {
        let client = || {
            let mut client = Client::connect(rig.port());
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
                trust(&rig, next);
                rig.signal(Signal::HUP);
                eventually(|| rig.call(&requests[next + 1]).verdict(), OK);
                round.store(next, SeqCst);
                let before = answered.load(SeqCst);
                eventually(|| answered.load(SeqCst) > before + 20 || clients.iter().any(|c| c.is_finished()), true);
            }
        };
        let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(rotate));
        done.store(true, SeqCst);
        outcome.unwrap();
    });
    assert_eq!(rig.metric("realmgate_reloads_total", &["failure"]), 0.0);
}
