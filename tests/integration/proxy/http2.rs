//! HTTP/2 in front, HTTP/1.1 behind.

use std::sync::{Arc, Mutex};

use super::secure::*;
use super::wire::*;
use crate::support::*;

#[test]
fn curls_request_arrives_as_iis_needs_it() {
    let server = TestServer::serving(https());
    let target = "/_api/web/f(u='%2Fa%25')?$top=1";
    assert_eq!(curl_h2(&server, target, &["-X", "POST", "-H", "Cookie: a=1", "-H", "Cookie: b=2"]).out, "2 200");
    let seen = server.backend.last();
    assert_eq!((&*seen.target, seen.all("Host"), seen.all("Cookie")), (target, vec![HOST], vec!["a=1; b=2"]));
    assert_eq!((seen.get("Content-Length"), seen.get("X-Forwarded-Proto")), (Some("0"), Some("https")));
}

#[test]
fn curl_uploads_and_downloads_with_or_without_a_length() {
    let server = TestServer::serving(https());
    echo(&server);
    server.write("sent", noise(2 << 20));
    for header in ["X: 1", "Content-Length:", "Expect: 100-continue"] {
        assert_eq!(curl_h2(&server, "/_api/upload", &["--data-binary", "@sent", "-H", header]).out, "2 200");
        assert!(std::fs::read(server.path("got")).unwrap() == noise(2 << 20), "{header}");
    }
}

#[test]
fn curl_hears_a_refusal_in_mid_upload() {
    let server = TestServer::serving(https());
    for size in [100, 8 << 20] {
        server.write("sent", vec![0; size]);
        let ran = curl_h2(&server, "/_api/upload", &["--data-binary", "@sent", "-H", "Authorization: Bearer"]);
        assert_eq!((&*ran.out, ran.code), ("2 401", 0), "{size} {}", ran.err);
        assert!(server.read("got").contains("no_token"));
    }
}

#[test]
fn curl_hears_the_backends_refusal_and_the_body_limit_in_mid_upload() {
    let (backend, server) = ScriptedBackend::behind(https());
    let site = backend.site.clone();
    server.write("sent", vec![0; 8 << 20]);
    let send = || curl_h2(&server, "/_api/upload", &["--data-binary", "@sent", "-H", "Content-Length:"]);
    let refuser = std::thread::spawn(move || {
        backend.next().1.put(wire(&response(403).body("no")));
        backend.next().1.rest();
    });
    let ran = send();
    assert_eq!((&*ran.out, &*server.read("got"), &*ran.err), ("2 403", "no", ""));
    // Only now, or the upload could reach the limit before the backend's refusal comes.
    server.reload(Config { site: &site, rest: &format!("{TLS}\n[limits]\nbody = '1MiB'"), ..https() });
    let ran = send();
    assert_eq!((&*ran.out, &*ran.err), ("2 413", ""));
    refuser.join().unwrap();
}

#[test]
fn an_empty_last_frame_ends_the_chunks_once() {
    let server = TestServer::serving(Config { top: &format!("{HTTPS}\n{ONE_THREAD}"), ..https() });
    let connections = Arc::new(Mutex::new(Vec::new()));
    let seen = connections.clone();
    server.backend.answer(move |request, connection| {
        seen.lock().unwrap().push(connection);
        Some(response(200).body(request.body.clone()))
    });
    let mut client = H2::connect(server.port());
    for frames in [&["ab", ""][..], &[""], &["a", "", "b", ""], &["ab"], &["ab", ""]] {
        let reply = client.send(&upload(), frames);
        assert_eq!((reply.status, reply.text()), (200, frames.concat()));
        // The record is written after the backend's connection has gone back to the pool.
        server.records(server.backend.count());
    }
    let connections = connections.lock().unwrap();
    assert_eq!(*connections, [connections[0]; 5]);
}

#[test]
fn streams_and_headers_are_bounded() {
    let server =
        TestServer::serving(Config { rest: &format!("{TLS}\n[limits]\nheaders = '4KiB'\ntarget = '1KiB'"), ..https() });
    let mut client = H2::connect(server.port());
    let padded = |size| api(&app_token()).header("X-Pad", "a".repeat(size));
    assert_eq!(client.send(&padded(5000), &[]).verdict(), "431 too_large");
    assert_eq!(client.send(&good("GET", &"/_api".repeat(300)), &[]).verdict(), "414 too_large");
    assert_eq!(client.send(&padded(10_000), &[]).verdict(), "431", "the library's own refusal");
    assert_eq!((client.sender.current_max_send_streams(), server.backend.count()), (100, 0));
    assert_eq!(client.send(&padded(10), &[]).verdict(), "200");
}

#[test]
fn a_download_cut_short_resets_its_stream() {
    let server = TestServer::serving(https());
    server.backend.answer(|_, _| Some(chunked(response(200), "2\r\nab\r\nzz\r\n")));
    let mut client = H2::connect(server.port());
    let reply = client.start(&api(&app_token()), &[]);
    assert!(client.finish(reply).unwrap_err().is_reset());
    assert_eq!(client.send(&get("/_api/web"), &[]).verdict(), "401 no_token");
}
