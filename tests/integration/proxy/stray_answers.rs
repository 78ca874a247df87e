//! No answer reaches another client, whatever a backend sends beyond it.

use super::wire::*;
use crate::support::*;

fn server() -> (ScriptedBackend, TestServer) {
    ScriptedBackend::behind(Config { top: ONE_THREAD, ..Config::default() })
}

fn ask(server: &TestServer, target: &str) -> Client {
    let mut client = Client::connect(server.port());
    client.put(good("GET", target).head());
    client
}

/// The next client's request comes on a new backend connection, and gets its own answer.
fn the_next_client_starts_afresh(backend: &ScriptedBackend, server: &TestServer) {
    let mut client = ask(server, "/_api/next");
    let (head, mut peer) = backend.next();
    peer.put(wire(&response(200).body("own")));
    assert_eq!((&*head.target, &*client.message().text()), ("/_api/next", "own"));
}

const STRAY: &str = "HTTP/1.1 200 OK\r\nContent-Length: 5\r\n\r\nstray";

#[test]
fn bytes_behind_an_answer_end_the_backends_connection() {
    let (backend, server) = server();
    for (answer, body) in [
        ("200 OK\r\nContent-Length: 2\r\n\r\nab", "ab"),
        ("200 OK\r\nContent-Length: 0\r\n\r\n", ""),
        ("200 OK\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nab\r\n0\r\n\r\n", "ab"),
        ("204 No Content\r\n\r\n", ""),
    ] {
        let mut client = ask(&server, "/_api/first");
        let mut peer = backend.next().1;
        peer.put(format!("HTTP/1.1 {answer}{STRAY}"));
        let got = if body.is_empty() { client.head() } else { client.message() };
        assert_eq!((&*got.text(), &*peer.rest()), (body, ""), "{answer:?}");
    }
    the_next_client_starts_afresh(&backend, &server);
}

#[test]
fn bytes_on_an_idle_connection_end_it() {
    let (backend, server) = server();
    let mut client = ask(&server, "/_api/first");
    let mut peer = backend.next().1;
    peer.put(wire(&response(200).body("first")));
    assert_eq!(client.message().text(), "first");
    server.records(1);
    peer.put(STRAY);
    the_next_client_starts_afresh(&backend, &server);
    assert_eq!(peer.rest(), "");
}

#[test]
fn a_client_that_leaves_takes_the_backends_connection_with_it() {
    let (backend, server) = server();
    for begun in ["", "HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\nhalf"] {
        let mut client = ask(&server, "/_api/first");
        let mut peer = backend.next().1;
        peer.put(begun);
        if !begun.is_empty() {
            assert_eq!((client.head().status, &*client.bytes(4)), (200, &b"half"[..]));
        }
        drop(client);
        assert_eq!(peer.rest(), "");
    }
    the_next_client_starts_afresh(&backend, &server);
}

#[test]
fn a_request_sent_during_a_repeated_read_stays_whole_and_in_turn() {
    let (backend, server) = server();
    let mut client = ask(&server, "/_api/first");
    let mut pooled = backend.next().1;
    pooled.put(wire(&response(200).body("first")));
    assert_eq!(client.message().text(), "first");
    server.records(1);
    client.put(good("GET", "/_api/second").head());
    assert_eq!(pooled.head().target, "/_api/second");
    client.put(good("GET", "/_api/third").head());
    drop(pooled);
    for name in ["second", "third"] {
        let (head, mut peer) = backend.next();
        assert_eq!(head.target, format!("/_api/{name}"));
        peer.put(wire(&response(200).body(name)));
        assert_eq!(client.message().text(), name);
    }
}
