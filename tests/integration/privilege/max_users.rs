//! `max_users` stops an app that walks through the directory.

use super::support::*;

const TOO_MANY: &str = "403 too_many_users";

fn verdicts<const N: usize>(server: &TestServer, names: [&str; N]) -> [String; N] {
    names.map(|name| server.verdict(&api(&user_token(name))))
}

fn alerts(server: &TestServer) -> String {
    server.admin("/status").json()["alerts"].to_string()
}

#[test]
fn a_further_user_is_refused_and_raises_an_alert_and_a_reload_forgets_nobody() {
    let listed = format!("[[app]]\nid = '{APP}'\nmax_users = '2/d'");
    let default = "[app_defaults]\nmax_users = '2/d'";
    for (first, second) in [(listed.as_str(), default), (default, &listed)] {
        let server = TestServer::serving(rest(first));
        assert_eq!(verdicts(&server, ["a", "b", "A"]), [OK; 3]);
        assert!(!alerts(&server).contains("too many users"));
        assert_eq!(verdicts(&server, ["c", "b"]), [TOO_MANY, OK]);
        assert!(alerts(&server).contains("too many users") && alerts(&server).contains(APP));
        assert_eq!(server.verdict(&api(&app_token())), OK);
        let of_other = outer(&other_app_token()).with("iss", at_realm(OTHER_APP)).with("nameid", "c");
        assert_eq!(server.verdict(&api(&of_other.unsigned())), OK);
        server.reload(rest(second));
        assert_eq!(verdicts(&server, ["d", "a"]), [TOO_MANY, OK]);
    }
}

#[test]
fn a_known_name_does_not_cover_for_a_new_one_and_a_refused_call_takes_no_place() {
    let server = TestServer::serving(rest(&format!("[[app]]\nid = '{APP}'\nmax_users = '1/d'")));
    assert_eq!(server.verdict(&get("/closed").bearer(&user_token("b"))), NO_PATH);
    let named = |upn| api(&outer(&app_token()).with("upn", upn).unsigned());
    assert_eq!(["a@b.test", "admin@b.test"].map(|upn| server.verdict(&named(upn))), [OK, TOO_MANY]);
}

#[test]
fn a_trial_only_reports_a_further_user() {
    for (site, key) in [(TRIAL, ""), ("", "enforce = false")] {
        let server =
            TestServer::serving(Config { site, ..rest(&format!("[[app]]\nid = '{APP}'\nmax_users = '1/d'\n{key}")) });
        assert_eq!(verdicts(&server, ["a", "b"]), [OK; 2]);
        let record = record_with(&server, "max_users");
        assert_eq!((&record["decision"], &record["reason"]), (&json!("observed"), &json!("too_many_users")));
    }
}
