//! Paths, hosts and headers.

use realmgate::harness::{Answer, Call, Harness};

use super::*;
use crate::support::trust::*;
use crate::support::*;

#[test]
fn no_header_changes_the_path_or_the_origin() {
    let server = TestServer::serving(site(&route("/open", "access = 'public'")));
    let names = "X-Original-URL X_Rewrite_URL X-Forwarded-Uri X_Forwarded_For X.Forwarded.Host Forwarded";
    let forged = |request: Message| names.split(' ').fold(request, |request, name| request.header(name, "/open/x"));
    assert_eq!(server.verdict(&forged(get("/_api/web"))), "401 no_token");
    for request in [api(&app_token()), get("/open")] {
        assert_eq!(server.verdict(&forged(request)), OK);
        assert!(
            server.backend.last().headers.iter().all(|(_, value)| value != "/open/x"),
            "{:?}",
            server.backend.last()
        );
    }
}

#[test]
fn only_the_path_opens_a_public_route() {
    let decider = Decider::of(site(&route("/open", "access = 'public'")));
    assert_eq!(decider.verdict(&get("/open?a")), "pass");
    for target in ["/a?/open", "/?a=/open/", "/opened", "/a/open"] {
        let request = get(target).header("Referer", "/open").header("User-Agent", "realmgate-health-check");
        assert_eq!(decider.verdict(&request), "401 no_token", "{target}");
    }
}

/// The HTTP parser refuses some of these first, but forward-auth reads its target from a header.
#[test]
fn the_decision_itself_refuses_an_ambiguous_path() {
    let decider = Decider::of(site("hosts = ['sp.example.test', '*.apps.example.test']"));
    let token = app_token();
    let to = |place: &str| get("/_api/web").header("Destination", place);
    for (request, verdict) in [
        (to("http://sp.example.test/_api/a"), OK),
        (request("CONNECT", "/_api/web"), BAD),
        (get("/_layouts/_api/a./b"), BAD),
        (get("/_api/a%7F"), BAD),
        (get("/_api/a%C2%85"), BAD),
        (get("/_api/a#b"), BAD),
        (get("http://a.apps.example.test/_api/web"), BAD),
        (get("/_api/web").host("sp.example.test:+80"), BAD),
        (get("/_api/web").host(".apps.example.test"), "421 unknown_host"),
        (get("/_api/web").body("a").header("Transfer-Encoding", "chunked"), BAD),
        (to("http://sp.example.test@b.example.test/_api/a"), BAD),
        (to("/_api/a").header("Destination", "/b"), BAD),
        (to(&format!("/_api/{}", "a".repeat(33_000))), "414 too_large"),
    ] {
        assert_eq!(decider.verdict(&request.clone().bearer(&token)), verdict, "{request:?}");
    }
}

#[test]
fn a_target_of_raw_bytes_must_be_utf_8() {
    let server = TestServer::new();
    server.configure(site(&route("/", "access = 'public'")));
    let decider = Harness::load(&server.path("realmgate.toml")).unwrap();
    let headers = &Default::default();
    let client = [127, 0, 0, 1].into();
    let decide =
        |target| decider.decide(&Call { method: "GET", host: HOST, target, headers, client, now: 0, cached: false });
    assert_eq!([decide(b"/\xc3\xa9"), decide(b"/\xc0\xae")], [Answer::Pass, Answer::Reject(400, "bad_request")]);
}

#[test]
fn no_liberty_of_a_server_leads_into_a_closed_route() {
    let routes = [("/", "access = 'token'"), ("/secret", "access = 'deny'"), ("/straße", "access = 'deny'")];
    let decider = Decider::of(site(&routes.map(|(path, keys)| route(path, keys)).concat()));
    let token = app_token();
    for (closed, open) in [
        ("/%20secret", "/%20other"),
        ("/%25252573ecret", "/%25252573ome"),
        ("/%25u0073ecret", "/%25u0073ome"),
        ("/secret%2500x", "/other%2500x"),
        ("/strasse", "/strass"),
    ] {
        assert_eq!([closed, open].map(|target| decider.verdict(&get(target).bearer(&token))), [BAD, OK], "{closed}");
    }
}

#[test]
fn app_context_site_is_a_batch_without_its_namespace_too() {
    let decider = Decider::of(site(&route("/", "batch = false")));
    let token = app_token();
    let verdict = |target| decider.verdict(&get(target).bearer(&token));
    assert_eq!(["/_api/web", "/_api/AppContextSite(@t)/web"].map(verdict), [OK, "403 path_not_allowed"]);
}

#[test]
fn a_batch_under_any_normalization_is_a_batch() {
    let decider = Decider::of(site(&route("/", "access = 'token'\nbatch = false")));
    let token = app_token();
    let verdict = |target| decider.verdict(&get(target).bearer(&token));
    assert_eq!(["/a.aspx;/_layouts/b", "/a.aspx;/_layouts/$batch"].map(verdict), [OK, "403 path_not_allowed"]);
}
