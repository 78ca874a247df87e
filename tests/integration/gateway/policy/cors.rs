//! `[site.cors]`: preflights, and what a page on another origin may read.

use super::*;

const PAGE: &str = "https://spa.example.test";
const OTHER_PAGE: &str = "https://spa.example.test.other.test";
const ALLOW_ORIGIN: &str = "Access-Control-Allow-Origin";
const ALLOW_CREDENTIALS: &str = "Access-Control-Allow-Credentials";
const EXPOSE_HEADERS: &str = "Access-Control-Expose-Headers";
const EXPOSED: &str = "WWW-Authenticate, X-Realmgate-Reason, request-id, Retry-After";

/// `[site.cors]` for `PAGE`, followed by `more`.
fn cors(more: &str) -> String {
    format!("[site.cors]\norigins = '{PAGE}'\n{more}")
}

fn preflight(target: &str, origin: &str) -> Message {
    request("OPTIONS", target).header("Origin", origin).header("Access-Control-Request-Method", "DELETE")
}

fn from_page(request: Message) -> Message {
    request.header("Origin", PAGE)
}

#[track_caller]
fn assert_readable(reply: &Message, verdict: &str) {
    assert_eq!(reply.verdict(), verdict);
    assert_eq!(reply.all(ALLOW_ORIGIN), [PAGE], "{verdict}");
    assert_eq!(reply.all("Vary"), ["Origin"], "{verdict}");
    assert_eq!(reply.all(EXPOSE_HEADERS), [EXPOSED], "{verdict}");
    assert_eq!(reply.get(ALLOW_CREDENTIALS), None, "{verdict}");
}

#[test]
fn the_gateway_answers_and_records_a_preflight_on_every_route() {
    let server = TestServer::serving(site(&cors(&routes(
        "/open access = 'public'\n/hr access = 'deny'\n/own access = 'backend'",
    ))));
    let targets = ["/_api/web", "/open", "/hr", "/own", "/open/../hr"];
    let mut client = Client::connect(server.port());
    for target in targets {
        let reply =
            client.send(&preflight(target, PAGE).header("Access-Control-Request-Headers", "authorization,<b>, x-a"));
        assert_readable(&reply, "204");
        assert_eq!(reply.all("Access-Control-Allow-Methods"), ["DELETE"]);
        assert_eq!(reply.all("Access-Control-Allow-Headers"), ["authorization, x-a"]);
        assert_eq!(reply.all("Access-Control-Max-Age"), ["600"]);
    }
    assert_eq!(server.backend.count(), 0);
    for record in server.records(targets.len()) {
        assert_eq!(record["status"], 204);
        assert_eq!(["site", "method", "decision"].map(|name| &record[name]), [HOST, "OPTIONS", "passed"]);
    }
}

#[test]
fn what_is_no_listed_origins_preflight_is_authorized_like_any_request() {
    let second_site = "[[site]]\nhosts = 'b.example.test'\nbackend = 'http://127.0.0.1:9'";
    let decider = Decider::of(site(&cors(second_site)));
    assert_eq!(decider.verdict(&preflight("/_api/web", PAGE)), PASS);
    for request in [
        preflight("/_api/web", OTHER_PAGE),
        preflight("/_api/web", "null"),
        preflight("/_api/web", PAGE).header("Origin", OTHER_PAGE),
        preflight("/_api/web", PAGE).host("b.example.test"),
        Message { method: "GET".into(), ..preflight("/_api/web", PAGE) },
        from_page(request("OPTIONS", "/_api/web")),
    ] {
        assert_eq!(decider.verdict(&request), NO_TOKEN, "{request:?}");
    }
}

#[test]
fn a_page_can_read_every_answer_and_refusal() {
    let limits = format!("[[app]]\nid = '{OTHER_APP}'\nrate = '1/h'\n[limits]\nbody = '1KiB'");
    let server = TestServer::serving(Config { rest: &limits, ..site(&cors(&routes("/hr access = 'deny'"))) });
    let token = app_token();
    let limited = app(OTHER_APP).signed();
    for (request, verdict) in [
        (api(&token), OK),
        (request("POST", "/_api/web").bearer(&token).body("data"), OK),
        (get("/_api/web"), NO_TOKEN),
        (api("junk"), "401 malformed_token"),
        (get("/hr/_api/web").bearer(&token), PATH),
        (get("/a/../_api/web").bearer(&token), BAD),
        (api(&token).bearer(&token), BAD),
        (request("POST", "/_api/web").bearer(&token).body("a".repeat(2000)), "413 too_large"),
        (api(&limited), OK),
        (api(&limited), "429 rate_limited"),
    ] {
        assert_readable(&server.call(&from_page(request)), verdict);
    }
    server.backend.answer(|_, _| None);
    assert_readable(&server.call(&from_page(api(&token))), "502 backend_unreachable");
}

