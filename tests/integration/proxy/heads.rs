//! Headers keep their order, and a head that cannot be read is explained and recorded.

use super::roles::*;
use super::secure::*;
use super::wire::*;
use crate::support::*;

/// The headers of `message` that have one of the names in `among`, in their order.
fn only<'a>(message: &'a Message, among: &[(&str, &str)]) -> Vec<(&'a str, &'a str)> {
    let headers = message.headers.iter().map(|(name, value)| (name.as_str(), value.as_str()));
    headers.filter(|(name, _)| among.iter().any(|(wanted, _)| wanted.eq_ignore_ascii_case(name))).collect()
}

fn with_headers(message: Message, headers: &[(&str, &str)]) -> Message {
    headers.iter().fold(message, |message, (name, value)| message.header(name, value))
}

#[test]
fn headers_keep_their_order_and_case_both_ways() {
    let headers = [("X-B", "1"), ("x-a", "2"), ("content-LENGTH", "0"), ("X-B", "3"), ("ETag", "e"), ("X-A", "4")];
    for role in ROLES {
        for method in ["GET", "POST"] {
            let (backend, proxy) = Proxy::scripted(role, "");
            let mut call = proxy.begin(Version::Http1, &with_headers(proxy.request(method, "/_api/web"), &headers));
            let (seen, mut peer) = backend.next();
            assert_eq!(only(&seen, &headers), headers, "{role:?} {method}");
            peer.put(with_headers(response(200), &headers).head());
            assert_eq!(only(&call.head(), &headers), headers, "{role:?} {method}");
        }
    }
}

#[test]
fn over_http2_headers_keep_their_order_both_ways() {
    let headers = [("x-z", "1"), ("x-z", "2"), ("etag", "e"), ("x-a", "3"), ("accept", "*/*"), ("x-m", "4")];
    for role in ROLES {
        let (backend, proxy) = Proxy::scripted(role, "");
        let mut call = proxy.begin(Version::Http2, &with_headers(proxy.request("GET", "/_api/web"), &headers));
        let (seen, mut peer) = backend.next();
        assert_eq!(only(&seen, &headers), headers, "{role:?}");
        peer.put(with_headers(response(204).header("Keep-Alive", "timeout=5"), &headers).head());
        assert_eq!(only(&call.head(), &headers), headers, "{role:?}");
    }
}

#[test]
fn the_backends_date_stays() {
    const DATE: &str = "Tue, 01 Jan 2030 00:00:00 GMT";
    for_each_role_and_version(|role, version| {
        let (backend, proxy) = Proxy::scripted(role, "");
        let mut call = proxy.begin(version, &proxy.request("GET", "/_api/web"));
        backend.next().1.put(response(204).header("Date", DATE).head());
        assert_eq!(call.head().all("Date"), [DATE]);
    });
}

#[test]
fn a_request_may_have_256_headers_and_no_more() {
    for_each_role_and_version(|role, version| {
        let backend = Backend::start();
        let proxy = Proxy::start(role, &backend.url, "");
        let send = |count: usize| {
            let mut request = proxy.request("GET", "/_api/web");
            while request.headers.len() < count {
                let name = format!("x-{}", request.headers.len());
                request = request.header(&name, 1);
            }
            proxy.begin(version, &request).head().verdict()
        };
        assert_eq!(send(257), "431 too_large");
        let record = proxy.first_record();
        assert!(record["status"] == 431 && hint(&record).contains("256"), "{record}");
        assert_eq!(backend.count(), 0);
        assert_eq!(send(256), "200");
        assert_eq!(backend.last().get("x-255"), Some("1"));
    });
}

#[test]
fn the_backends_100_continue_is_relayed() {
    for_each_role_and_version(|role, version| {
        let (backend, proxy) = Proxy::scripted(role, "");
        let mut call = proxy.begin(version, &proxy.upload(2).header("Expect", "100-continue"));
        let (seen, mut peer) = backend.next();
        assert_eq!(seen.get("Expect"), Some("100-continue"));
        peer.put(response(100).head());
        assert_eq!(call.interim_status(), 100);
        call.send_last("ab");
        assert_eq!(peer.bytes(2), b"ab");
        peer.put(response(204).head());
        assert_eq!(call.head().status, 204);
    });
}

