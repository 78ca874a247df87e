//! Every key of `[limits]`.

use std::io::Write;
use std::time::Duration;

use super::secure::*;
use super::wire::*;
use crate::support::*;

#[test]
fn each_size_holds_to_the_byte() {
    let server =
        TestServer::serving(rest("[limits]\ntoken = '2KiB'\ntarget = '1KiB'\nheaders = '4KiB'\nbody = '1KiB'"));
    let unpadded = api(&app_token()).header("X", "");
    let used: usize = unpadded.headers.iter().map(|(name, value)| name.len() + value.len() + 4).sum();
    let verdicts = |over: usize| {
        let chunks =
            format!("3e8\r\n{}\r\n{:x}\r\n{}\r\n0\r\n\r\n", "a".repeat(1000), 24 + over, "a".repeat(24 + over));
        let requests = [
            api(&"a".repeat(2048 + over)),
            good("GET", &format!("/_api?{}", "a".repeat(1018 + over))),
            api(&app_token()).header("X", "a".repeat(4096 - used + over)),
            upload().body(vec![0; 1024 + over]),
            chunked(upload(), chunks),
        ];
        requests.map(|request| server.verdict(&request))
    };
    assert_eq!(verdicts(0), ["401 malformed_token", "200", "200", "200", "200"]);
    assert_eq!(verdicts(1), ["431", "414", "431", "413", "413"].map(|status| format!("{status} too_large")));
    let waiting = upload().header("Content-Length", 1025).header("Expect", "100-continue");
    assert_eq!(server.verdict(&waiting), "413 too_large");
}

#[test]
fn an_oversize_head_is_refused_before_it_ends() {
    let server = TestServer::serving(Config::default());
    for (start, verdict) in [("GET /", "414 too_large"), ("GET / HTTP/1.1\r\nX: ", "431 too_large")] {
        for earlier in 0..2 {
            let mut client = Client::connect(server.port());
            (0..earlier).for_each(|_| assert_eq!(client.send(&api(&app_token())).status, 200));
            client.put(start.to_owned() + &"a".repeat(2 << 20));
            assert_eq!(client.message().verdict(), verdict);
        }
    }
    assert_eq!(server.call(&(0..300).fold(api(&app_token()), |all, n| all.header("X", n))).verdict(), "431 too_large");
}

#[test]
fn heads_are_counted_one_at_a_time_and_without_bodies() {
    let server = TestServer::serving(rest("[limits]\ntarget = '1KiB'\nheaders = '2KiB'"));
    let mut client = Client::connect(server.port());
    for _ in 0..10 {
        assert_eq!(client.send(&upload().body(vec![b'a'; 20_000])).status, 200);
    }
}

#[test]
fn a_dripping_head_is_cut_on_the_first_request_or_a_later_one() {
    let server = TestServer::serving(rest("[limits]\nheader_timeout = '2s'\nidle_timeout = '1h'"));
    let request = api(&app_token());
    let mut clients = [(); 2].map(|()| Client::connect(server.port()));
    assert_eq!(clients[1].send(&request).status, 200);
    clients.iter_mut().for_each(|client| client.put("GET /"));
    eventually(|| clients.each_mut().map(|client| client.0.get_mut().write_all(b"a").is_err()), [true; 2]);
}

#[test]
fn handshakes_and_the_http2_preface_have_the_same_deadline() {
    let server = TestServer::serving(Config {
        rest: &format!("{TLS}\n[limits]\nheader_timeout = '2s'\nidle_timeout = '1h'"),
        ..https()
    });
    let [mut silent, mut partial] = [(); 2].map(|()| Client::connect(server.port()));
    partial.put([22, 3, 1, 2, 0, 1]);
    let mut no_preface = connect_tls(server.port(), "h2");
    assert_eq!([silent.rest(), partial.rest()], ["", ""]);
    assert!(no_preface.rest().len() < 100, "only our settings");
}

#[test]
fn idle_connections_are_closed() {
    let server = TestServer::serving(Config {
        rest: &format!("{TLS}\n[limits]\nidle_timeout = '2s'\nheader_timeout = '1h'"),
        ..https()
    });
    let (mut old, mut new) = (connect_tls(server.port(), "http/1.1"), H2::connect(server.port()));
    assert_eq!([new.send(&api(&app_token()), &[]).status, old.send(&api(&app_token())).status], [200; 2]);
    assert_eq!(old.rest(), "");
    new.wait(async {
        while new.sender.clone().ready().await.is_ok() {
            tokio::time::sleep(Duration::from_millis(25)).await;
        }
    });
}

#[test]
fn a_request_in_flight_outlives_the_head_and_idle_deadlines() {
    let (backend, server) = ScriptedBackend::behind(rest("[limits]\nheader_timeout = '2s'\nidle_timeout = '1s'"));
    let (request, mut client) = (upload().header("Content-Length", 1), Client::connect(server.port()));
    client.put(request.head());
    let (_, mut peer) = backend.next();
    assert_eq!(Client::connect(server.port()).rest(), "", "a later connection has met its deadline");
    client.put("a");
    assert_eq!(peer.bytes(1), b"a");
    peer.put(wire(&response(200).body("")));
    assert_eq!(client.message().status, 200);
}

#[test]
fn a_silent_backend_is_a_504_and_loses_its_connection() {
    let (backend, server) = ScriptedBackend::behind(rest("[limits]\nbackend_timeout = '1s'"));
    assert_eq!(server.verdict(&api(&app_token())), "504 backend_timeout");
    assert_eq!(backend.next().1.rest(), "");
}

#[test]
fn at_the_connection_limit_it_sheds_and_recovers_and_admin_answers() {
    let server = TestServer::serving(rest("[limits]\nconnections = 3\nheader_timeout = '1h'"));
    let request = api(&app_token());
    let mut seated = [(); 3].map(|()| Client::connect(server.port()));
    seated.iter_mut().for_each(|client| assert_eq!(client.send(&request).status, 200));
    for _ in 0..30 {
        assert_eq!(server.verdict(&request), "503 overloaded");
    }
    assert_eq!([server.admin("/healthz").status, seated[0].send(&request).status], [200; 2]);
    drop(seated);
    eventually(|| server.verdict(&request), "200");
}

#[test]
fn a_stalled_handshake_counts_as_a_connection() {
    let server = TestServer::serving(Config {
        rest: &format!("{TLS}\n[limits]\nconnections = 1\nheader_timeout = '1h'"),
        ..https()
    });
    let mut stalled = Client::connect(server.port());
    eventually(|| curl_h2(&server, "/_api/web", &[]).out, "2 200");
    assert_eq!(stalled.rest(), "", "it had the one place, and gave way");
    eventually(|| server.metric("realmgate_connections", &[]), 0.0);
    let mut seated = connect_tls(server.port(), "http/1.1");
    assert_eq!(seated.send(&api(&app_token())).status, 200);
    assert_eq!(curl_h2(&server, "/_api/web", &[]).out, "1.1 503");
}