#[test]
fn a_page_can_read_that_the_backend_was_silent() {
    let server = TestServer::serving(Config { rest: "[limits]\nbackend_timeout = '1s'", ..site(&cors("")) });
    server.backend.answer(|_, _| {
        std::thread::sleep(TIMEOUT);
        None
    });
    assert_readable(&server.call(&from_page(api(&app_token()))), "504 backend_timeout");
}

#[test]
fn a_backend_keeps_its_lists_and_cannot_widen_the_sites() {
    let server = TestServer::serving(site(&cors("")));
    server.backend.answer(|_, _| {
        let open =
            response(200).header(ALLOW_ORIGIN, "*").header(ALLOW_ORIGIN, OTHER_PAGE).header(ALLOW_CREDENTIALS, "true");
        Some(open.header("Vary", "Accept").header("Vary", "Cookie").header(EXPOSE_HEADERS, "ETag"))
    });
    let reply = server.call(&from_page(api(&app_token())));
    assert_eq!(reply.all(ALLOW_ORIGIN), [PAGE]);
    assert_eq!(reply.get(ALLOW_CREDENTIALS), None);
    assert_eq!(reply.all("Vary"), ["Accept, Cookie, Origin"]);
    assert_eq!(reply.all(EXPOSE_HEADERS), [format!("ETag, {EXPOSED}")]);
    for request in [api(&app_token()), api(&app_token()).header("Origin", OTHER_PAGE)] {
        let reply = server.call(&request);
        assert_eq!([ALLOW_ORIGIN, ALLOW_CREDENTIALS].map(|name| reply.get(name)), [None, None]);
        assert_eq!(reply.all("Vary"), ["Accept, Cookie, Origin"]);
    }
    assert_eq!(server.call(&get("/_api/web")).all("Vary"), ["Origin"]);

    server.reload(Config::default());
    let reply = server.call(&from_page(api(&app_token())));
    assert_eq!(reply.all(ALLOW_ORIGIN), ["*", OTHER_PAGE]);
    assert_eq!(reply.all("Vary"), ["Accept", "Cookie"]);
}

#[test]
fn origins_are_read_as_browsers_send_them_and_credentials_are_a_choice() {
    let origins = "['HTTPS://Spa.Example.Test:443/', 'http://localhost:3000', 'http://[0:0::1]:80']";
    let server =
        TestServer::serving(site(&format!("[site.cors]\norigins = {origins}\ncredentials = true\nmax_age = '1h'")));
    for origin in [PAGE, "http://localhost:3000", "http://[::1]"] {
        let answer = server.call(&preflight("/_api/web", origin));
        assert_eq!(answer.get("Access-Control-Max-Age"), Some("3600"));
        for reply in [answer, server.call(&api(&app_token()).header("Origin", origin))] {
            assert_eq!(reply.all(ALLOW_ORIGIN), [origin]);
            assert_eq!(reply.all(ALLOW_CREDENTIALS), ["true"]);
        }
    }
    let reply = server.call(&preflight("/_api/web", "http://localhost"));
    assert_eq!([ALLOW_ORIGIN, ALLOW_CREDENTIALS].map(|name| reply.get(name)), [None, None]);
}

#[test]
fn check_names_what_is_no_origin() {
    let server = TestServer::new();
    for (origins, words) in [
        ("'*'", "wildcard"),
        ("'https://*.example.test'", "wildcard"),
        ("'null'", "sandboxed"),
        ("'spa.example.test'", "https://"),
        ("'https://spa.example.test/app'", "no path"),
        ("'https://spa.example.test#a'", "no path"),
        ("'https://jane@spa.example.test'", "user name"),
        ("'https://bücher.example.test'", "xn--"),
        ("[]", "needs `origins`"),
    ] {
        assert_reports(&server, &server.toml(site(&format!("[site.cors]\norigins = {origins} #!"))), "error", &[words]);
    }
    let forward_auth = "[forward_auth]\nlisten = 'http://127.0.0.1:0'\nstyle = 'nginx'";
    let text = server.toml(Config { rest: forward_auth, ..site(&format!("[site.cors] #!\norigins = '{PAGE}'")) });
    assert_reports(&server, &text, "error", &["beside [forward_auth]"]);
}
