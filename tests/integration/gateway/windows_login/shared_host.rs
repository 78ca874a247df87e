//! `access = "backend"` and `"unchecked"`.

use super::iis::page;
use crate::gateway::SHARED;
use crate::support::*;

const WOPI: &str = "[[site.route]]\npath = '/_vti_bin/wopi.ashx'\naccess = 'unchecked'";

#[test]
fn a_browser_keeps_its_credentials_cookies_and_file_names_and_gets_no_identity() {
    let server = TestServer::serving(site(&format!("headers = {{ X-Remote-User = 'user' }}\n{SHARED}")));
    let ticket = format!("Negotiate {}", "YII+".repeat(16 << 10));
    for credential in ["NTLM TlRMTVNTUA==", "Basic YTpi", "Bearer", &ticket] {
        for target in ["/Docs/a;b.docx", "/:w:/r/Docs/100%25.docx?web=1", "/_api/web"] {
            let forged =
                ["X-Realmgate-User", "X_Realmgate_App", "X-Remote-User", "X-PROOF_TOKEN", "Proxy-Authorization"];
            let request = get(target).header("Authorization", credential).header("Cookie", "FedAuth=abc");
            assert_eq!(
                server.verdict(&forged.iter().fold(request, |request, name| request.header(name, "root"))),
                "200"
            );
            let seen = server.backend.last();
            assert_eq!((&*seen.target, seen.get("Cookie")), (target, Some("FedAuth=abc")));
            assert_eq!(seen.all("Authorization"), [credential]);
            assert_eq!(seen.headers.iter().find(|(_, value)| value == "root"), None);
        }
    }
    assert!(server.records(12).iter().all(|record| record["decision"] == "passed" && record["user"].is_null()));
    assert!(!server.read("out.log").contains("YII+"));
}

#[test]
fn a_kerberos_answer_of_64_kib_comes_back() {
    let server = TestServer::serving(site(SHARED));
    server.backend.answer(|request, _| Some(response(200).header("WWW-Authenticate", request.get("Authorization")?)));
    let ticket = format!("Negotiate {}", "oYG/".repeat(16 << 10));
    assert_eq!(server.call(&page().header("Authorization", &ticket)).all("WWW-Authenticate"), [ticket]);
}

#[test]
fn a_token_cannot_hide_in_another_credential() {
    let server = TestServer::serving(site(SHARED));
    let token = actor().signed_by(key("stranger"));
    let with = |credential: &str| get("/_api/web").header("Authorization", credential.replace('#', &token));
    for credential in ["#", "Bearer#", "Bearer,#", "NTLM abc, Bearer #", "Basic #", "Negotiate #", "Digest a=b", "NTLM"]
    {
        assert_eq!(server.verdict(&with(credential)), "400 bad_request", "{credential}");
    }
    assert_eq!(server.verdict(&with("NTLM abc").bearer(&token)), "400 bad_request");
    for credential in ["Bearer #", "bEARER\t#", "Bearer   #"] {
        assert_eq!(server.verdict(&with(credential)), "401 unknown_key");
    }
    assert_eq!(server.verdict(&page().bearer(&app_token())), "403 path_not_allowed");
}

#[test]
fn our_challenge_leads_on_the_endpoints_only() {
    let server = TestServer::serving(site(SHARED));
    let theirs = ["Negotiate", "Bearer realm=\"theirs\", NTLM"];
    server
        .backend
        .answer(move |_, _| Some(theirs.iter().fold(response(401), |all, one| all.header("WWW-Authenticate", one))));
    let ours = server.call(&api("x")).get("WWW-Authenticate").unwrap().replace(",error=\"invalid_token\"", "");
    assert_eq!(server.call(&get("/sites/a/_vti_bin/client.svc")).all("WWW-Authenticate"), [&ours, "Negotiate", "NTLM"]);
    assert_eq!(server.call(&page()).all("WWW-Authenticate"), theirs);
    assert_eq!(server.call(&api(&app_token())).all("WWW-Authenticate"), ["Bearer realm=\"theirs\""]);
}

#[test]
fn the_rules_that_need_no_identity_hold_for_a_login() {
    let routes = [
        "path = '/hr'\naccess = 'deny'",
        "path = '/inside'\nfrom = '10.0.0.0/8'",
        "path = '/read'\nmethods = 'GET'\nbatch = false",
    ];
    let server = TestServer::serving(site(&format!("{SHARED}\n[[site.route]]\n{}", routes.join("\n[[site.route]]\n"))));
    for (request, verdict) in [
        (get("/hr/a.docx"), "401 no_token"),
        (get("/hr;x/a.docx"), "400 bad_request"),
        (get("/%2568r/a.docx"), "400 bad_request"),
        (get("/inside/a.docx").header("X-Forwarded-For", "10.0.0.1"), "403 network_not_allowed"),
        (get("/read/a.docx").header("X-HTTP-Method", "DELETE"), "403 method_not_allowed"),
        (get("/read/_api/$batch"), "403 path_not_allowed"),
        (request("MOVE", "/a.docx").header("Destination", "/hr/a.docx"), "403 path_not_allowed"),
        (request("MOVE", "/a.docx").header("Destination", "/b;c.docx"), "200"),
    ] {
        assert_eq!(server.verdict(&request.clone().header("Authorization", "NTLM abc")), verdict, "{request:?}");
    }
}

