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
fn a_public_route_forwards_no_credential_and_no_identity() {
    let server = TestServer::serving(site(&routes("/images access = 'public'")));
    assert_eq!(
        server.verdict(&get("/images/a.png").bearer(&user_token("jane")).header("X-Realmgate-User", "root")),
        OK
    );
    let seen = server.backend.last();
    assert_eq!([seen.get("Authorization"), seen.field("User"), seen.field("App")], [None; 3]);
}
