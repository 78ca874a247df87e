//! Each key of a route, cold and cached.

use super::*;

fn decider(lines: &str) -> Decider {
    Decider::of(site(&routes(lines)))
}

/// Each path with its verdict for an app's token, and for no token.
#[track_caller]
fn assert_paths(decider: &Decider, table: &[(&str, &str, &str)]) {
    let token = app_token();
    for (path, with, without) in table {
        assert_eq!(
            [decider.verdict(&get(path).bearer(&token)), decider.verdict(&get(path))],
            [*with, *without],
            "{path}"
        );
    }
}

#[test]
fn access_goes_by_the_longest_prefix_of_whole_segments() {
    let decider = decider(
        "/dav access = 'token'
        /dav/closed/ access = 'deny'
        /dav/closed/open access = 'endpoints'
        /dav/closed/logo access = 'public'
        /images access = 'public'
        /images/_api/ping access = 'public'",
    );
    assert_paths(
        &decider,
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
    let decider = decider(
        "/ access = 'token'
        /closed access = 'deny'
        /nobody apps = []
        /_api/search access = 'deny'
        /_api/lists methods = 'GET'
        /_vti_bin access = 'public'
        /_layouts/15/images access = 'public'",
    );
    assert_paths(
        &decider,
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
    let decider = decider(
        "/ access = 'token'\n/sites/Économie access = 'deny'\n/οδος access = 'deny'\n/kb/_api/site access = 'deny'",
    );
    for path in [
        "/SITES/%C3%A9CONOMIE/_api",
        "//sites///%c3%89conomie",
        "/%73ites/économie/",
        "/ΟΔΟΣ/a",
        "/οδοσ/a",
        "/kb/_API/Site/id",
        "/kb/%5Fvti_bin//Client.svc/site",
    ] {
        assert_paths(&decider, &[(path, PATH, NO_TOKEN)]);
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
        assert_paths(&decider, &[(path, BAD, BAD)]);
    }
}

#[test]
fn each_key_is_inherited_until_a_longer_route_sets_it() {
    let decider = decider(&format!(
        "/a from = '10.0.0.0/8'; methods = 'get'; apps = '{{{}}}'; users = '*@a.test'; scopes = ['x', 'y']; batch = false
        /a/b access = 'token'
        /a/b/c from = '::1'; methods = 'PUT'; apps = '{OTHER_APP}'; users = '*@c.test'; scopes = 'z'; batch = true",
        APP.to_uppercase()
    ));
    let token = |id: &str, user: &str, scopes: &str| {
        outer(&app(id).with("scp", scopes).signed()).with("iss", at_realm(id)).with("nameid", user).unsigned()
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
        assert_eq!(decider.verdict_from(client, &request), verdict);
    }
    let below = request("PUT", "/a/b/c/_api/$batch").bearer(&token(OTHER_APP, "kim@c.test", "z"));
    assert_eq!([decider.verdict_from("::1", &below), decider.verdict_from("10.1.2.3", &below)], [OK, NETWORK]);
}

#[test]
fn a_forwarded_address_counts_only_from_a_trusted_proxy() {
    let route = routes("/ access = 'public'; from = '10.0.0.0/8'");
    let decider = Decider::of(Config { top: "trusted_proxies = '127.0.0.1'", site: &route, ..Config::default() });
    let via = |peer, chain| decider.verdict_from(peer, &get("/").header("X-Forwarded-For", chain));
    assert_eq!([via("127.0.0.1", "10.0.0.1"), via("127.0.0.1", "::ffff:10.0.0.1")], [PASS; 2]);
    for (peer, chain) in [("127.0.0.2", "10.0.0.1"), ("127.0.0.1", "10.0.0.1, 192.0.2.1"), ("127.0.0.1", "unknown")] {
        assert_eq!(via(peer, chain), NETWORK, "{chain}");
    }
}

#[test]
fn each_override_is_authorized_as_its_method() {
    let decider = decider("/ methods = ['GET', 'POST']");
    let token = app_token();
    for name in ["X-HTTP-Method", "x-http-method-override", "X-Method-Override", "X_HTTP_METHOD", "X.Method.Override"] {
        let with = |method, value| {
            decider.verdict(&request(method, "/_api/web").bearer(&token).header(name, "GET").header(name, value))
        };
        assert_eq!(with("POST", "get"), OK);
        assert_eq!([with("POST", "delete"), with("GET", "GET, MERGE"), with("DELETE", "GET")], [METHOD; 3], "{name}");
    }
}

#[test]
fn batch_false_refuses_what_reaches_past_a_path() {
    let decider = decider("/a batch = false");
    for tail in [
        "_api/$batch",
        "_api/%24BATCH/",
        "_api/%2524batch",
        "_vti_bin/listdata.svc/$batch",
        "_vti_bin/client.svc/ProcessQuery",
        "_api/processquery",
        "_api/SP.AppContextSite(@target)/web?@target='/b'",
    ] {
        assert_paths(&decider, &[(&format!("/a/{tail}"), PATH, NO_TOKEN), (&format!("/b/{tail}"), OK, NO_TOKEN)]);
    }
}

#[test]
fn a_destination_is_a_second_path() {
    let decider = decider(
        "/dav access = 'token'\n/dav/closed access = 'deny'\n/dav/theirs apps = []\n/dav/old methods = 'GET'\n/open access = 'public'",
    );
    let to = |from, destination: &str| {
        decider.verdict(&request("MOVE", from).bearer(&app_token()).header("Destination", destination))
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

#[test]
fn a_public_route_forwards_no_credential_and_no_identity() {
    let server = TestServer::serving(site(&routes("/images access = 'public'")));
    assert_eq!(
        server.verdict(&get("/images/a.png").bearer(&user_token("jane")).header("X-Realmgate-User", "root")),
        OK
    );
    let seen = server.backend.last();
    assert_eq!([seen.get("Authorization"), seen.field("User"), seen.field("App")], [None; 3]);
}
