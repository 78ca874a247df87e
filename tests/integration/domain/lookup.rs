//! From a token's names to one person, and the rules that then apply.

use super::support::*;
use crate::gateway::forward_auth::{ask, subrequest};
use crate::load::support::{ScriptedBackend, begin};
use crate::proxy::wire::*;

fn naming(claims: &[(&str, &str)]) -> Message {
    let token =
        claims.iter().fold(outer(&app_token()).without("nameid"), |token, (claim, value)| token.with(claim, *value));
    api(&token.unsigned())
}

#[test]
fn every_spelling_leads_to_the_account_and_its_groups() {
    let Some(domain) = domain() else { return };
    let addresses = "mail: ann@mail.test\nproxyAddresses: smtp:a.n@mail.test\nproxyAddresses: SIP:ann@sip.test";
    let sid = domain.add_user("Ann", &format!("userPrincipalName: ann.lee@other.test\n{addresses}"));
    domain.add_group("Inner", &["Ann"]);
    let outer_sid = domain.add_group("Outer", &["Inner"]);
    domain.add_group("Unnamed", &["Ann"]);
    let rest =
        format!("[[app]]\nid = '{APP}'\ngroups = ['{outer_sid}', 'example\\inner', 'domain users', 'Schema Admins']");
    let server = domain.gateway(&[], "", &rest);
    let names =
        [&sid, &sid.to_lowercase(), r"example\ANN", r"example.test\ann", "Ann.Lee@other.test", "ann@example.test"];
    for name in names.into_iter().chain(["ann@mail.test", "a.n@mail.test", "ann@sip.test"]) {
        assert_eq!(server.verdict(&as_user(name)), "200", "{name}");
        let seen = server.backend.last();
        let groups = format!(r"Domain Users,EXAMPLE\Inner,{outer_sid}");
        assert_eq!(
            ["User", "Sid", "Upn", "Smtp", "Account", "Groups"].map(|field| seen.field(field).unwrap()),
            [name, &sid, "ann.lee@other.test", "ann@mail.test", r"EXAMPLE\Ann", &groups]
        );
    }
    let all = naming(&[
        ("nameid", &sid),
        ("upn", "ann@example.test"),
        ("smtp", "a.n@mail.test"),
        ("sip", "sip:ann@sip.test"),
    ]);
    assert_eq!(server.verdict(&all), "200");
    assert_eq!(
        server.records(1)[0]["account"],
        json!({"name": r"EXAMPLE\Ann", "sid": sid, "upn": "ann.lee@other.test"})
    );
    assert_eq!(server.verdict(&api(&app_token())), NO_USER, "`groups` turns `app_only` off");
    server.assert_refuses(&as_user(r"example\guest"), NO_USER, "disabled");

    let token = user_token("ann@mail.test");
    let explained = server.run(&["explain", "--url", "https://sp.example.test/_api/web", &token]);
    assert!(explained.code == 0 && explained.out.contains(r"EXAMPLE\Ann"), "{explained:?}");
    let question = json!({"token": user_token("ann.lee@other.test"), "url": "https://sp.example.test/_api/web"});
    let on_page =
        call(server.ports("admin")[0], &request("POST", "/explain").host("localhost").body(question.to_string()));
    assert_eq!(on_page.json()["identity"]["sid"], sid);

    server.records(12);
    let log = server.path("out.log").display().to_string();
    assert!(server.run(&["audit", "--user", r"example\ann", &log]).out.contains("a.n@mail.test"));
    assert_eq!(server.run(&["check", "--against", &log]).code, 0);
}