#[test]
fn an_unchecked_route_checks_nothing_but_the_network() {
    let routes = format!("{SHARED}\n{WOPI}\nfrom = '10.3.0.0/16'");
    let server = TestServer::serving(Config { top: "trusted_proxies = '127.0.0.1'", ..site(&routes) });
    let from = |client: &str, target: &str| get(target).header("X-Forwarded-For", client);
    let wopi = "/sites/a/_vti_bin/wopi.ashx/files/1?access_token=hidden";
    for credential in ["Bearer its-own-kind".into(), format!("Bearer {}", user_token("jane")), "Other kind".into()] {
        let request = from("10.3.0.9", wopi).header("Authorization", &credential).header("X-PROOF_TOKEN", "proof");
        assert_eq!(server.verdict(&request.header("X-Realmgate-User", "root")), "200");
        let seen = server.backend.last();
        assert_eq!((seen.get("Authorization"), seen.get("X-PROOF_TOKEN")), (Some(&*credential), Some("proof")));
        assert_eq!((seen.field("User"), seen.field("App")), (None, None));
    }
    assert!(server.records(3).iter().all(|record| record["decision"] == "passed"));
    assert!(!server.read("out.log").contains("hidden"));
    for client in ["10.4.0.9", "10.3.0.9, 10.4.0.9", "unknown"] {
        assert_eq!(server.verdict(&from(client, wopi)), "403 network_not_allowed");
    }
    for target in ["/_api/_vti_bin/wopi.ashx", "/a.aspx/_vti_bin/wopi.ashx", "/_vti_bin/wopi.ashx2"] {
        assert_eq!(server.verdict(&from("10.3.0.9", target).bearer("its-own-kind")), "401 malformed_token");
    }
    let moved =
        |credential| from("10.3.0.9", wopi).header("Destination", "/a.docx").header("Authorization", credential);
    assert_eq!(server.verdict(&moved("Bearer its-own-kind")), "403 path_not_allowed");
    assert_eq!(server.verdict(&moved("Other kind")), "400 bad_request");

    server.configure(site(WOPI));
    let output = server.run(&["check"]);
    assert!(output.code == 2 && output.err.contains("has no `from`"), "{output:?}");
}

#[test]
fn the_guides_example_works_as_a_trial_and_enforcing() {
    let mut server = TestServer::new();
    server.write_key("farm");
    server.write("farm-ca.cer", &key("farm").pem);
    let example = std::fs::read_to_string(project("conf/shared-host.toml")).unwrap();
    assert!(std::fs::read_to_string(project("docs/adoption.md")).unwrap().contains("../conf/shared-host.toml"));
    server.write("realmgate.toml", &example);
    let output = server.run(&["check"]);
    assert_eq!(output.code, 0, "{output:?}");

    // Served only with every address on loopback.
    let has_address = |line: &&str| ["listen", "backend", "trusted_proxies"].iter().any(|key| line.starts_with(key));
    let local = (example.lines().filter(|line| !has_address(line)).collect::<Vec<_>>().join("\n"))
        .replace("[[tls]]", "listen = 'http://127.0.0.1:0'\ntrusted_proxies = '127.0.0.1'\n[[tls]]")
        .replace("[[site]]", &format!("[[site]]\nbackend = '{}'", server.backend.url))
        .replace("[admin]", "")
        .replace("52aa6841-b76b-4ed4-a3d7-a259fce1dfa2", REALM)
        .replace("c3ab8885-458f-4864-8804-1608145e2ac4", ISSUER);
    let add_in = "app-1f2e.apps.example.test";
    let wopi = |client| get("/a/_vti_bin/wopi.ashx/files/1").bearer("own").header("X-Forwarded-For", client);
    for (text, refusals) in [
        (local.clone(), ["200", "200"]),
        (local.replace("\nenforce", "\n#"), ["401 wrong_audience", "403 network_not_allowed"]),
    ] {
        server.write("realmgate.toml", text);
        server.start();
        for request in [page(), wopi("10.0.3.5"), api(&actor().with("aud", audience(add_in)).signed()).host(add_in)] {
            assert_eq!(server.verdict(&request), "200");
        }
        assert_eq!(
            [api(&app_token()).host(add_in), wopi("10.0.9.5")].map(|request| server.verdict(&request)),
            refusals
        );
    }
}
