//! Nothing waits or goes unrecorded when a client, a backend or a signal interrupts a request.
//!
//! Unless a test is about a deadline, each is an hour, so whatever happens did not wait for one.

use std::time::Duration;

use rustix::process::Signal;

use super::roles::*;
use super::wire::*;
use crate::support::*;

const NO_DEADLINES: &str = "backend_timeout = '1h'\nheader_timeout = '1h'\nidle_timeout = '1h'";
const HALF_ANSWERS: [&str; 2] = [
    "HTTP/1.1 206 Partial Content\r\nContent-Length: 9\r\n\r\nhalf",
    "HTTP/1.1 206 Partial Content\r\nTransfer-Encoding: chunked\r\n\r\n4\r\nhalf\r\n",
];

/// A GET that has reached the backend, and the backend's end of it.
fn begin_read(backend: &ScriptedBackend, proxy: &Proxy, version: Version) -> (Call, Client) {
    let call = proxy.begin(version, &proxy.request("GET", "/_api/web"));
    (call, backend.next().1)
}

#[test]
fn an_answer_reaches_a_client_whose_upload_the_backend_does_not_read() {
    for_each_role_and_version(|role, version| {
        let (backend, proxy) = Proxy::scripted(role, NO_DEADLINES);
        for text in ["", "no"] {
            let mut call = proxy.begin(version, &proxy.upload(1 << 30));
            let (_, mut peer) = backend.next();
            call.send_until_stalled();
            peer.put(wire(&response(403).body(text)));
            assert_eq!(call.head().verdict(), "403");
            assert_eq!(call.body().as_deref(), Some(text));
        }
        assert_eq!(proxy.first_record()["status"], 403);
    });
}

#[test]
fn an_answer_reaches_a_client_that_has_paused_its_upload() {
    for_each_role_and_version(|role, version| {
        let (backend, proxy) = Proxy::scripted(role, NO_DEADLINES);
        let mut call = proxy.begin(version, &proxy.upload(4));
        call.send("ab");
        let (_, mut peer) = backend.next();
        assert_eq!(peer.bytes(2), b"ab");
        peer.put(wire(&response(403).body("no")));
        assert_eq!(call.head().verdict(), "403");
        assert_eq!(call.body().as_deref(), Some("no"));
    });
}

#[test]
fn an_answer_that_cannot_be_passed_on_is_a_502_whose_hint_says_why() {
    for_each_role_and_version(|role, version| {
        let (backend, proxy) = Proxy::scripted(role, NO_DEADLINES);
        let cases = [
            ("HTTP/1.1 101 Switching Protocols\r\nConnection: upgrade\r\nUpgrade: websocket\r\n\r\n", "101"),
            ("HTTP/1.1 101 Switching Protocols\r\n\r\n", "101"),
            ("HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n", "length"),
            ("HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked, chunked\r\n\r\n0\r\n\r\n", "length"),
            ("SSH-2.0-Example\r\n", "HTTP"),
        ];
        for (index, (answer, cause)) in cases.into_iter().enumerate() {
            let (mut call, mut peer) = begin_read(&backend, &proxy, version);
            peer.put(answer);
            assert_eq!(call.head().verdict(), "502 backend_unreachable", "{answer:?}");
            assert_eq!(peer.rest(), "", "{answer:?}");
            let record = &proxy.server.records(index + 1)[index];
            assert!(record["status"] == 502 && hint(record).contains(cause), "{answer:?}: {record}");
        }
    });
}

#[test]
fn a_backend_that_hangs_up_is_not_said_to_be_down_or_slow() {
    for_each_role_and_version(|role, version| {
        let (backend, proxy) = Proxy::scripted(role, NO_DEADLINES);
        let (mut call, peer) = begin_read(&backend, &proxy, version);
        drop(peer);
        assert_eq!(call.head().verdict(), "502 backend_unreachable");
        let record = proxy.first_record();
        assert!(hint(&record).contains("closed"), "{record}");
    });
}

