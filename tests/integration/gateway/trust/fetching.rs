//! When keys are fetched, and what a failing source leaves in force.

use std::io::Write;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::{Duration, Instant};

use crate::support::trust::*;
use crate::support::*;

fn serving_keys_of(source: &Backend) -> TestServer {
    let server = TestServer::serving(issuer(&fetching_from(&source.url)));
    await_keys(&server);
    server
}

#[test]
fn one_unknown_key_wakes_a_fetch_and_the_next_ones_wait() {
    let source = publishing(&["issuer"]);
    let server = serving_keys_of(&source);
    let old = by("issuer");
    let start = Instant::now();
    assert_eq!((server.verdict(&old), source.count()), (OK.into(), 1));
    publish(&source, metadata(&["next"]));
    assert_eq!(server.verdict(&by("next")), UNKNOWN_KEY);
    eventually(|| fetches(&server, "success"), 2.0);
    assert_eq!([server.verdict(&by("next")), server.verdict(&old)], [OK, UNKNOWN_KEY]);
    for n in 0..50 {
        assert_eq!(server.verdict(&api(&actor().header("x5t", b64([n; 20])).signed())), UNKNOWN_KEY);
    }
    // A reload keeps both the keys and the cool-down.
    server.reload(issuer(&fetching_from(&source.url)));
    assert_eq!([server.verdict(&old), server.verdict(&by("next"))], [UNKNOWN_KEY, OK]);
    assert!(source.count() as u64 <= 2 + start.elapsed().as_secs() / 30, "{} fetches", source.count());
}

#[test]
fn a_bad_answer_keeps_the_last_good_keys() {
    let elsewhere = publishing(&["next"]);
    let mut huge = metadata(&["next"]);
    huge["padding"] = "a".repeat(2 << 20).into();
    for (answer, cause) in [
        (Some(response(200).body("")), "is not JSON"),
        (Some(response(200).body("[".repeat(99_999))), "is not JSON"),
        (Some(response(200).body(metadata(&[]).to_string())), "no RSA signing key"),
        (Some(response(200).body(metadata(&["next"; 33]).to_string())), "more than 32"),
        (Some(response(200).body(huge.to_string())), "larger than 1 MiB"),
        (Some(response(500).body(metadata(&["next"]).to_string())), "answered 500"),
        (Some(response(302).header("Location", &elsewhere.url)), "redirects are not followed"),
        (None, "closed the connection"),
    ] {
        let source = publishing(&["issuer"]);
        let server = serving_keys_of(&source);
        source.answer(move |_, _| answer.clone());
        server.call(&by("next"));
        await_log(&server, cause);
        eventually(|| fetches(&server, "failure") > 0.0, true);
        assert_eq!([server.verdict(&by("issuer")), server.verdict(&by("next"))], [OK, UNKNOWN_KEY], "{cause}");
    }
    assert_eq!(elsewhere.count(), 0);
}

#[test]
fn a_replica_is_not_ready_until_each_source_was_tried() {
    let source = publishing(&["next"]);
    let link = relay::Relay::to(format!("127.0.0.1:{}", source.port));
    link.set(relay::Link::Silent);
    let second = format!("[[issuer]]\nid = 'second'\nmetadata = 'http://127.0.0.1:{}/metadata/json/1'", link.port);
    let server = TestServer::serving(rest(&second));
    let readiness = server.admin("/readyz").text();
    assert!(readiness.contains("fetching keys") || server.log().contains("cannot fetch keys"), "{readiness}");
    link.set(relay::Link::Open);
    eventually(|| server.admin("/readyz").status, 200);
}

#[test]
fn a_source_that_is_down_at_the_start_means_503_and_is_asked_ever_less_often() {
    let source = Backend::start();
    source.answer(|_, _| None);
    let start = Instant::now();
    let server = TestServer::serving(issuer(&fetching_from(&source.url)));
    eventually(|| (server.verdict(&by("issuer")), source.count() >= 3), (NO_KEYS.into(), true));
    assert!(start.elapsed() > Duration::from_secs(1), "tokens hurried the retries");
    assert_eq!((server.admin("/readyz").status, server.admin("/healthz").status), (503, 200));
    publish(&source, metadata(&["issuer"]));
    eventually(|| server.verdict(&by("issuer")), OK);
    assert_eq!(server.admin("/readyz").status, 200);
}

#[test]
fn a_source_that_drips_holds_up_nothing_and_is_given_up() {
    let reached = Arc::new(AtomicBool::new(false));
    let flag = reached.clone();
    let port = listen(move |mut stream| {
        flag.store(true, SeqCst);
        stream.write_all(b"HTTP/1.1 200 OK\r\nContent-Length: 99999\r\n\r\n")?;
        loop {
            stream.write_all(b" ")?;
            std::thread::sleep(Duration::from_millis(100));
        }
    });
    let keys = fetching_from(&format!("http://127.0.0.1:{port}")) + "\ncertificates = 'issuer.cer'";
    let server = TestServer::serving(issuer(&keys));
    eventually(|| reached.load(SeqCst), true);
    assert_eq!([server.verdict(&by("issuer")), server.verdict(&by("next"))], [OK, NO_KEYS]);
    await_log(&server, "did not answer in time");
}

#[test]
fn an_answer_without_end_is_cut_off() {
    let port = listen(|mut stream| {
        stream.write_all(b"HTTP/1.1 200 OK\r\n\r\n")?;
        loop {
            stream.write_all(&[b' '; 1 << 16])?;
        }
    });
    let server = TestServer::serving(issuer(&fetching_from(&format!("http://127.0.0.1:{port}"))));
    await_log(&server, "larger than 1 MiB");
    assert_eq!(server.verdict(&by("issuer")), NO_KEYS);
}

#[test]
fn a_new_url_drops_the_keys_of_the_old_one() {
    let old = publishing(&["issuer"]);
    let new = publishing(&["next"]);
    let server = serving_keys_of(&old);
    let token = by("issuer");
    assert_eq!(server.verdict(&token), OK);
    server.reload(issuer(&fetching_from(&new.url)));
    assert_ne!(server.verdict(&token), OK);
    eventually(|| server.verdict(&by("next")), OK);
}
