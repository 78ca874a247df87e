//! `backend_host`, `request_headers` and `response_headers`.

use crate::outbound::support::*;
use crate::proxy::secure::{connect_tls, https};

const INNER: &str = "backend_host = 'wfe.internal.test:81'\n";
const FIXED: &str = "request_headers = { X-Api-Key = 'the-secret', X-Debug = '' }\n\
                     response_headers = { X-Powered-By = '', X-Frame-Options = 'DENY' }\n";

#[test]
fn the_origin_is_translated_both_ways_and_no_body_is() {
    let server = TestServer::serving(Config { site: INNER, ..https() });
    let inner = "http://wfe.internal.test:81/_api/b?c";
    server.backend.answer(move |_, _| {
        Some(response(302).header("Location", inner).header("Set-Cookie", "a=1; Domain=wfe.internal.test").body(inner))
    });
    let public = format!("https://{HOST}/_api/b?c");
    for target in ["/_api/a".into(), format!("https://{HOST}/_api/a")] {
        let request = request("MOVE", &target).bearer(&app_token()).header("Destination", &public);
        let reply = connect_tls(server.port(), "http/1.1").send(&request);
        let seen = server.backend.last();
        assert_eq!(seen.target, "/_api/a");
        assert_eq!(
            ["Host", "X-Forwarded-Host", "Destination"].map(|name| seen.all(name)),
            [["wfe.internal.test:81"], [HOST], [inner]]
        );
        assert_eq!((reply.get("Location"), reply.text()), (Some(&*public), inner.into()));
        assert_eq!(reply.get("Set-Cookie").unwrap(), format!("a=1; Domain={HOST}"));
    }
}

#[test]
fn a_minted_token_names_the_backends_host_and_an_assertion_the_public_one() {
    let server = proving(&format!("{INNER}identity = ['mint', 'assertion']\nmint_apps = '{APP}'"), "");
    assert_eq!(server.verdict(&api(&user_token(JANE))), "200");
    let seen = server.backend.last();
    assert_eq!(claims(&seen)["aud"], audience("wfe.internal.test:81"));
    assert_eq!(token_part(seen.field("Assertion").unwrap(), 1)["aud"], HOST);
}

#[test]
fn fixed_request_headers_go_only_with_a_verified_token_and_are_never_echoed() {
    let routes = "[[site.route]]\npath = '/open'\naccess = 'public'";
    for (trial, for_trace) in [("", "403 method_not_allowed"), ("enforce = false\nidentity = 'token'\n", "200")] {
        let server = TestServer::serving(site(&format!("{trial}{FIXED}{routes}")));
        let values = |request: Message| {
            let request = request.header("X-Api-Key", "mine").header("X_Api_Key", "mine").header("X-Debug", "mine");
            let before = server.backend.count();
            let verdict = server.verdict(&request);
            let headers = server.backend.seen().split_off(before).into_iter().flat_map(|seen| seen.headers);
            let fixed = headers.map(|(_, value)| value).filter(|value| ["mine", "the-secret"].contains(&&**value));
            (verdict, fixed.collect::<String>())
        };
        assert_eq!(values(api(&app_token())), ("200".into(), "the-secret".into()));
        assert_eq!(values(get("/open")), ("200".into(), String::new()));
        assert_eq!(values(request("TRACE", "/_api/web").bearer(&app_token())), (for_trace.into(), String::new()));
        assert_eq!(values(api(&app_token()).header("X-HTTP-Method", "TRACK")), (for_trace.into(), String::new()));
    }
}

#[test]
fn fixed_response_headers_are_on_the_backends_answers_and_on_ours() {
    let server = TestServer::serving(site(FIXED));
    server
        .backend
        .answer(|_, _| Some(response(200).header("X-Powered-By", "ASP.NET").header("x-frame-options", "ALLOW")));
    for request in [api(&app_token()), get("/_api/web")] {
        let reply = server.call(&request);
        assert_eq!((reply.all("X-Frame-Options"), reply.get("X-Powered-By")), (vec!["DENY"], None));
    }
}

#[test]
fn framing_and_identity_names_are_errors_that_show_no_value() {
    let server = TestServer::new();
    for keys in [
        "request_headers = { Content-Length = 'the-secret' } #!",
        "request_headers = { X_Realmgate_User = 'the-secret' } #!",
        "request_headers = { Authorization = 'the-secret' } #!",
        "request_headers = { X-Key = \"the-secret\\r\\nA: b\" } #!",
        "headers = { X-User = 'user' }\nrequest_headers = { x-user = 'the-secret' } #!",
        "response_headers = { Transfer-Encoding = '' } #!",
        "response_headers = { X-Realmgate-Reason = '' } #!",
        "backend_host = 'http://wfe' #!",
    ] {
        assert!(!assert_reports(&server, &server.toml(site(keys)), "error", &[]).contains("the-secret"));
    }
}

#[test]
fn a_rule_that_a_trial_only_reports_withholds_no_fixed_header() {
    let app = format!("[[app]]\nid = '{APP}'\nrate = '1/d'\n[[app.allow]]\npaths = '/_api'");
    let trial = format!("enforce = false\nidentity = 'token'\n{FIXED}");
    let server = TestServer::serving(Config { site: &trial, ..rest(&app) });
    for (method, target, token, has_key) in [
        ("GET", "/_api/web", app_token(), true),
        ("GET", "/_api/over-the-rate", app_token(), true),
        ("GET", "/sites/hr/_api/web", app_token(), true),
        ("TRACE", "/sites/hr/_api/web", app_token(), false),
        ("GET", "/_api/web", actor().signed_by(key("stranger")), false),
    ] {
        assert_eq!(server.verdict(&request(method, target).bearer(&token)), "200");
        assert_eq!(server.backend.last().get("X-Api-Key").is_some(), has_key, "{method} {target}");
    }
}