#[test]
fn an_empty_chunk_size_in_a_request_is_refused() {
    for role in ROLES {
        let backend = Backend::start();
        let proxy = Proxy::start(role, &backend.url, NO_DEADLINES);
        for (index, raw) in ["\r\n\r\n", ";a\r\n\r\n", " \r\n\r\n", "1\r\na\r\n\r\n\r\n"].into_iter().enumerate() {
            let mut client = Client::connect(proxy.port);
            let reply = client.send(&chunked(proxy.request("POST", "/_api/upload"), raw));
            assert_eq!(reply.verdict(), "400 bad_request", "{role:?} {raw:?}");
            assert_eq!(client.rest(), "");
            let record = &proxy.server.records(index + 1)[index];
            assert!(record["status"] == 400 && hint(record).contains("chunk"), "{record}");
        }
        assert_eq!(forwarded_count(&backend), 0);
    }
}

#[test]
fn a_failure_after_half_an_answer_is_recorded_with_the_status_that_was_sent() {
    for_each_role_and_version(|role, version| {
        let (backend, proxy) = Proxy::scripted(role, NO_DEADLINES);
        let [with_length, in_chunks] = HALF_ANSWERS;
        let cases = [(with_length, ""), (in_chunks, ""), (in_chunks, "\r\n\r\n"), (in_chunks, "zz\r\n")];
        for (index, (half, ending)) in cases.into_iter().enumerate() {
            let (mut call, mut peer) = begin_read(&backend, &proxy, version);
            peer.put(half);
            assert_eq!(call.head().status, 206);
            peer.put(ending);
            drop(peer);
            assert_eq!(call.body(), None, "{half:?} {ending:?}");
            let record = &proxy.server.records(index + 1)[index];
            assert!(record["status"] == 206 && hint(record).contains("cut short"), "{record}");
        }
    });
}

#[test]
fn silence_after_half_an_answer_is_recorded_with_the_status_that_was_sent() {
    for_each_role_and_version(|role, version| {
        let (backend, proxy) = Proxy::scripted(role, "backend_timeout = '3s'");
        let (mut call, mut peer) = begin_read(&backend, &proxy, version);
        peer.put(HALF_ANSWERS[0]);
        assert_eq!(call.head().status, 206);
        assert_eq!(call.body(), None);
        let record = proxy.first_record();
        assert!(record["status"] == 206 && hint(&record).contains("cut short"), "{record}");
        assert_eq!(record["reason"], "backend_timeout");
    });
}

#[test]
fn a_client_that_leaves_is_noticed_while_the_backend_is_silent() {
    for_each_role_and_version(|role, version| {
        let (backend, proxy) = Proxy::scripted(role, NO_DEADLINES);
        let (call, mut peer) = begin_read(&backend, &proxy, version);
        drop(call);
        assert_eq!(peer.rest(), "");
        assert_eq!(proxy.first_record()["status"], 499);

        let mut call = proxy.begin(version, &proxy.upload(2));
        call.send_last("ab");
        let (_, mut peer) = backend.next();
        assert_eq!(peer.bytes(2), b"ab");
        drop(call);
        assert_eq!(peer.rest(), "");
        assert_eq!(proxy.server.records(2)[1]["status"], 499);
    });
}

#[test]
fn a_client_that_leaves_is_noticed_behind_its_pipelined_requests() {
    for role in ROLES {
        let (backend, proxy) = Proxy::scripted(role, NO_DEADLINES);
        let read = proxy.request("GET", "/_api/web").head();
        let write = wire(&proxy.request("POST", "/_api/web").body(""));
        for (index, first) in [&read, &write].into_iter().enumerate() {
            let mut client = Client::connect(proxy.port);
            client.put([&first[..], &read].concat());
            let (_, mut peer) = backend.next();
            client.put(&read);
            drop(client);
            assert_eq!(peer.rest(), "", "{role:?}");
            assert_eq!(proxy.server.records(index + 1)[index]["status"], 499, "{role:?}");
        }
    }
}