/// Heads that cannot be read, each with its verdict. "hush" stands where a secret could.
fn unreadable_heads() -> Vec<(String, &'static str)> {
    let with_line = |line: &str| format!("POST /a?hush HTTP/1.1\r\nHost: {HOST}\r\n{line}\r\n\r\n");
    let malformed = [
        with_line("Host: hush.example.test"),
        with_line("X-A : hush"),
        with_line("X-A: hush\0"),
        with_line("X-A: hush\rX-B: 1"),
        with_line("X-A: 1\r\n hush"),
        with_line("hush"),
        with_line("Content-Length: hush"),
        with_line("Transfer-Encoding: chunked\r\nTransfer-Encoding: chunked"),
        with_line("Transfer-Encoding: chunked, chunked"),
        "GET /a?hush HTTP/9\r\n\r\n".into(),
        "GET /a?hush\r\n\r\n".into(),
        "\u{16}\u{3}\u{1}hush".into(),
    ];
    let too_many = with_line(&["X-A: hush"; 256].join("\r\n"));
    malformed.into_iter().map(|head| (head, "400 bad_request")).chain([(too_many, "431 too_large")]).collect()
}

/// Sends a head, and returns the refusal, after which the connection must end.
fn refusal_of(port: u16, head: &str) -> Message {
    let mut client = Client::connect(port);
    client.put(head);
    let reply = client.message();
    assert_eq!(client.rest(), "", "{head:?}");
    reply
}

fn assert_unreadable_heads_are_recorded(server: &TestServer, role: &str) {
    for (head, verdict) in unreadable_heads() {
        let earlier = server.records(0).len();
        let reply = refusal_of(port_of(server, role, "http"), &head);
        assert_eq!(reply.verdict(), verdict, "{role}: {head:?}");
        let record = &server.records(earlier + 1)[earlier];
        assert_eq!(record["request_id"].as_str(), reply.get("request-id"), "{role}: {head:?}");
        assert_eq!(format!("{} {}", record["status"], record["reason"].as_str().unwrap()), verdict, "{record}");
        assert_eq!(record["decision"], "refused", "{record}");
        assert!(!hint(record).is_empty(), "{record}");
        assert!(!format!("{record}{}{}", reply.text(), server.log()).contains("hush"), "{role}: {record}");
    }
    assert_eq!(server.backend.count(), 0);
}

#[test]
fn an_unreadable_head_is_refused_and_recorded_by_every_role() {
    let mut server = TestServer::new();
    assert_eq!(server.run(&["broker", "sealing-key", "sealing.key"]).code, 0);
    server.write("directory.toml", "");
    let signers = ["sts", "broker"].map(|name| {
        server.write_key(name);
        format!("[[signer]]\nname = '{name}'\nkey = '{name}.key'\ncertificate = '{name}.cer'\nissuer = '{name}'\n")
    });
    let listener = "listen = 'http://127.0.0.1:0'";
    let roles = format!(
        "{TLS}\n{}{}
        [token_service]\n{listener}\nsigner = 'sts'\nurl = 'https://sts.example.test'
        [[token_service.client]]\nid = '{APP}'\nhosts = '{HOST}'\ncertificates = 'issuer.cer'
        [broker]\n{listener}\nsigner = 'broker'\nissuer = 'https://login.example.test'
        sealing_keys = 'sealing.key'\ndirectory = 'directory.toml'
        [[broker.resource]]\nid = '{HOST}'\nclients = '{APP}'
        [forward_auth]\n{listener}\nstyle = 'traefik'",
        signers.concat(),
        outbound_tables(&server.backend.url)
    );
    server.serve(rest(&roles));
    for role in ["gateway", "outbound", "token_service", "broker", "forward_auth"] {
        assert_unreadable_heads_are_recorded(&server, role);
    }
}

#[test]
fn an_unreadable_head_is_explained_by_the_admin_listener() {
    let server = TestServer::serving(Config::default());
    for (head, verdict) in unreadable_heads() {
        assert_eq!(refusal_of(server.ports("admin")[0], &head).verdict(), verdict, "{head:?}");
    }
}

#[test]
fn a_trial_refuses_an_unreadable_head_too() {
    let server = TestServer::serving(site("identity = ['token']\nenforce = false"));
    assert_unreadable_heads_are_recorded(&server, "gateway");
}
