//! An entry that can match nothing draws a warning, and no remedy loosens a rule.

use super::support::*;
use crate::gateway::policy::groups::{access_token, provider};

fn check(server: &TestServer, config: Config<'_>) -> String {
    server.configure(config);
    server.run(&["check"]).err
}

#[test]
fn an_entry_that_cannot_match_draws_a_warning_with_the_right_spelling() {
    let server = TestServer::new();
    let bare = APP.replace('-', "");
    let named = format!("[[app]]\nid = '{APP}'\nname = 'Leave'\n");
    let sound = format!("{named}[block]\napps = '{APP}'\nusers = 'a@b.test'\nkeys = '{}'", key("issuer").thumbprint);
    assert_eq!(check(&server, rest(&sound)), "");
    let any_client = provider(&server, "").replace(APP, "*");
    let route = |key: &str| format!("[[site.route]]\npath = '/'\n{key}");
    for (config, words) in [
        (rest(&format!("{named}[block]\napps = 'Leave'")), APP),
        (Config { site: &route("apps = 'leave'"), ..rest(&named) }, APP),
        (rest("[block]\napps = 'Payroll'"), "no GUID"),
        (Config { site: TRIAL, ..rest("[block]\napps = 'Payroll'") }, "no GUID"),
        (rest("[[app]]\nid = 'Payroll'"), "no GUID"),
        (rest(&format!("{any_client}[[app]]\nid = '{bare}'")), APP),
        (rest("[block]\nusers = 'a@b.test c@b.test'"), "probably matches nothing"),
        (issuer(&format!("id = 'a11ce5ed-0b5e...@{REALM}'\ncertificates = 'issuer.cer'")), "cut short"),
        (rest(&format!("[block]\napps = '{bare}'")), APP),
        (rest(&format!("[block]\napps = 'i:0i.t|ms.sp.ext|{APP}'")), APP),
        (rest(&format!("[[app]]\nid = '{bare}'")), APP),
        (issuer(&format!("id = '{ISSUER}'\ncertificates = 'issuer.cer'\napps = '{bare}'")), APP),
        (
            Config {
                issuer: &format!("id = '{ISSUER}'\ncertificates = 'issuer.cer'"),
                ..rest(&format!("[block]\napps = '{APP}'"))
            },
            "no issuer may vouch",
        ),
        (rest(&format!("[block]\nkeys = '{}'", key("stranger").thumbprint)), "no certificate"),
        (rest("[block]\nusers = 'Jane <jane@b.test>'"), "'jane@b.test'"),
        (rest(&format!("{named}users = 'SMTP:jane@b.test'")), "'jane@b.test'"),
        (site(&route("users = 'sip:jane@b.test'")), "'jane@b.test'"),
        (rest(&format!("{named}[[app.allow]]\nhosts = 'typo.test'")), "no site's host"),
        (rest(&format!("{named}[[app.allow]]")), "allows every host"),
    ] {
        let said = check(&server, config);
        assert!(said.contains("warning:") && said.contains(words) && !said.contains("error:"), "{words}: {said}");
    }
}

#[test]
fn a_misplaced_key_is_moved_only_where_it_cannot_loosen_a_rule() {
    let server = TestServer::new();
    for config in [
        Config { top: "users = 'jane@*'", ..Config::default() },
        rest("[audit]\napps = 'a'"),
        rest("[block]\nfrom = '10.0.0.0/8'"),
        rest("[block]\npaths = '/sites/board'"),
        site("[[site.route]]\npath = '/a'\nenforce = false"),
        rest(&(reader("") + "app_only = true")),
    ] {
        let said = check(&server, config);
        assert!(said.contains("could let in more") && !said.contains("move it"), "{said}");
    }
    let methods = check(&server, rest(&format!("[[app]]\nid = '{APP}'\nmethods = 'GET'")));
    assert!(methods.contains("belongs in [[app.allow]]"), "{methods}");
}

#[test]
fn a_client_whose_id_has_a_space_can_be_blocked_and_two_ids_in_one_string_are_an_error() {
    let mut server = TestServer::new();
    let blocking = |id: &str| format!("{}[block]\napps = '{id}'", provider(&server, "").replace(APP, "*"));
    let [one, two] = ["My Client", &format!("{APP} {OTHER_APP}")].map(blocking);
    assert!(check(&server, rest(&two)).contains("error:"));
    server.serve(rest(&one));
    assert_eq!(server.verdict(&api(&access_token(json!({"azp": "My Client"})))), "401 blocked");
}
