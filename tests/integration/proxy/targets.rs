//! Targets arrive byte for byte, as real clients send them.

use super::recording::RecordingBackend;
use super::roles::*;
use super::secure::*;
use super::wire::*;
use crate::support::*;

const BAD: &str = "400 bad_request";

/// Sends a target that need not be UTF-8 over HTTP/1, and returns the verdict.
fn send(proxy: &Proxy, method: &str, target: &[u8]) -> String {
    let head = proxy.request(method, "").head();
    let (start, end) = head.split_at(method.len() + 1);
    let mut client = Client::connect(proxy.port);
    client.put([start, target, end].concat());
    client.head().verdict()
}

fn for_each_role(test: impl Fn(&Proxy, &RecordingBackend)) {
    for role in ROLES {
        println!("as {role:?}");
        let backend = RecordingBackend::start();
        test(&Proxy::start(role, &backend.url, ""), &backend);
    }
}

#[track_caller]
fn assert_arrives(proxy: &Proxy, backend: &RecordingBackend, method: &str, sent: &[u8], wanted: &[u8]) {
    assert_eq!(send(proxy, method, sent), "200", "{method} {}", sent.escape_ascii());
    assert!(backend.has_got(method, wanted), "{method} {} was changed", sent.escape_ascii());
}

#[test]
fn a_query_may_hold_any_byte_but_a_control_a_space_or_a_hash() {
    let every_byte = (b'!'..=u8::MAX).filter(|byte| !matches!(byte, b'#' | 0x7f));
    let targets = [
        br#"/_api/web/GetItems(query=@v1)?@v1={"ViewXml":"<View/>"}"#.to_vec(),
        b"/_api/web?a='caf\xe9'".to_vec(),
        b"/_api/web?".iter().copied().chain(every_byte).collect(),
    ];
    for_each_role(|proxy, backend| {
        for target in &targets {
            for method in ["GET", "POST"] {
                assert_arrives(proxy, backend, method, target, target);
            }
        }
    });
}

#[test]
fn a_control_character_in_a_query_is_refused() {
    for_each_role(|proxy, backend| {
        for control in (0..b' ').chain([0x7f]) {
            assert_eq!(send(proxy, "GET", &[b"/_api/web?a", &[control][..], b"b"].concat()), BAD, "{control:#x}");
        }
        assert_eq!(backend.connections().concat(), b"");
    });
}

#[test]
fn a_path_may_hold_any_sign_that_no_rule_names() {
    for_each_role(|proxy, backend| {
        for sign in "`!\"$&'()*+,-<=>@[]^_{|}~é".chars() {
            let target = format!("/sites/a{sign}b/_api/web/f('a{sign}b')");
            assert_arrives(proxy, backend, "GET", target.as_bytes(), target.as_bytes());
        }
    });
}

#[test]
fn a_raw_space_is_escaped() {
    for_each_role(|proxy, backend| {
        for method in ["GET", "DELETE"] {
            assert_arrives(proxy, backend, method, b"/a b/_api/web?q=Id  eq 1", b"/a%20b/_api/web?q=Id%20%20eq%201");
            assert_arrives(proxy, backend, method, b"/_api/web?q=a HTTP/1.1", b"/_api/web?q=a%20HTTP/1.1");
        }
    });
}

#[test]
fn a_fragment_is_dropped_from_a_read_and_refused_on_any_other_method() {
    for_each_role(|proxy, backend| {
        for method in ["DELETE", "POST", "PUT", "MOVE", "OPTIONS", "PROPFIND"] {
            for target in ["/_api/folder/#1.docx", "/_api/web?a=1#b", "/_api/folder/#"] {
                assert_eq!(send(proxy, method, target.as_bytes()), BAD, "{method} {target}");
            }
        }
        assert_eq!(backend.connections().concat(), b"");
        for method in ["GET", "HEAD"] {
            assert_arrives(proxy, backend, method, b"/_api/folder/#1.docx?a", b"/_api/folder/");
            assert_arrives(proxy, backend, method, b"/_api/web?a=1#b#c", b"/_api/web?a=1");
        }
    });
}

#[test]
fn over_http2_a_fragment_never_turns_a_files_deletion_into_its_folders() {
    let server = TestServer::serving(https());
    let send = |method| curl_h2(&server, "/", &["-X", method, "--request-target", "/_api/folder/#1.docx"]).out;
    assert_eq!(send("GET"), "2 200");
    assert_eq!(server.backend.last().target, "/_api/folder/");
    assert_eq!(send("DELETE"), "2 400", "the backend last got {:?}", server.backend.last().method);
    assert_eq!(server.backend.count(), 1);
}

#[test]
fn a_backslash_after_the_handler_arrives_as_it_came() {
    for_each_role_and_version(|role, version| {
        let backend = RecordingBackend::start();
        let proxy = Proxy::start(role, &backend.url, "");
        for target in [
            "/_api/web/EnsureUser('example%5Cjane')",
            r"/_api/web/EnsureUser('example\jane')",
            "/sites/a/_vti_bin/client.svc/web/siteusers('i:0%23.w%7Cexample%5cjane')",
            "/_api/web/GetFileByServerRelativeUrl('/a/b.docx')/%5C$value",
        ] {
            assert_eq!(proxy.begin(version, &proxy.request("POST", target)).head().verdict(), "200", "{target}");
            assert!(backend.has_got("POST", target.as_bytes()), "{target}");
        }
    });
}

#[test]
fn a_backslash_is_refused_where_a_slash_would_mean_something_else() {
    let routes = "[[site.route]]\npath = '/_api/web/closed'\naccess = 'deny'
        [[site.route]]\npath = '/strict'\nbatch = false";
    let server = TestServer::serving(Config { site: routes, ..https() });
    let mut http2 = H2::connect(server.port());
    for pattern in [
        "/sites|a/_api/web",
        "/_api|web",
        "/_vti_bin/a|client.svc/web",
        "/_api/web|..|..|admin.aspx",
        "/_api/web/..|lists",
        "/_api/web|.|lists",
        "/_api/web|%2e%2e/lists",
        "/_api/web|closed",
        "/_api/|web/CLOSED/a",
        "/strict/_api/|$batch",
        "/strict/_vti_bin/client.svc/|ProcessQuery",
        "/strict/_api/|SP.AppContextSite(@target)/web",
    ] {
        for backslash in ["\\", "%5C", "%5c"] {
            let request = good("POST", &pattern.replace('|', backslash));
            assert_eq!(connect_tls(server.port(), "http/1.1").send(&request).verdict(), BAD, "{}", request.target);
            assert_eq!(http2.send(&request, &[]).verdict(), BAD, "{}", request.target);
        }
    }
    assert_eq!(server.backend.count(), 0);
    assert_eq!(http2.send(&good("POST", "/strict/_api/web%5Clists"), &[]).verdict(), "200");
}
