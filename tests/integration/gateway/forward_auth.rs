//! The decision as a reply, in each style.

use super::{SHARED, TRIAL};
use crate::support::*;

pub const STYLES: [&str; 3] = ["traefik", "nginx", "envoy"];
const ROUTES: &str = "[[site.route]]\npath = '/open'\naccess = 'public'\n[[site.route]]\npath = '/hr'\naccess = 'deny'\n\
                      [[site.route]]\npath = '/read'\nmethods = 'GET'\n[[site.route]]\npath = '/in'\nfrom = '10.0.0.0/8'";

/// `more` continues `[forward_auth]`.
pub fn answering(style: &str, site_keys: &str, more: &str) -> TestServer {
    let rest = format!("[forward_auth]\nlisten = 'http://127.0.0.1:0'\nstyle = '{style}'\n{more}");
    TestServer::serving(Config { rest: &rest, ..site(&format!("{site_keys}\n{ROUTES}")) })
}

/// The question that a proxy of this style asks about a request.
pub fn subrequest(style: &str, original: &Message) -> Message {
    if style == "envoy" {
        return original.clone();
    }
    (Message { method: "GET".into(), target: "/".into(), ..original.clone() }.host("gate"))
        .header("X-Forwarded-Host", original.get("Host").unwrap())
        .header("X-Forwarded-Uri", &original.target)
        .header("X-Forwarded-Method", &original.method)
}

pub fn ask(server: &TestServer, subrequest: &Message) -> Message {
    call(server.ports("forward_auth")[0], subrequest)
}

#[test]
fn every_style_gives_the_proxys_decision() {
    let token = user_token("jane");
    let cases = [
        (api(&token), "200"),
        (get("/open"), "200"),
        (get("/_api/web"), "401 no_token"),
        (api(&actor().signed_by(key("stranger"))), "401 unknown_key"),
        (get("/hr/_api/web").bearer(&token), "403 path_not_allowed"),
        (api(&token).header("Destination", "/hr/_api/a"), "403 path_not_allowed"),
        (request("POST", "/read/_api/web").bearer(&token), "403 method_not_allowed"),
        (get("/read/_api/web").bearer(&token).header("X-HTTP-Method", "DELETE"), "403 method_not_allowed"),
        (get("/in/_api/web").bearer(&token), "403 network_not_allowed"),
        (get("/open/../hr"), "400 bad_request"),
        (api(&token).bearer(&token), "400 bad_request"),
        (api(&token).host("other.example.test"), "421 unknown_host"),
        (api(&"a".repeat(40_000)), "431 too_large"),
    ];
    for style in STYLES {
        let server = answering(style, "", "");
        for (request, verdict) in &cases {
            let reply = ask(&server, &subrequest(style, request));
            let proxied = server.call(request);
            assert_eq!(proxied.verdict(), *verdict);
            let status = if style == "nginx" && !matches!(proxied.status, 200 | 401) { 403 } else { proxied.status };
            assert_eq!((reply.status, reply.field("Reason")), (status, proxied.field("Reason")), "{style} {verdict}");
            assert_eq!(reply.all("WWW-Authenticate"), proxied.all("WWW-Authenticate"));
        }
    }
}

#[test]
fn nginx_gets_403_even_for_a_head_that_is_too_large_to_read() {
    let server = answering("nginx", "", "[limits]\nheaders = '4KiB'\ntarget = '1KiB'\ntoken = '2KiB'");
    let padded = api(&app_token()).header("Cookie", "a".repeat(200_000));
    assert_eq!(ask(&server, &subrequest("nginx", &padded)).verdict(), "403 too_large");
}

#[test]
fn the_reply_has_the_identity_and_the_token_only_where_it_was_validated() {
    let token = user_token("jane");
    for style in STYLES {
        let server = answering(style, "identity = ['headers', 'token']\nheaders = { X-Remote-User = 'user' }", "");
        let reply = ask(&server, &subrequest(style, &api(&token).header("X-Realmgate-User", "root")));
        assert_eq!((reply.all("X-Realmgate-User"), reply.all("X-Remote-User")), (vec!["jane"], vec!["jane"]));
        assert_eq!((reply.field("App"), reply.get("Authorization")), (Some(APP), Some(&*format!("Bearer {token}"))));
        let reply = ask(&server, &subrequest(style, &get("/open").bearer(&token)));
        assert_eq!((reply.status, reply.field("App"), reply.get("Authorization")), (200, None, None));
        assert_eq!(server.backend.count(), 0);
    }
}

