//! Each key of a route.

use super::*;
use crate::validator::identity::pattern::AllowedUsers;
use crate::validator::policy::ids::Ids;
use crate::validator::policy::route::BatchRule;
use crate::validator::token::test_tokens::{APP, OTHER_APP, actor, at_realm, outer};

fn ids(ids: &[&str]) -> Option<Arc<Ids>> {
    Some(Arc::new(ids.iter().map(|id| (*id).into()).collect()))
}

fn apps(apps: &[&str]) -> RouteConstraints {
    RouteConstraints { apps: ids(apps), ..RouteConstraints::default() }
}

fn methods(methods: &[&str]) -> RouteConstraints {
    let methods = methods.iter().map(|method| method.to_string()).collect();
    RouteConstraints { methods: Some(Arc::new(methods)), ..RouteConstraints::default() }
}

#[test]
fn access_goes_by_the_longest_prefix_of_whole_segments() {
    let gate = TestGate::new([
        route("/dav", Access::Token),
        route("/dav/closed/", Access::Deny),
        route("/dav/closed/open", Access::Endpoints),
        route("/dav/closed/logo", Access::Public),
        route("/images", Access::Public),
        route("/images/_api/ping", Access::Public),
    ]);
    assert_paths(
        &gate,
        &[
            ("/a/b/_api/web", OK, NO_TOKEN),
            ("/a/_vti_bin/client.svc", OK, NO_TOKEN),
            ("/_vti_bin/ListData.svc/Tasks", OK, NO_TOKEN),
            ("/_vti_bin/sites.asmx", OK, NO_TOKEN),
            ("/_vti_bin/lists.asmx", PATH, NO_TOKEN),
            ("/page.aspx/_api/web", PATH, NO_TOKEN),
            ("/a?/_api/web", PATH, NO_TOKEN),
            ("/dav/a.docx", OK, NO_TOKEN),
            ("/dav2/a.docx", PATH, NO_TOKEN),
            ("/dav/closed", PATH, NO_TOKEN),
            ("/dav/closed/_api/web", PATH, NO_TOKEN),
            ("/dav/closed/open/_api/web", OK, NO_TOKEN),
            ("/dav/closed/logo/a.png", PASS, PASS),
            ("/dav/closed/logo/_api/web", PATH, NO_TOKEN),
            ("/images/a.png", PASS, PASS),
            ("/images/_api/web", OK, NO_TOKEN),
            ("/images/_vti_bin/client.svc/ping", PASS, PASS),
        ],
    );
}

#[test]
fn a_service_route_holds_under_every_web() {
    let gate = TestGate::new([
        route("/", Access::Token),
        route("/closed", Access::Deny),
        constrained("/nobody", apps(&[])),
        route("/_api/search", Access::Deny),
        constrained("/_api/lists", methods(&["GET"])),
        route("/_vti_bin", Access::Public),
        route("/_layouts/15/images", Access::Public),
    ]);
    assert_paths(
        &gate,
        &[
            ("/_api/search/query", PATH, NO_TOKEN),
            ("/a/b/_vti_bin/client.svc/search", PATH, NO_TOKEN),
            ("/a/_api/web/search", OK, NO_TOKEN),
            ("/a/_vti_bin/other.asmx", PASS, PASS),
            ("/a/_layouts/15/images/a.png", PASS, PASS),
            ("/a.aspx/_layouts/15/images/a.png", OK, NO_TOKEN),
            ("/closed/_layouts/15/images/a.png", PATH, NO_TOKEN),
            ("/closed/_api/lists", PATH, NO_TOKEN),
            ("/nobody/_api/lists", NOT_APP, NO_TOKEN),
        ],
    );
}

#[test]
fn every_spelling_meets_the_same_rule_or_is_refused() {
    let gate = TestGate::new([
        route("/", Access::Token),
        route("/sites/Économie", Access::Deny),
        route("/οδος", Access::Deny),
        route("/kb/_api/site", Access::Deny),
    ]);
    for path in [
        "/SITES/%C3%A9CONOMIE/_api",
        "//sites///%c3%89conomie",
        "/%73ites/économie/",
        "/ΟΔΟΣ/a",
        "/οδοσ/a",
        "/kb/_API/Site/id",
        "/kb/%5Fvti_bin//Client.svc/site",
    ] {
        assert_paths(&gate, &[(path, PATH, NO_TOKEN)]);
    }
    for path in [
        "/a/../sites/économie",
        "/sites/%2e/économie",
        "/sites%2Féconomie",
        "/sites\\économie",
        "/sites/économie./a",
        "/sites/économie%20/a",
        "/sites/économie;a/b",
        "/sites/économie::$INDEX_ALLOCATION/a",
        "/sites/(S(a))/économie",
        "/sites/%u00e9conomie",
        "/%2573ites/économie",
        "/sites/e\u{301}conomie",
        "/\u{212a}b/_api/site",
        "/kb/_api/site%2Fid",
    ] {
        assert_paths(&gate, &[(path, BAD, BAD)]);
    }
}

