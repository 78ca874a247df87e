//! `[[app.allow]]`, and an app's own trial.

use super::support::*;

#[test]
fn an_app_with_entries_must_match_one_whole() {
    let entries = "[[app.allow]]\npaths = ['/sites/drop', '/_api']\nmethods = ['POST', 'MOVE']\n[[app.allow]]\npaths = '/sites/old'\ncsom = true";
    let routes =
        "[[site.route]]\npath = '/'\naccess = 'backend'\n[[site.route]]\npath = '/sites/hr/secret'\naccess = 'deny'";
    let server = TestServer::serving(Config { site: routes, ..rest(&(reader("") + entries)) });
    for (line, verdict) in [
        ("GET /SITES/hr/team/_api/web", OK),
        ("GET /sites/h%72/_api/web", OK),
        ("POST /sites/drop/_api/web", OK),
        ("GET /sites/hr/_api/web/GetFileByServerRelativeUrl('/sites/hr/ProcessQueryGuide.docx')/$value", OK),
        ("GET /sites/hr/_api/web/a('b')/SP.AppContextSite(@t)/web", NO_PATH),
        ("GET /sites/hr/_api/ProcessQuery2", NO_PATH),
        ("POST /_vti_bin/client.svc/web", OK),
        ("POST /sites/old/_vti_bin/client.svc/ProcessQuery", OK),
        ("POST /sites/hr/_api/web", NO_METHOD),
        ("GET /sites/drop/_api/web", NO_METHOD),
        ("GET /sites/hr2/_api/web", NO_PATH),
        ("POST /sites/board/_api/web", NO_PATH),
        ("GET /sites/hr/secret/_api/web", NO_PATH),
        ("GET /sites/hr/_api/SP.AppContextSite(@t)/web", NO_PATH),
        ("GET /sites/hr/_api/sp.app%EF%BD%83ontextsite(@t)/web", NO_PATH),
        ("POST /sites/drop/_vti_bin/client.svc/ProcessQuery", NO_PATH),
    ] {
        assert_eq!(server.verdict(&call_of(line)), verdict, "{line}");
    }
    assert_eq!(server.verdict(&call_of("GET /sites/hr/_api/web").header("X-HTTP-Method", "DELETE")), NO_METHOD);
    for (destination, verdict) in [("/_api/b", OK), ("/sites/hr/_api/b", NO_METHOD), ("/sites/board/_api/b", NO_PATH)] {
        assert_eq!(server.verdict(&call_of("MOVE /sites/drop/_api/a").header("Destination", destination)), verdict);
    }
    assert_eq!(server.verdict(&request("DELETE", "/sites/board/_api/web").bearer(&other_app_token())), OK);
    assert_eq!(server.verdict(&request("POST", CSOM)), OK);
}

#[test]
fn an_entry_holds_at_its_hosts_and_an_empty_list_allows_nothing() {
    let apps =
        format!("[[app]]\nid = '{APP}'\n[[app.allow]]\nhosts = '*.apps.test'\n[[app]]\nid = '{OTHER_APP}'\nallow = []");
    let server = TestServer::serving(Config { site: &format!("hosts = ['{HOST}', '*.apps.test']"), ..rest(&apps) });
    let at = |host| api(&actor().with("aud", audience(host)).signed()).host(host);
    assert_eq!(
        [at("a.apps.test"), at(HOST), api(&other_app_token())].map(|call| server.verdict(&call)),
        [OK, NO_PATH, NO_PATH]
    );
}

#[test]
fn an_entry_with_methods_covers_no_websocket() {
    let site = "[[site.route]]\npath = '/'\nwebsocket = true";
    let server = TestServer::serving(Config { site, ..rest(&(reader("") + "[[app.allow]]\npaths = '/sites/live'")) });
    let upgrade = |line| call_of(line).header("Connection", "Upgrade").header("Upgrade", "websocket");
    assert_eq!(recorded(&server, &upgrade("GET /sites/hr/_api/live")).0, NO_METHOD);
    assert_eq!(recorded(&server, &upgrade("GET /sites/live/_api/live")).1["websocket"], true);
}

#[test]
fn explain_shows_the_nearest_entry() {
    let server = TestServer::new();
    server.configure(rest(&(reader("") + "[[app.allow]]\npaths = '/teams/a'\nmethods = 'PUT'")));
    for (path, words) in [
        ("/teams/b", ["/teams/a", "other `paths`"]),
        ("/teams/a", ["/teams/a", "lacks GET"]),
        ("/sites/b", ["/sites/hr", "line"]),
    ] {
        let output = server.run(&["explain", "--url", &format!("https://{HOST}{path}/_api/web"), &app_token()]);
        assert!(output.code == 1 && words.iter().all(|word| output.out.contains(word)), "{output:?}");
    }
}

#[test]
fn an_apps_trial_reports_its_own_rules_and_lifts_no_other() {
    let issuer = issuer_with("certificates = ['issuer.cer']\nusers = ['*@example.test']");
    let apps = reader("enforce = false\nusers = 'jane@*'\nrate = '100/d'") + "[block]\nusers = 'lee@*'";
    let site = "[[site.route]]\npath = '/sites/board'\naccess = 'deny'";
    let server = TestServer::serving(Config { site, issuer: &issuer, ..rest(&apps) });
    let by = |user: &str, web: &str| get(&format!("/sites/{web}/_api/web")).bearer(&user_token(user));
    for (call, verdict, decision, reason) in [
        (by("jane@example.test", "hr"), OK, "allowed", Value::Null),
        (by("kim@example.test", "hr"), OK, "observed", json!("user_not_allowed")),
        (call_of("GET /sites/hr/_api/web"), OK, "observed", json!("user_not_allowed")),
        (by("jane@example.test", "other"), OK, "observed", json!("path_not_allowed")),
        (by("kim@example.test", "board"), NO_PATH, "refused", json!("path_not_allowed")),
        (by("kim@other.test", "hr"), "403 user_not_allowed", "refused", json!("user_not_allowed")),
        (by("lee@example.test", "hr"), "401 blocked", "refused", json!("blocked")),
    ] {
        let (seen, record) = recorded(&server, &call);
        assert_eq!((seen.as_str(), &record["decision"], &record["reason"]), (verdict, &json!(decision), &reason));
    }
    assert_eq!(server.backend.last().field("user"), Some("jane@example.test"));
}