#[test]
fn each_style_reads_its_own_source_only() {
    for (style, refusal) in [("traefik", "400 bad_request"), ("nginx", "403 bad_request")] {
        let server = answering(style, "", "");
        // Taken by itself, this question would pass too.
        let whole = Message { target: "/open".into(), ..subrequest(style, &get("/open")) }.host(HOST);
        let whole = whole.header("X-Original-URL", "/open").header("X-Original-URI", "/open");
        assert_eq!(ask(&server, &whole).verdict(), "200");
        for name in ["X-Forwarded-Host", "X-Forwarded-Uri", "X-Forwarded-Method"] {
            let mut without = whole.clone();
            let value = whole.get(name).unwrap();
            without.headers.retain(|(candidate, _)| candidate != name);
            let misspelt = without.clone().header(&name.replace('-', "_"), value);
            for subrequest in [without.clone(), without.header(name, ""), misspelt, whole.clone().header(name, value)] {
                assert_eq!(ask(&server, &subrequest).verdict(), refusal, "{subrequest:?}");
            }
        }
    }
    let server = answering("envoy", "", "");
    let lying = Message { target: "/_api/web".into(), ..subrequest("traefik", &get("/open")) };
    assert_eq!(ask(&server, &lying).verdict(), "421 unknown_host");
    assert_eq!(ask(&server, &lying.clone().host(HOST)).verdict(), "401 no_token");
    assert_eq!(server.verdict(&lying.host(HOST)), "401 no_token");
}

#[test]
fn envoy_is_told_what_to_remove() {
    let server = answering("envoy", "headers = { X-Forwarded-User = 'user' }", "");
    let forged = ["x-forwarded-host", "x-forwarded-user", "x-original-url", "x-realmgate-user", "x_realmgate_app"];
    let kept = ["x-realmgate-app", "x-forwarded-for", "x-forwarded-proto", "cookie"];
    let reply =
        ask(&server, &forged.iter().chain(&kept).fold(api(&app_token()), |request, name| request.header(name, "x")));
    let mut listed: Vec<_> = reply.get("x-envoy-auth-headers-to-remove").unwrap().split(", ").collect();
    listed.sort();
    assert_eq!(listed, [&["authorization"], &forged[..]].concat());
    assert_eq!((reply.all("X-Realmgate-App"), reply.get("Authorization")), (vec![APP], None));
}

#[test]
fn only_peers_may_send_an_auth_subrequest() {
    for style in STYLES {
        let server = answering(style, "", "peers = '10.0.0.0/8'");
        for subrequest in [subrequest(style, &api(&app_token())), get("/open")] {
            assert_eq!(
                ask(&server, &subrequest.header("X-Forwarded-For", "10.0.0.1")).verdict(),
                "403 network_not_allowed"
            );
        }
    }
}

#[test]
fn a_unix_socket_is_a_peer_only_where_it_is_listed() {
    for (peers, verdict) in [("unix", "200"), ("127.0.0.1", "403 network_not_allowed")] {
        let forward_auth = format!("[forward_auth]\nlisten = 'unix:ask.sock'\nstyle = 'envoy'\npeers = '{peers}'");
        let server = TestServer::serving(rest(&forward_auth));
        let socket = std::os::unix::net::UnixStream::connect(server.path("ask.sock")).unwrap();
        assert_eq!(Client(std::io::BufReader::new(socket)).send(&api(&app_token())).verdict(), verdict);
    }
    let server = answering("envoy", "", "peers = 'unix'");
    assert_eq!(ask(&server, &api(&app_token())).verdict(), "403 network_not_allowed");
}

#[test]
fn the_original_request_is_audited_and_spends_the_same_rate() {
    for (style, refusal) in STYLES.into_iter().zip(["429 rate_limited", "403 rate_limited", "429 rate_limited"]) {
        let server = answering(style, "", &format!("[[app]]\nid = '{APP}'\nrate = '1/h'"));
        let original = request("PUT", "/in/_api/web?hidden").bearer(&user_token("jane"));
        let subrequest = subrequest(style, &original.header("X-Forwarded-For", "192.0.2.1, 10.1.2.3, 127.0.0.1"));
        let reply = ask(&server, &subrequest);
        let record = &server.records(1)[0];
        let fields = ["site", "client", "method", "path", "decision", "user", "request_id"].map(|name| &record[name]);
        assert_eq!(
            fields,
            [HOST, "10.1.2.3", "PUT", "/in/_api/web", "allowed", "jane", reply.field("Request-Id").unwrap()]
        );
        let reply = ask(&server, &subrequest);
        assert_eq!((&*reply.verdict(), reply.get("Retry-After").is_some()), (refusal, true));
        assert_eq!(server.verdict(&api(&app_token())), "429 rate_limited");
        assert!(!server.read("out.log").contains("hidden"));
    }
}

#[test]
fn what_only_the_proxy_role_can_do_is_a_configuration_error() {
    let server = TestServer::new();
    let unchecked = "[[site.route]]\npath = '/w'\naccess = 'unchecked'\nfrom = '10.0.0.0/8'";
    for (site_keys, more, words) in [
        (TRIAL, "", "beside [forward_auth]"),
        (SHARED, "", "beside [forward_auth]"),
        (unchecked, "", "beside [forward_auth]"),
        ("identity = ['mint']", "", "mint"),
        ("", "style = 'apache'", "apache"),
    ] {
        server.configure(Config {
            rest: &format!("[forward_auth]\nlisten = 'http://127.0.0.1:0'\n{more}"),
            ..site(site_keys)
        });
        let output = server.run(&["check"]);
        assert!(output.code == 2 && output.err.contains(words), "{output:?}");
    }
    server.write("realmgate.toml", std::fs::read(project("conf/forward-auth/realmgate.toml")).unwrap());
    assert_eq!(server.run(&["check"]).code, 0);
}