#[test]
fn each_key_is_inherited_until_a_longer_route_sets_it() {
    let parent = RouteConstraints {
        from: Some(Arc::new(networks("10.0.0.0/8"))),
        apps: ids(&[APP]),
        users: Some(Arc::new(AllowedUsers::new(["*@a.test"]))),
        scopes: ids(&["x", "y"]),
        batch: Some(BatchRule::Refuse),
        ..methods(&["GET"])
    };
    let child = RouteConstraints {
        from: Some(Arc::new(networks("::1/128"))),
        apps: ids(&[OTHER_APP]),
        users: Some(Arc::new(AllowedUsers::new(["*@c.test"]))),
        scopes: ids(&["z"]),
        batch: Some(BatchRule::Allow),
        ..methods(&["PUT"])
    };
    let gate = TestGate::new([constrained("/a", parent), route("/a/b", Access::Token), constrained("/a/b/c", child)]);
    let token = |id: &str, user: &str, scopes: &str| {
        let actor = actor().with("nameid", at_realm(id)).with("scp", scopes).signed();
        outer(&actor).with("iss", at_realm(id)).with("nameid", user).unsigned()
    };
    let good = token(APP, "jane@a.test", "w y");
    for (client, method, tail, token, verdict) in [
        ("10.1.2.3", "GET", "web", &good, OK),
        ("127.0.0.1", "GET", "web", &good, NETWORK),
        ("10.1.2.3", "HEAD", "web", &good, METHOD),
        ("10.1.2.3", "GET", "$batch", &good, PATH),
        ("10.1.2.3", "GET", "web", &token(OTHER_APP, "jane@a.test", "y"), NOT_APP),
        ("10.1.2.3", "GET", "web", &token(APP, "jane@c.test", "y"), NOT_USER),
        ("10.1.2.3", "GET", "web", &actor().with("scp", "y").signed(), NOT_USER),
        ("10.1.2.3", "GET", "web", &token(APP, "jane@a.test", "xy z"), SCOPE),
        (
            "10.1.2.3",
            "GET",
            "web",
            &outer(&app_token()).with("nameid", "jane@a.test").with("scp", "x").unsigned(),
            SCOPE,
        ),
    ] {
        let request = request(method, &format!("/a/b/_api/{tail}")).bearer(token);
        assert_eq!(gate.verdict_from(client, &request), verdict);
    }
    let below = request("PUT", "/a/b/c/_api/$batch").bearer(&token(OTHER_APP, "kim@c.test", "z"));
    assert_eq!([gate.verdict_from("::1", &below), gate.verdict_from("10.1.2.3", &below)], [OK, NETWORK]);
}

#[test]
fn a_forwarded_address_counts_only_from_a_trusted_proxy() {
    let from = RouteConstraints { from: Some(Arc::new(networks("10.0.0.0/8"))), ..RouteConstraints::default() };
    let gate = TestGate::new([RouteSpec { access: Some(Access::Public), ..constrained("/", from) }]);
    let via = |peer, chain| gate.verdict_from(peer, &get("/").header("X-Forwarded-For", chain));
    assert_eq!([via(PROXY, "10.0.0.1"), via(PROXY, "::ffff:10.0.0.1")], [PASS; 2]);
    for (peer, chain) in [("127.0.0.2", "10.0.0.1"), (PROXY, "10.0.0.1,  192.0.2.1"), (PROXY, "unknown")] {
        assert_eq!(via(peer, chain), NETWORK, "{chain}");
    }
}

#[test]
fn each_override_is_authorized_as_its_method() {
    let gate = TestGate::new([constrained("/", methods(&["GET", "POST"]))]);
    let token = app_token();
    for name in ["X-HTTP-Method", "x-http-method-override", "X-Method-Override", "X_HTTP_METHOD", "X.Method.Override"] {
        let with = |method, value| {
            gate.verdict(&request(method, "/_api/web").bearer(&token).header(name, "GET").header(name, value))
        };
        assert_eq!(with("POST", "get"), OK);
        assert_eq!([with("POST", "delete"), with("GET", "GET, MERGE"), with("DELETE", "GET")], [METHOD; 3], "{name}");
    }
}

#[test]
fn batch_false_refuses_what_reaches_past_a_path() {
    let gate = TestGate::new([constrained(
        "/a",
        RouteConstraints { batch: Some(BatchRule::Refuse), ..RouteConstraints::default() },
    )]);
    for tail in [
        "_api/$batch",
        "_api/%24BATCH/",
        "_api/%2524batch",
        "_vti_bin/listdata.svc/$batch",
        "_vti_bin/client.svc/ProcessQuery",
        "_api/processquery",
        "_api/SP.AppContextSite(@target)/web?@target='/b'",
    ] {
        assert_paths(&gate, &[(&format!("/a/{tail}"), PATH, NO_TOKEN), (&format!("/b/{tail}"), OK, NO_TOKEN)]);
    }
}

#[test]
fn a_destination_is_a_second_path() {
    let gate = TestGate::new([
        route("/dav", Access::Token),
        route("/dav/closed", Access::Deny),
        constrained("/dav/theirs", apps(&[])),
        constrained("/dav/old", methods(&["GET"])),
        route("/open", Access::Public),
    ]);
    let to = |from, destination: &str| {
        gate.verdict(&request("MOVE", from).bearer(&app_token()).header("Destination", destination))
    };
    for (destination, verdict) in [
        ("https://SP.example.test/dav/b", OK),
        ("/dav/b", OK),
        ("http://sp.example.test/DAV/%63losed/b", PATH),
        ("/elsewhere/b", PATH),
        ("/dav/theirs/b", NOT_APP),
        ("/dav/old/b", METHOD),
        ("/dav/b/../closed", BAD),
        ("closed/b", BAD),
        ("//sp.example.test/dav/closed", BAD),
        ("http://other.example.test/dav/b", BAD),
    ] {
        assert_eq!(to("/dav/a", destination), verdict, "{destination}");
    }
    assert_eq!([to("/open/a", "/open/b"), to("/open/a", "/dav/b")], [PASS, PATH]);
}
