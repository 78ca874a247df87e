//! Heads pass as they came.

use super::wire::*;
use crate::support::*;

#[test]
fn headers_keep_their_case_and_their_repeats_both_ways() {
    let server = TestServer::serving(Config::default());
    let sent =
        [("X-HTTP-Method", "MERGE"), ("IF-MATCH", "*"), ("SOAPAction", "\"é\""), ("x-A", "1"), ("X-a", "2"), ("E", "")];
    let with_all = move |message| sent.iter().fold(message, |all: Message, (name, value)| all.header(name, value));
    server.backend.answer(move |_, _| Some(with_all(response(200))));
    let reply = server.call(&with_all(upload().host("SP.Example.Test:80")));
    for message in [server.backend.last(), reply] {
        let own = message.headers.iter().map(|(name, value)| (name.as_str(), value.as_str()));
        let mut own: Vec<_> = own.filter(|header| sent.contains(header)).collect();
        let mut wanted = sent;
        own.sort();
        wanted.sort();
        assert_eq!((own, message.all("x-a")), (wanted.to_vec(), vec!["1", "2"]));
    }
    assert_eq!(server.backend.last().get("Host"), Some("SP.Example.Test:80"));
}

#[test]
fn any_method_passes_but_connect() {
    let server = TestServer::serving(Config::default());
    for method in ["GET", "HEAD", "OPTIONS", "DELETE", "PROPFIND", "X-ODD", "POST", "PUT", "PATCH", "MERGE"] {
        assert_eq!(server.verdict(&good(method, "/_api/web")), "200");
        let seen = server.backend.last();
        let length = matches!(method, "POST" | "PUT" | "PATCH" | "MERGE").then_some("0");
        assert_eq!((&*seen.method, seen.get("Content-Length"), seen.get("Transfer-Encoding")), (method, length, None));
    }
    assert_eq!(server.verdict(&good("CONNECT", HOST)), "400 bad_request");
}

#[test]
fn ranges_and_compressed_bodies_are_left_to_the_backend() {
    let server = TestServer::serving(Config::default());
    let part = response(206).header("Content-Range", "bytes 2-4/9").header("Content-Encoding", "gzip").body("cde");
    server.backend.answer(move |_, _| Some(part.clone()));
    let reply = server.call(&api(&app_token()).header("Range", "bytes=2-4").header("Accept-Encoding", "gzip"));
    assert_eq!((reply.status, reply.get("Content-Range"), &*reply.text()), (206, Some("bytes 2-4/9"), "cde"));
    assert_eq!(server.backend.last().get("Range"), Some("bytes=2-4"));
    assert_eq!(server.backend.last().get("Accept-Encoding"), Some("gzip"));
}

#[test]
fn the_backends_errors_stay_its_own() {
    let server = TestServer::serving(Config::default());
    let mut client = Client::connect(server.port());
    for status in [400, 401, 403, 404, 413, 429, 500, 502, 503, 504] {
        server.backend.answer(move |_, _| Some(response(status).header("SPRequestGuid", "theirs").body("why")));
        let reply = client.send(&api(&app_token()));
        assert_eq!((reply.verdict(), reply.text()), (status.to_string(), "why".into()));
        assert_eq!(reply.all("SPRequestGuid"), ["theirs"]);
    }
    assert_eq!(server.backend.count(), 10);
}

#[test]
fn hop_by_hop_headers_stop_here_and_cannot_remove_the_identity() {
    let server = TestServer::serving(Config::default());
    let hops = |message: Message| {
        let message = message.header("Connection", "X-Hop, Upgrade, X-Realmgate-App").header("X-Hop", 1);
        message.header("Upgrade", "websocket").header("Keep-Alive", "timeout=5")
    };
    server.backend.answer(move |_, _| Some(hops(response(200))));
    let reply = server.call(&hops(api(&app_token())));
    for message in [server.backend.last(), reply] {
        assert_eq!(["X-Hop", "Upgrade", "Keep-Alive"].map(|name| message.get(name)), [None; 3]);
    }
    assert_eq!(server.backend.last().field("App"), Some(APP));
    assert_eq!(server.verdict(&api(&app_token()).header("Connection", "Host")), "400 bad_request");
}

#[test]
fn a_switch_of_protocols_opens_no_tunnel() {
    let (backend, server) = ScriptedBackend::behind(Config::default());
    let mut client = Client::connect(server.port());
    client.put(api(&app_token()).header("Connection", "Upgrade").header("Upgrade", "websocket").head());
    let (_, mut peer) = backend.next();
    peer.put(response(101).header("Connection", "Upgrade").header("Upgrade", "websocket").head());
    assert_eq!(client.message().verdict(), "502 backend_unreachable");
}

#[test]
fn no_log_has_a_token_or_a_query() {
    let mut server = TestServer::new();
    server.env.push(("REALMGATE_LOG".into(), "trace".into()));
    server.serve(Config::default());
    server.backend.answer(|_, _| None);
    let token = app_token();
    let secret = get("/_api/web?hush=1").bearer(&token);
    assert_eq!(server.call(&secret.clone().header("Bad Name", 1)).status, 400);
    assert_eq!(server.call(&secret).status, 502);
    let logs = format!("{:?}{}", server.records(1), server.log());
    assert!(!logs.contains("hush") && !logs.contains(token.rsplit('.').next().unwrap()), "{logs}");
}