#[test]
fn half_a_pipelined_head_meets_the_header_timeout() {
    for role in ROLES {
        let backend = Backend::start();
        let proxy = Proxy::start(role, &backend.url, "header_timeout = '2s'\nidle_timeout = '1h'");
        let requests = [proxy.request("GET", "/_api/web"), proxy.request("POST", "/_api/web").body("a")];
        let clients = requests.map(|request| {
            let mut client = Client::connect(proxy.port);
            client.put([&wire(&request)[..], b"GET /_api/web HTTP/1.1\r\nHo"].concat());
            client
        });
        for mut client in clients {
            assert_eq!(client.message().status, 200, "{role:?}");
            assert_eq!(client.rest(), "", "{role:?}");
        }
    }
}

#[test]
fn a_request_that_a_drain_cuts_is_recorded() {
    for_each_role_and_version(|role, version| {
        let (backend, mut proxy) = Proxy::scripted(role, &format!("{NO_DEADLINES}\ndrain_timeout = '1s'"));
        let _unanswered = proxy.begin(version, &proxy.request("DELETE", "/_api/file"));
        let _silent_peer = backend.next();
        let (mut half_answered, mut peer) = begin_read(&backend, &proxy, version);
        peer.put(HALF_ANSWERS[0]);
        assert_eq!(half_answered.head().status, 206);

        proxy.server.signal(Signal::TERM);
        assert_eq!(exit_code(&mut proxy.server), Some(0));
        assert_eq!(half_answered.body(), None);
        let records = proxy.server.records(0);
        assert_eq!(records.len(), 2, "{records:?}");
        for (method, path, status) in [("DELETE", "/_api/file", 499), ("GET", "/_api/web", 206)] {
            let record = records.iter().find(|record| record["method"] == method).unwrap();
            assert!(record["path"] == path && record["status"] == status, "{record}");
            assert!(record["decision"] == "allowed" && record["app"] == APP, "{record}");
            assert!(hint(record).contains("drain_timeout"), "{record}");
        }
    });
}

#[test]
fn a_client_may_pause_its_upload_for_longer_than_the_backend_may_be_silent() {
    for_each_role_and_version(|role, version| {
        let backend = Backend::start();
        backend.answer(|request, _| Some(response(200).body(request.body.clone())));
        let proxy = Proxy::start(role, &backend.url, "backend_timeout = '2s'");
        let mut in_mid_body = proxy.begin(version, &proxy.upload(4));
        in_mid_body.send("ab");
        let before_the_body = proxy.begin(version, &proxy.upload(2));
        // The pause is the input.
        std::thread::sleep(Duration::from_secs(3));
        for (mut call, whole) in [(in_mid_body, "abcd"), (before_the_body, "cd")] {
            call.send_last("cd");
            assert_eq!(call.head().verdict(), "200");
            assert_eq!(call.body().as_deref(), Some(whole));
        }
    });
}

#[test]
fn a_backend_that_keeps_an_upload_waiting_is_a_504() {
    for_each_role_and_version(|role, version| {
        let (backend, proxy) = Proxy::scripted(role, "backend_timeout = '1s'");
        let mut whole = proxy.begin(version, &proxy.upload(2));
        whole.send_last("ab");
        let uninvited = proxy.begin(version, &proxy.upload(2).header("Expect", "100-continue"));
        let _silent_peers = [backend.next(), backend.next()];
        for mut call in [whole, uninvited] {
            assert_eq!(call.head().verdict(), "504 backend_timeout");
        }
    });
}

#[test]
fn a_read_that_got_the_start_of_an_answer_is_not_sent_again() {
    for start in ["HTTP/1.1 200 OK\r\nA:", "HTTP/1.1 103 Early Hints\r\n\r\n"] {
        let (backend, server) = ScriptedBackend::behind(Config { top: ONE_THREAD, ..Config::default() });
        let mut client = Client::connect(server.port());
        client.put(wire(&good("GET", "/_api/first")));
        let (_, mut peer) = backend.next();
        peer.put(wire(&response(200).body("")));
        client.message();
        client.put(wire(&good("GET", "/_api/second")));
        peer.head();
        peer.put(start);
        drop(peer);
        assert!(client.rest().contains("HTTP/1.1 502"), "{start}");
        assert!(server.records(2)[1]["hint"].to_string().contains("after the start of its answer"), "{start}");
    }
}
