//! WebSockets, with a real client and server, and byte by byte.

use std::io::{BufRead, BufReader};
use std::process::Stdio;

use rustix::process::Signal;

use crate::load::support::*;

const LIVE: &str = "[[site.route]]\npath = '/_api/live'\nwebsocket = true\n";

fn upgrade(request: Message) -> Message {
    request.header("Connection", "Upgrade").header("Upgrade", "websocket")
}

fn switching() -> Vec<u8> {
    upgrade(response(101)).head()
}

fn behind(routes: &str, config: Config<'_>) -> (ScriptedBackend, TestServer, String) {
    let backend = ScriptedBackend::start();
    let site = format!("{}\n{routes}", backend.site);
    (backend, TestServer::serving(Config { site: &site, ..config }), site)
}

/// Both ends of a socket that this request has opened.
fn open(backend: &ScriptedBackend, server: &TestServer, request: Message) -> (Client, Client) {
    let mut client = begin(server.port(), &upgrade(request));
    let (seen, mut peer) = backend.next();
    assert_eq!((seen.all("Upgrade"), seen.all("Connection")), (vec!["websocket"], vec!["Upgrade"]));
    peer.put(switching());
    assert_eq!(client.head().status, 101);
    assert_carries(&mut client, &mut peer);
    (client, peer)
}

fn assert_carries(client: &mut Client, peer: &mut Client) {
    client.put("ping");
    peer.put("pong");
    assert_eq!([peer.bytes(4), client.bytes(4)], [b"ping", b"pong"]);
}

#[test]
fn a_real_client_talks_to_a_real_server() {
    let script = project("tests/clients/websocket.cjs");
    let mut backend = Process(tool("node").arg(&script).stdout(Stdio::piped()).spawn().unwrap());
    let port = BufReader::new(backend.0.stdout.take().unwrap()).lines().next().unwrap().unwrap();
    let site = format!("hosts = '127.0.0.1'\nbackend = 'http://127.0.0.1:{port}'\n{LIVE}");
    for (scheme, config) in [("ws", Config::default()), ("wss", https())] {
        let server = TestServer::serving(Config { site: &site, ..config });
        let host = format!("127.0.0.1:{}", server.port());
        let token = actor().with("aud", audience(&host)).signed();
        let output = run(tool("node").arg(&script).args([format!("{scheme}://{host}/_api/live"), token]), "");
        assert_eq!(output.out, format!("{APP} chat 6 4000\n"), "{output:?}");
        assert_eq!(server.records(1)[0]["status"], 101);
    }
}

#[test]
fn any_other_upgrade_is_removed_and_the_record_says_so() {
    let routes = format!("{LIVE}[[site.route]]\npath = '/hr'\nwebsocket = false");
    let server = TestServer::serving(site(&routes));
    server.backend.answer(|_, _| Some(upgrade(response(101))));
    let cases = [
        (upgrade(good("GET", "/_api/web")), "websocket = true"),
        (upgrade(good("GET", "/hr/_api/live")), "websocket = true"),
        (upgrade(good("POST", "/_api/live")), "only a WebSocket"),
        (good("GET", "/_api/live").header("Connection", "Upgrade").header("Upgrade", "h2c"), "only a WebSocket"),
    ];
    for (count, (request, words)) in cases.iter().enumerate() {
        assert_eq!(server.verdict(request), "502 backend_unreachable", "an unasked 101");
        assert_eq!(server.backend.last().get("Upgrade"), None);
        server.backend.answer(|_, _| Some(response(200)));
        assert_eq!(server.verdict(request), "200");
        let records = server.records(2 * count + 2);
        let latest = records.iter().rfind(|record| record["status"] == 200).unwrap();
        assert!(latest["hint"].as_str().unwrap().contains(words), "{latest}");
        server.backend.answer(|_, _| Some(upgrade(response(101))));
    }
    assert_eq!(server.verdict(&upgrade(get("/_api/live"))), "401 no_token");
}

#[test]
fn no_byte_is_tunnelled_without_a_101_for_a_websocket() {
    let (backend, server, _) = behind(LIVE, Config::default());
    let mut client = Client::connect(server.port());
    client.put([wire(&upgrade(good("GET", "/_api/live"))), wire(&get("/_api/hidden"))].concat());
    let (_, mut peer) = backend.next();
    peer.put(wire(&response(400).header("Connection", "close").body("")));
    assert_eq!([client.message().verdict(), client.message().verdict()], ["400", "401 no_token"]);
    assert_eq!(peer.rest(), "");

    let mut client = begin(server.port(), &upgrade(good("GET", "/_api/live")));
    backend.next().1.put(response(101).header("Connection", "Upgrade").header("Upgrade", "h2c").head());
    assert_eq!(client.message().status, 502);
}

#[test]
fn what_either_side_sent_before_it_closed_arrives() {
    let (backend, server, _) = behind(LIVE, Config::default());
    for is_client_first in [true, false] {
        let (client, peer) = open(&backend, &server, good("GET", "/_api/live"));
        let (mut first, mut second) = if is_client_first { (client, peer) } else { (peer, client) };
        first.put("goodbye");
        drop(first);
        assert_eq!(second.rest(), "goodbye");
    }
}

