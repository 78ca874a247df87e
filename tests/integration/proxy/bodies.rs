//! Streaming, `Expect`, and answers that come before the body.

use super::wire::*;
use crate::support::*;

fn expecting(request: Message) -> Vec<u8> {
    request.header("Content-Length", 2).header("Expect", "100-continue").head()
}

#[test]
fn large_and_chunked_bodies_pass_whole() {
    let server = TestServer::serving(Config::default());
    echo(&server);
    let mut client = Client::connect(server.port());
    assert!(client.send(&upload().body(noise(3 << 20))).body == noise(3 << 20));
    assert_eq!(client.send(&chunked(upload(), "2;x=y\r\nab\r\n1\r\nc\r\n0\r\nT: 1\r\n\r\n")).text(), "abc");
    assert_eq!(server.backend.last().get("Content-Length"), None);
    assert_eq!(client.send(&chunked(upload(), "0\r\n\r\n")).verdict(), "200");
}

#[test]
fn each_piece_is_passed_on_before_the_next_exists() {
    let (backend, server) = ScriptedBackend::behind(Config::default());
    let mut client = Client::connect(server.port());
    client.put(wire(&chunked(upload(), "2\r\nab\r\n")));
    let (_, mut peer) = backend.next();
    assert_eq!(peer.bytes(7), b"2\r\nab\r\n");
    client.put("0\r\n\r\n");
    assert_eq!(peer.bytes(5), b"0\r\n\r\n");
    peer.put(response(200).header("Content-Length", 4).head());
    assert_eq!(client.head().status, 200);
    for piece in [b"cd", b"ef"] {
        peer.put(piece);
        assert_eq!(client.bytes(2), piece);
    }
}

#[test]
fn an_upload_of_known_length_is_passed_on_piece_by_piece() {
    let (backend, server) = ScriptedBackend::behind(Config::default());
    let mut client = Client::connect(server.port());
    client.put(upload().header("Content-Length", 4).head());
    let (_, mut peer) = backend.next();
    for piece in [b"ab", b"cd"] {
        client.put(piece);
        assert_eq!(peer.bytes(2), piece);
    }
}

#[test]
fn a_reader_that_stops_stops_the_writer() {
    let (backend, server) = ScriptedBackend::behind(Config::default());
    let [mut uploader, mut downloader] = [(); 2].map(|()| Client::connect(server.port()));
    uploader.put(upload().header("Content-Length", 1 << 30).head());
    let _unread = backend.next();
    assert_stalls(&mut uploader);
    downloader.put(api(&app_token()).head());
    let (_, mut peer) = backend.next();
    peer.put(response(200).header("Content-Length", 1 << 30).head());
    assert_stalls(&mut peer);
}

#[test]
fn expect_gets_its_100_and_keeps_the_connection() {
    let server = TestServer::serving(Config::default());
    echo(&server);
    let mut client = Client::connect(server.port());
    for _ in 0..3 {
        client.put(expecting(upload()));
        assert_eq!(client.head().status, 100);
        client.put("ab");
        assert_eq!(client.message().text(), "ab");
    }
}

#[test]
fn our_refusal_comes_instead_of_the_100_and_no_request_is_taken_for_the_body() {
    let server = TestServer::serving(Config::default());
    let mut client = Client::connect(server.port());
    client.put(expecting(request("POST", "/_api/upload")));
    let reply = client.message();
    assert_eq!((&*reply.verdict(), reply.get("Connection")), ("401 no_token", Some("close")));
    client.put(api(&app_token()).head());
    assert_eq!((&*client.rest(), server.backend.count()), ("", 0));
}

#[test]
fn the_backends_refusal_instead_of_the_100_ends_both_connections() {
    let (backend, server) = ScriptedBackend::behind(Config::default());
    let waiting = ["", "no"].map(|body| {
        let mut client = Client::connect(server.port());
        client.put(expecting(upload()));
        let (_, mut peer) = backend.next();
        peer.put(wire(&response(401).body(body)));
        let reply = client.message();
        assert_eq!((&*reply.verdict(), &*reply.text(), reply.get("Connection")), ("401", body, Some("close")));
        (client, peer)
    });
    for (mut client, mut peer) in waiting {
        assert_eq!([client.rest(), peer.rest()], ["", ""]);
    }
}

#[test]
fn an_early_401_drains_the_body_and_keeps_the_connection() {
    let server = TestServer::serving(Config::default());
    let mut client = Client::connect(server.port());
    let (anonymous, hidden) = (request("POST", "/_api/upload"), good("GET", "/_api/hidden").head());
    for first in [
        anonymous.clone().body(hidden),
        anonymous.clone().body(noise(200_000)),
        chunked(anonymous, "1\r\na\r\n0\r\n\r\n"),
    ] {
        assert_eq!(client.send(&first).verdict(), "401 no_token");
        assert_eq!(client.send(&api(&app_token())).verdict(), "200");
    }
    assert_eq!(server.backend.seen().iter().map(|seen| &*seen.target).collect::<Vec<_>>(), ["/_api/web"; 3]);
}

#[test]
fn a_body_too_large_to_drain_still_gets_its_401() {
    let server = TestServer::serving(Config::default());
    let reply = server.call(&request("POST", "/_api/upload").body(vec![0; 24 << 20]));
    assert_eq!((&*reply.verdict(), reply.get("Connection")), ("401 no_token", Some("close")));
}

#[test]
fn a_backend_that_refuses_in_mid_upload_is_heard() {
    let (backend, server) = ScriptedBackend::behind(Config::default());
    let port = server.port();
    let sending = std::thread::spawn(move || call(port, &upload().body(vec![0; 24 << 20])));
    let (_, mut peer) = backend.next();
    peer.put(wire(&response(413).body("too much")));
    drop(peer);
    let reply = sending.join().unwrap();
    assert_eq!((&*reply.verdict(), &*reply.text()), ("413", "too much"));
}

#[test]
fn a_body_cut_short_never_looks_whole() {
    let (backend, server) = ScriptedBackend::behind(Config::default());
    let mut client = Client::connect(server.port());
    client.put(api(&app_token()).head());
    backend.next().1.put(wire(&chunked(response(200), "2\r\nab\r\n")));
    assert_eq!((client.head().status, &*client.rest()), (200, "2\r\nab\r\n"));

    let mut client = Client::connect(server.port());
    client.put(wire(&chunked(upload(), "2\r\nab\r\n")));
    let (_, mut peer) = backend.next();
    assert_eq!(peer.bytes(7), b"2\r\nab\r\n");
    drop(client);
    assert_eq!(peer.rest(), "");
    assert_eq!(server.records(2)[1]["status"], 499);
}
