//! Where one HTTP/1 message ends and the next begins.

use super::wire::*;
use crate::support::*;

fn as_http_1_0(request: &Message) -> String {
    String::from_utf8(wire(request)).unwrap().replacen("HTTP/1.1", "HTTP/1.0", 1)
}

#[test]
fn an_http_1_0_client_gets_no_chunks_and_no_100() {
    let server = TestServer::serving(Config::default());
    server.backend.answer(|_, _| Some(chunked(response(200), "2\r\nab\r\n0\r\n\r\n")));
    let mut client = Client::connect(server.port());
    client.put(as_http_1_0(&upload().header("Connection", "keep-alive").header("Expect", "100-continue").body("x")));
    let head = client.head();
    assert_eq!((head.status, head.get("Transfer-Encoding"), &*client.rest()), (200, None, "ab"));
}

#[test]
fn an_http_1_0_connection_stays_only_when_asked() {
    let server = TestServer::serving(Config::default());
    let mut client = Client::connect(server.port());
    for request in [api(&app_token()).header("Connection", "keep-alive"), api(&app_token())] {
        client.put(as_http_1_0(&request));
        assert_eq!(client.message().status, 200);
    }
    assert_eq!(client.rest(), "");
}

#[test]
fn a_body_that_ends_with_the_backends_connection_keeps_the_clients() {
    let (backend, server) = ScriptedBackend::behind(Config::default());
    let mut client = Client::connect(server.port());
    for _ in 0..2 {
        client.put(api(&app_token()).head());
        backend.next().1.put("HTTP/1.0 200 OK\r\n\r\nall");
        assert_eq!(client.message().text(), "all");
    }
}

#[test]
fn pipelined_requests_are_each_authorized_and_answered_in_order() {
    let server = TestServer::serving(Config::default());
    echo(&server);
    let anonymous = request("POST", "/_api/web");
    let all = [
        upload().body("1"),
        anonymous.body("2"),
        chunked(upload(), "1\r\n3\r\n0\r\n\r\n"),
        get("/_api"),
        upload().body("5"),
    ];
    let mut client = Client::connect(server.port());
    client.put(all.iter().flat_map(wire).collect::<Vec<_>>());
    let replies =
        all.map(|_| client.message()).map(|reply| if reply.status == 200 { reply.text() } else { reply.verdict() });
    assert_eq!(replies, ["1", "401 no_token", "3", "401 no_token", "5"]);
}

#[test]
fn a_refusal_of_head_has_no_body() {
    let server = TestServer::serving(Config::default());
    let mut client = Client::connect(server.port());
    assert_eq!(client.send(&request("HEAD", "/_api/web")).status, 401);
    assert_eq!(client.send(&api(&app_token())).status, 200);
}

#[test]
fn malformed_chunks_end_the_connection() {
    let server = TestServer::serving(Config::default());
    for raw in ["zz\r\n", "-1\r\n", "1\r\nabc\r\n0\r\n\r\n", "fffffffffffffffff\r\n", "1\na\n0\n\n", "0\r\n\rx"] {
        for (first, verdict) in [(upload(), "400 bad_request"), (request("POST", "/_api/web"), "401 no_token")] {
            let mut client = Client::connect(server.port());
            let reply = client.send(&chunked(first, raw));
            assert_eq!((&*reply.verdict(), reply.get("Connection")), (verdict, Some("close")), "{raw:?}");
            assert_eq!(client.rest(), "");
        }
    }
    assert_eq!(server.backend.count(), 0);
}

#[test]
fn a_request_behind_a_malformed_chunk_is_never_read() {
    let server = TestServer::serving(Config::default());
    let mut client = Client::connect(server.port());
    client.put(wire(&chunked(request("POST", "/_api/web"), "zz\r\n")));
    assert_eq!(client.message().status, 401);
    client.put(api(&app_token()).head());
    assert_eq!((&*client.rest(), server.backend.count()), ("", 0));
}

#[test]
fn an_unclear_length_or_host_is_refused() {
    let server = TestServer::serving(Config::default());
    let (length, coding) = ("Content-Length", "Transfer-Encoding");
    let cases: [&[(&str, &str)]; 9] = [
        &[(length, "5"), (length, "4")],
        &[(length, "5"), (length, "5")],
        &[(length, "5, 5")],
        &[(length, "+5")],
        &[(coding, "gzip, chunked")],
        &[(coding, "chunked, gzip")],
        &[(coding, "chunked"), (coding, "chunked")],
        &[("Transfer-Encoding ", "chunked")],
        &[("Host", "other.example.test")],
    ];
    for headers in cases {
        let request = headers.iter().fold(upload(), |request, (name, value)| request.header(name, value));
        assert_eq!(server.call(&Message { body: "0\r\n\r\n".into(), ..request }).status, 400, "{headers:?}");
    }
    let mut nameless = api(&app_token());
    nameless.headers.remove(0);
    assert_eq!((&*server.verdict(&nameless), server.backend.count()), ("400 bad_request", 0));
}

#[test]
fn chunks_beside_a_length_go_on_alone_and_end_the_connection() {
    let server = TestServer::serving(Config::default());
    let reply = server.call(&chunked(upload().header("Content-Length", 3), "1\r\na\r\n0\r\n\r\n"));
    let seen = server.backend.last();
    assert_eq!((&*seen.text(), seen.get("Content-Length"), reply.get("Connection")), ("a", None, Some("close")));
}