#[test]
fn a_socket_counts_in_the_limits_and_closes_in_a_drain() {
    let (backend, mut server, _) =
        behind(LIVE, rest("[app_defaults]\nconcurrency = 1\n[limits]\ndrain_timeout = '1h'"));
    let (mut client, _peer) = open(&backend, &server, good("GET", "/_api/live"));
    assert_eq!(server.verdict(&as_app(APP)), "429 rate_limited");
    assert_eq!(server.metric("realmgate_backend_in_flight", &[]), 1.0);
    server.signal(Signal::TERM);
    assert_eq!(client.rest(), "");
    drop(client);
    assert_eq!(exit_code(&mut server), Some(0));
    assert_eq!(record_with(&server, "the gateway is stopping")["status"], 101);
}

#[test]
fn a_socket_closes_when_its_request_would_be_refused() {
    let (backend, server, site) = behind(LIVE, Config { top: "clock_skew = '0s'", ..Config::default() });
    let reload =
        |site: &str, rest: &str| server.reload(Config { top: "clock_skew = '0s'", site, rest, ..Config::default() });
    let (mut blocked, _peer) = open(&backend, &server, good("GET", "/_api/live"));
    let other = get("/_api/live").bearer(&actor().with("nameid", at_realm(OTHER_APP)).signed());
    let (mut staying, mut peer) = open(&backend, &server, other);
    reload(&site, &format!("[block]\napps = '{APP}'"));
    assert_eq!(blocked.rest(), "");
    record_with(&server, "matches `apps` in [block]");
    assert_carries(&mut staying, &mut peer);

    reload(&site, "");
    let end = now() + 5;
    let (mut expiring, _peer) = open(&backend, &server, get("/_api/live").bearer(&actor().with("exp", end).signed()));
    assert_eq!((&*expiring.rest(), now() >= end), ("", true));
    assert_carries(&mut staying, &mut peer);

    reload(&site.replace("true", "false"), "");
    assert_eq!([staying.rest(), peer.rest()], ["", ""]);
}

#[test]
fn a_socket_that_a_token_opened_does_not_go_on_as_an_anonymous_one() {
    let (backend, server, routes) = behind(LIVE, Config::default());
    let (mut client, _peer) = open(&backend, &server, good("GET", "/_api/live"));
    server.reload(site(&format!("{routes}access = 'public'")));
    assert_eq!(client.rest(), "");
}

#[test]
fn a_client_that_has_closed_its_side_still_gets_the_answer() {
    let (backend, server, _) = behind(LIVE, Config::default());
    let (mut client, mut peer) = open(&backend, &server, good("GET", "/_api/live"));
    peer.put(vec![b'a'; 100_000]);
    client.0.get_mut().shutdown(std::net::Shutdown::Write).unwrap();
    assert_eq!(client.rest().len(), 100_000);
}

#[test]
fn a_silent_socket_closes_at_its_routes_timeout() {
    let (backend, server, _) = behind(&format!("{LIVE}timeout = '3s'"), Config::default());
    let (mut client, _peer) = open(&backend, &server, good("GET", "/_api/live"));
    assert_eq!(client.rest(), "");
    record_with(&server, "3s of silence");
}

#[test]
fn a_windows_login_opens_a_socket_on_its_own_connection() {
    let (backend, server, _) =
        behind("[[site.route]]\npath = '/'\naccess = 'backend'\nwebsocket = true", Config::default());
    let leg = |message: &str| upgrade(get("/hub")).header("Authorization", format!("NTLM {message}"));
    let mut client = begin(server.port(), &leg("AAAA"));
    let (_, mut peer) = backend.next();
    peer.put(wire(&response(401).header("WWW-Authenticate", "NTLM BBBB").body("")));
    assert_eq!(client.message().status, 401);
    client.put(wire(&leg("CCCC")));
    assert_eq!(peer.head().get("Authorization"), Some("NTLM CCCC"));
    peer.put(switching());
    assert_eq!(client.head().status, 101);
    assert_carries(&mut client, &mut peer);
}

#[test]
fn a_rule_that_a_trial_only_reports_closes_no_socket() {
    let trial = format!("enforce = false\nidentity = 'token'\n{LIVE}");
    let (backend, server, site) = behind(&trial, Config::default());
    let (mut client, mut peer) = open(&backend, &server, good("GET", "/_api/live"));
    let other = get("/_api/live").bearer(&actor().with("nameid", at_realm(OTHER_APP)).signed());
    let (mut blocked, _peer) = open(&backend, &server, other);
    let rules = format!("[[app]]\nid = '{APP}'\nallow = []\n[block]\napps = '{OTHER_APP}'");
    server.reload(Config { site: &site, ..rest(&rules) });
    assert_eq!(blocked.rest(), "");
    assert_carries(&mut client, &mut peer);
}
