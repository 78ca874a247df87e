//! TLS, Unix sockets, IPv6, and whose word counts for the client's address.

use std::io::BufReader;
use std::net::TcpStream;
use std::os::unix::net::UnixStream;

use super::secure::*;
use crate::support::*;

fn three_certificates(more: &str) -> TestServer {
    let mut server = TestServer::new();
    write_certificate(&server, "wild", &["*.example.test"]);
    write_certificate(&server, "vault", &["vault.example.test"]);
    write_certificate(&server, "client", &["client.example.test"]);
    let entry = |name| format!("[[tls]]\ncertificate = '{name}.cer'\nkey = '{name}.key'");
    let rest = format!("{TLS}\n{}\n{}\n{more}", entry("wild"), entry("vault"));
    server.serve(Config { site: "hosts = ['*.example.test', 'localhost']", rest: &rest, ..https() });
    server
}

#[test]
fn sni_picks_the_exact_name_then_a_wildcard_and_without_it_the_first() {
    let server = three_certificates("");
    for (name, ca) in [(HOST, "issuer.cer"), ("vault.example.test", "vault.cer"), ("a.example.test", "wild.cer")] {
        let ran = run(curl(&server, name, ca, "/_api/web").arg("--http1.1"), "");
        assert_eq!(ran.out, "1.1 200", "{name} {}", ran.err);
    }
    assert_eq!(run(&mut curl(&server, "127.0.0.1", "issuer.cer", "/_api/web"), "").out, "2 421");
}

#[test]
fn client_ca_is_enforced_and_another_sni_does_not_avoid_it() {
    let server = three_certificates("client_ca = 'client.cer'");
    let vault = |more: &[&str]| run(curl(&server, "vault.example.test", "vault.cer", "/_api/web").args(more), "").out;
    assert!(vault(&[]).ends_with("000"));
    assert!(vault(&["--cert", "wild.cer", "--key", "wild.key"]).ends_with("000"));
    for host in ["vault.example.test", "VAULT.example.test:443"] {
        let fronted = api(&actor().with("aud", audience("vault.example.test")).signed()).host(host);
        assert_eq!(connect_tls(server.port(), "http/1.1").send(&fronted).verdict(), "421 unknown_host");
    }
    assert_eq!(server.backend.count(), 0);
    assert_eq!(vault(&["--cert", "client.cer", "--key", "client.key"]), "2 200");
    assert_eq!(connect_tls(server.port(), "http/1.1").send(&api(&app_token())).verdict(), "200");
}

#[test]
fn a_unix_listener_replaces_a_stale_socket_and_has_no_client_address() {
    let mut server = TestServer::new();
    for (trusted, client) in [("", None), ("trusted_proxies = ['unix']", Some("192.0.2.1"))] {
        // The second start follows a kill, which leaves the socket's file behind.
        server.serve(Config { top: &format!("listen = 'unix:gate.sock'\n{trusted}"), ..Config::default() });
        let mut socket = Client(BufReader::new(UnixStream::connect(server.path("gate.sock")).unwrap()));
        assert_eq!(socket.send(&api(&app_token()).header("X-Forwarded-For", "192.0.2.1")).status, 200);
        assert_eq!(server.backend.last().get("X-Forwarded-For"), client);
    }
    let second = server.run(&["serve"]);
    assert!(second.code == 2 && second.err.contains("gate.sock") && server.path("gate.sock").exists(), "{second:?}");
}

#[test]
fn ipv6_and_ipv4_listen_side_by_side() {
    let server =
        TestServer::serving(Config { top: "listen = ['http://[::1]:0', 'http://127.0.0.1:0']", ..Config::default() });
    for (address, port) in ["::1", "127.0.0.1"].into_iter().zip(server.ports("gateway")) {
        let mut client = Client(BufReader::new(TcpStream::connect((address, port)).unwrap()));
        assert_eq!(client.send(&api(&app_token())).status, 200);
        assert_eq!(server.backend.last().all("X-Forwarded-For"), [address]);
    }
    assert_eq!(server.backend.count(), 2);
}

fn forwarded(server: &TestServer, chain: &[&str]) -> [Option<String>; 4] {
    let request = chain.iter().fold(api(&app_token()), |request, entry| request.header("X-Forwarded-For", entry));
    let request = request.header("X-Forwarded-Proto", "https").header("X-Forwarded-Host", "other.example.test");
    assert_eq!(server.verdict(&request.header("X-Forwarded-Port", 1).header("X_Forwarded_For", "192.0.2.9")), "200");
    let seen = server.backend.last();
    assert_eq!(seen.get("X_Forwarded_For"), None);
    ["For", "Proto", "Host", "Port"].map(|name| seen.get(&format!("X-Forwarded-{name}")).map(String::from))
}

#[test]
fn forwarding_headers_count_only_from_trusted_proxies() {
    let server = TestServer::serving(Config { top: "trusted_proxies = ['10.0.0.0/8']", ..Config::default() });
    let seen = forwarded(&server, &["192.0.2.1"]);
    assert_eq!(seen.each_ref().map(Option::as_deref), [Some("127.0.0.1"), Some("http"), Some(HOST), None]);
    server.reload(Config { top: "trusted_proxies = ['127.0.0.1', '10.0.0.0/8']", ..Config::default() });
    for (chain, client) in [
        (&["192.0.2.7, 192.0.2.1, 10.1.1.1"][..], Some("192.0.2.1")),
        (&["192.0.2.7", "192.0.2.1:5000", "10.1.1.1"], Some("192.0.2.1")),
        (&["[2001:db8::1]:5000"], Some("2001:db8::1")),
        (&["192.0.2.1, ::ffff:10.1.1.1"], Some("192.0.2.1")),
        (&["192.0.2.1, unknown"], None),
        (&[], Some("127.0.0.1")),
    ] {
        let seen = forwarded(&server, chain);
        assert_eq!(seen.each_ref().map(Option::as_deref), [client, Some("https"), Some(HOST), Some("1")], "{chain:?}");
    }
}
