//! The PROXY protocol, from HAProxy and by hand.

use std::net::TcpStream;

use crate::load::support::*;
use crate::support::trust::assert_reports;

const TOP: &str = "proxy_protocol = true\ntrusted_proxies = '127.0.0.1'";
const FROM_SEVEN: &str = "PROXY TCP4 192.0.2.7 192.0.2.1 5000 443\r\n";

fn through(server: &TestServer, header: &str, request: &Message) -> std::io::Result<Message> {
    let mut client = Client::connect(server.port());
    client.put(header);
    client.try_send(request)
}

#[test]
fn haproxy_passes_tcp_through_with_either_version() {
    let top = format!("{TOP}\nlisten = ['http://127.0.0.1:0', 'https://127.0.0.1:0']");
    let server = TestServer::serving(Config { top: &top, ..https() });
    for (version, is_tls) in
        [("send-proxy", false), ("send-proxy-v2", false), ("send-proxy", true), ("send-proxy-v2", true)]
    {
        let (_held, port) = closed_port();
        let gateway = server.ports("gateway")[usize::from(is_tls)];
        // The client is on loopback too, so HAProxy is told another source.
        let text = format!(
            "listen pass\n mode tcp\n bind 127.0.0.1:{port}\n timeout connect 1m\n timeout client 1m\n timeout server 1m
             tcp-request connection set-src ipv4(192.0.2.9)\n server gateway 127.0.0.1:{gateway} {version}\n"
        );
        server.write("haproxy.cfg", text);
        let _haproxy = Process(tool("haproxy").args(["-db", "-f"]).arg(server.path("haproxy.cfg")).spawn().unwrap());
        eventually(|| TcpStream::connect(("127.0.0.1", port)).is_ok(), true);
        let request = as_app(APP).header("X-Forwarded-For", "10.0.0.1");
        let reply = if is_tls { connect_tls(port, "http/1.1").send(&request) } else { call(port, &request) };
        assert_eq!((reply.status, server.backend.last().all("X-Forwarded-For")), (200, vec!["192.0.2.9"]));
    }
}

#[test]
fn a_trusted_proxy_must_send_a_header_and_nobody_else_may() {
    let server = TestServer::serving(Config { top: TOP, ..Config::default() });
    assert!(through(&server, "", &as_app(APP)).is_err());
    assert_eq!(record_with(&server, "PROXY header")["reason"], "bad_request");
    assert_eq!(server.admin("/healthz").status, 200);
    server.reload(Config { top: &TOP.replace("0.1", "0.2"), ..Config::default() });
    assert_eq!(through(&server, FROM_SEVEN, &as_app(APP)).unwrap().status, 400);
    assert_eq!((server.backend.count(), &*server.verdict(&as_app(APP))), (0, "200"));
}

#[test]
fn the_named_source_is_the_peer_and_an_unknown_one_is_in_no_network() {
    let route = "[[site.route]]\npath = '/'\nfrom = ['127.0.0.0/8', '192.0.2.7', '10.0.0.1']";
    let top = "proxy_protocol = true\ntrusted_proxies = ['127.0.0.1', '192.0.2.100']";
    let server = TestServer::serving(Config { top, ..site(route) });
    let forwarded = as_app(APP).header("X-Forwarded-For", "10.0.0.1");
    for (header, verdict) in [
        (FROM_SEVEN.into(), "200"),
        (FROM_SEVEN.replace(".7 ", ".8 "), "403 network_not_allowed"),
        (FROM_SEVEN.replace(".7 ", ".100 "), "200"),
        ("PROXY UNKNOWN\r\n".into(), "403 network_not_allowed"),
        ("\r\n\r\n\0\r\nQUIT\n\x20\0\0\0".into(), "403 network_not_allowed"),
    ] {
        assert_eq!(through(&server, &header, &forwarded).unwrap().verdict(), verdict, "{header:?}");
    }
}

#[test]
fn the_limit_for_one_client_holds_for_the_named_source() {
    let server = TestServer::serving(Config { top: TOP, ..rest("[limits]\nconnections_per_client = 1") });
    let mut first = Client::connect(server.port());
    first.put(FROM_SEVEN);
    assert_eq!(first.send(&as_app(APP)).status, 200);
    let verdicts = [FROM_SEVEN, &FROM_SEVEN.replace(".7 ", ".8 ")].map(|header| through(&server, header, &as_app(APP)));
    assert_eq!(verdicts.map(|reply| reply.unwrap().verdict()), [OVERLOADED, "200"]);
    assert_eq!(record_with(&server, "`connections_per_client`")["client"], "192.0.2.7");
}

#[test]
fn it_needs_trusted_proxies() {
    let server = TestServer::new();
    let text = server.toml(Config { top: "proxy_protocol = true #!", ..Config::default() });
    assert_reports(&server, &text, "error", &["trusted_proxies"]);
}