#[test]
fn a_token_names_one_enabled_person_of_the_domain() {
    let Some(domain) = domain() else { return };
    let sid = domain.add_user("bea", "mail: shared@mail.test");
    domain.add_user("bob", "mail: shared@mail.test");
    domain.add_user("ended", "accountExpires: 130000000000000000");
    domain.add_user("off", "userAccountControl: 514");
    let server = domain.gateway(&[], "", "");
    assert_eq!([as_user(&sid), api(&app_token())].map(|request| server.verdict(&request)), ["200"; 2]);
    let computer = domain.read("DC$", "objectSid");
    for (request, words) in [
        (as_user(r"example\off"), "disabled"),
        (as_user(r"example\ended"), "expired"),
        (as_user("shared@mail.test"), "several accounts"),
        (as_user("bea"), "is no SID"),
        (naming(&[("nameid", &sid), ("upn", "bob@example.test")]), "two accounts"),
        (naming(&[("nameid", &sid), ("smtp", "nobody@mail.test")]), "is no user"),
        (naming(&[("nameid", &sid), ("msexchuid", "opaque")]), "is no SID"),
        (naming(&[("nameid", &sid), ("nii", "urn:office:idp:forms:sql")]), "provider"),
        (naming(&[("nameid", &sid), ("identityprovider", "trusted:adfs")]), "provider"),
    ] {
        server.assert_refuses(&request, NO_USER, words);
    }
    let padded = sid.replace("-21-", "-021-");
    let others = [&computer, &padded, r"example\dc$", "dc$@example.test", r"other\bea", "bea@other.test", r"example\"];
    for name in
        others.into_iter().chain([r"example\be*", r"example\b\65a", "*@*", "bea)(cn=*@example.test", r"example\ bea"])
    {
        server.assert_refuses(&as_user(name), NO_USER, "is no user");
    }
}

#[test]
fn an_address_that_a_user_edits_takes_no_upn_and_passes_no_list() {
    let Some(domain) = domain() else { return };
    let chief = domain.add_user("chief", "userPrincipalName: chief@board.test");
    let sly = domain.add_user("sly", "userPrincipalName: sly@partner.test\nmail: chief@board.test");
    let server = domain.gateway(&[], "", &format!("[[app]]\nid = '{APP}'\nusers = ['*@board.test', '*@example.test']"));
    assert_eq!([chief.as_str(), "chief@board.test"].map(|name| server.verdict(&as_user(name))), ["200"; 2]);
    assert_eq!(server.backend.last().field("Sid"), Some(chief.as_str()));
    server.assert_refuses(&as_user(&sly), NO_USER, "None of the account's names");
    server.assert_refuses(&naming(&[("smtp", "chief@board.test")]), NO_USER, "sly@partner.test");

    // Nor the UPN of someone outside `base`.
    domain.change(&format!("dn: OU=Unit,{BASE}\nchangetype: add\nobjectClass: organizationalUnit\n"));
    let entry = "objectClass: user\nsAMAccountName: inside\nuserAccountControl: 544\nmail: administrator@example.test";
    domain.change(&format!("dn: CN=inside,OU=Unit,{BASE}\nchangetype: add\n{entry}\n"));
    let mut server = domain.gateway(&[], "", "");
    edit(&server, "base = '", "base = 'OU=Unit,");
    server.start();
    assert_eq!(server.verdict(&as_user("inside@example.test")), "200");
    for name in ["administrator@example.test", &chief] {
        server.assert_refuses(&as_user(name), NO_USER, "is no user under `base`");
    }
}

#[test]
fn a_block_meets_the_person_under_any_name_and_in_a_trial() {
    let Some(domain) = domain() else { return };
    let blocked = [
        ("cat", "mail: cat@mail.test"),
        ("cid", "userPrincipalName: c@other.test"),
        ("col", "userAccountControl: 514"),
    ];
    let mut sids = blocked.map(|(name, more)| domain.add_user(name, more)).to_vec();
    domain.add_group("Helpers", &["col"]);
    domain.add_group("Admins", &["Helpers"]);
    sids.push(domain.read("Administrator", "objectSid"));
    let free = domain.add_user("cal", "");
    let block = "[block]\nusers = ['cat@mail.test', 'cid@example.test']\ngroups = ['Admins', 'Domain Admins']";
    for list in [r"users = 'example.test\col'", r"groups = 'example.test\admins'"] {
        let server = domain.gateway(&[], "", &format!("[block]\n{list}"));
        assert_eq!([&sids[2], &free].map(|sid| server.verdict(&as_user(sid))), [BLOCKED, "200"], "{list}");
    }
    let trial = domain.gateway(&[], "enforce = false\nidentity = 'token'", block);
    let for_file = |sid: &str| trial.verdict(&get("/a;b.docx").bearer(&user_token(sid)));
    assert!(sids.iter().all(|sid| for_file(sid) == BLOCKED), "where enforcing would not read the token");
    assert_eq!(for_file(&free), "200");
    for site in ["", "enforce = false\nidentity = 'token'"] {
        let server = domain.gateway(&[], site, block);
        for sid in &sids {
            assert_eq!(server.verdict(&naming(&[("nameid", sid), ("nii", "urn:other")])), BLOCKED);
            assert_eq!(server.verdict(&as_user(sid)), BLOCKED);
            assert_eq!(server.verdict(&naming(&[("nameid", &free), ("nid", sid)])), BLOCKED);
            assert_eq!(server.verdict(&naming(&[("nameid", sid), ("nid", "nobody")])), BLOCKED);
        }
        assert_eq!(server.verdict(&as_user(&free)), "200");
    }
}

#[test]
fn a_route_takes_the_directorys_groups_and_a_missing_group_raises_an_alert() {
    let Some(domain) = domain() else { return };
    let [member, other] = ["dan", "dee"].map(|name| domain.add_user(name, ""));
    domain.add_group("Payroll", &["dan"]);
    domain.change(&format!(
        "dn: {}\nchangetype: add\nobjectClass: group\nsAMAccountName: Mailing\ngroupType: 2\n",
        dn("Mailing")
    ));
    let server = domain.gateway(&[], "[[site.route]]\npath = '/'\ngroups = ['payroll', 'Payrol', 'Mailing']", "");
    assert_eq!(server.verdict(&as_user(&member)), "200");
    server.assert_refuses(&as_user(&other), "403 group_missing", r"EXAMPLE\dee is in none");
    let alerts = server.alerts();
    assert!(
        alerts.contains("group payrol,") && alerts.contains("group mailing,") && !alerts.contains("payroll"),
        "{alerts}"
    );
    assert_eq!(server.metric("realmgate_directory_missing_groups", &[]), 2.0);
}

#[test]
fn max_users_counts_people() {
    let Some(domain) = domain() else { return };
    let [one, other] = ["eva", "eli"].map(|name| domain.add_user(name, ""));
    let server = domain.gateway(&[], "", &format!("[[app]]\nid = '{APP}'\nmax_users = '1/h'"));
    let verdicts = [&one, r"example\eva", &other].map(|name| server.verdict(&as_user(name)));
    assert_eq!(verdicts, ["200", "200", "403 too_many_users"]);
}

#[test]
fn forward_auth_and_batches_look_a_user_up_too() {
    let Some(domain) = domain() else { return };
    let sid = domain.add_user("fay", "");
    let forward_auth = "cache = '0s'\n[forward_auth]\nlisten = 'http://127.0.0.1:0'\nstyle = 'traefik'";
    let server = domain.gateway(&[], "[[site.route]]\npath = '/'\nbatch = 'inspect'", forward_auth);
    let request = as_user("fay@example.test");
    assert_eq!(ask(&server, &subrequest("traefik", &request)).field("Sid"), Some(sid.as_str()));
    for forged in ["X-Realmgate-Sid", "X_Realmgate_Account"] {
        assert_eq!(ask(&server, &subrequest("traefik", &request.clone().header(forged, "a"))).status, 400);
    }
    let body = "--b\r\nContent-Type: application/http\r\nContent-Transfer-Encoding: binary\r\n\r\nGET /_api/web HTTP/1.1\r\n\r\n\r\n--b--\r\n";
    let batch = crate::support::request("POST", "/_api/$batch").header("Content-Type", "multipart/mixed; boundary=b");
    assert_eq!(server.verdict(&batch.bearer(&user_token(&sid)).body(body)), "200");
}

#[test]
fn a_change_holds_once_the_cache_has_passed_and_closes_a_websocket() {
    let Some(domain) = domain() else { return };
    let sid = domain.add_user("gus", "");
    let backend = ScriptedBackend::start();
    let site = format!("{}\n[[site.route]]\npath = '/'\nwebsocket = true", backend.site);
    let server = domain.gateway(&[], &site, "cache = '0s'");
    let upgrade = |message: Message| message.header("Connection", "Upgrade").header("Upgrade", "websocket");
    let mut client = begin(server.port(), &upgrade(as_user(&sid)));
    let (_, mut peer) = backend.next();
    peer.put(upgrade(response(101)).head());
    assert_eq!(client.head().status, 101);
    // A reload has the socket decided again at once.
    let searches = || server.metric("realmgate_service_calls_total", &["directory", "success"]);
    let before = searches();
    server.signal(rustix::process::Signal::HUP);
    eventually(|| searches() > before, true);
    client.put("ping");
    assert_eq!(peer.bytes(4), b"ping");

    domain.set("gus", "userAccountControl: 514");
    assert_eq!(server.verdict(&as_user(&sid)), NO_USER);
    server.signal(rustix::process::Signal::HUP);
    assert!(server.records(2)[1]["hint"].as_str().unwrap().contains("disabled"));
}

#[test]
fn a_user_whose_groups_are_hidden_passes_no_blocked_group() {
    let Some(domain) = domain() else { return };
    let token_groups = "b7c69e6d-2cc7-11d2-854e-00a0c983f608";
    let rights = format!("nTSecurityDescriptor: O:DAG:DAD:P(OD;;RP;{token_groups};;AU)(A;;RPLCLORC;;;AU)(A;;GA;;;DA)");
    let sid = domain.add_user("Hidden", &rights);
    let server = domain.gateway(&[], "", "[block]\ngroups = 'Domain Admins'");
    server.assert_refuses(&as_user(&sid), "503 directory_unavailable", "tokenGroups");
}
