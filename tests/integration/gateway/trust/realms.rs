//! A realm with capitals, and a farm that gets its tokens over plain HTTP.

use crate::outbound::support::{behind_challenge, claims, read, send, signer, start_outbound};
use crate::support::trust::*;
use crate::support::*;

fn token_in(realm: &str) -> Message {
    let token = actor().with("aud", format!("{SHAREPOINT}/{HOST}@{realm}")).with("iss", format!("{ISSUER}@{realm}"));
    api(&token.with("nameid", format!("{APP}@{realm}")).signed())
}

#[test]
fn an_exact_realm_keeps_its_capitals_in_the_challenge_and_in_tokens() {
    let mut server = TestServer::new();
    server.write_key("me");
    let site =
        format!("realm = 'exact:Contoso'\nidentity = 'mint'\nmint_apps = '{APP}'\nmint_app_only = true\nsigner = 'me'");
    server.serve(Config { site: &site, rest: &signer("me"), ..Config::default() });
    assert!(server.call(&get("/")).get("WWW-Authenticate").unwrap().starts_with("Bearer realm=\"Contoso\""));
    server.assert_refuses(&token_in("contoso"), "401 unknown_issuer", "must use realm Contoso");
    assert_eq!(server.verdict(&token_in("Contoso")), OK);
    assert_eq!(claims(&server.backend.last())["aud"], format!("{SHAREPOINT}/{HOST}@Contoso"));
    let ids = ["--issuer", ISSUER, "--app", APP, "--realm", "exact:Contoso", "--host", HOST];
    let minted = server.run(&[&["mint", "--key", "issuer.key"], &ids[..]].concat());
    assert_eq!(server.verdict(&api(minted.out.trim())), OK);
    assert_eq!(server.run(&["init", "new", "--realm", "exact:Contoso", "--certificate", "issuer.cer"]).code, 0);
    assert!(server.read("new/realmgate.toml").contains("\"exact:Contoso\""));
}

#[test]
fn any_other_realm_loses_its_capitals_and_the_way_to_keep_them_is_named() {
    let server = TestServer::serving(site("realm = 'Contoso'"));
    assert_eq!(server.verdict(&token_in("contoso")), OK);
    server.assert_refuses(&token_in("Contoso"), "401 unknown_issuer", "`exact:`");
    assert!(server.run(&["check"]).err.contains("write \"exact:Contoso\""));
    let entry = format!("id = '{ISSUER}@Contoso'\ncertificates = 'issuer.cer'");
    server.configure(Config { site: "realm = 'exact:Contoso'", issuer: &entry, ..Config::default() });
    assert!(server.run(&["check"]).err.contains("with @exact:Contoso"));
}

#[test]
fn an_outbound_call_has_an_exact_realm() {
    let (server, target) = start_outbound("realm = 'exact:Contoso'");
    behind_challenge(&target, |_| response(200));
    assert_eq!(send(&server, &read()).verdict(), OK);
    assert_eq!(claims(&target.last())["aud"], format!("{SHAREPOINT}/127.0.0.1:{}@Contoso", target.port));
}

#[test]
fn check_names_the_farms_setting_for_tokens_over_plain_http() {
    let server = TestServer::new();
    server.write_key("me");
    let remote = "backend = 'http://wfe1.example.test'";
    let outbound =
        "[[outbound]]\nlisten = 'http://127.0.0.1:0'\nsigner = 'me'\nsecret = 'a-secret-that-only-the-caller-knows'";
    for (site, rest, is_named) in [
        (format!("{remote}\nidentity = 'token'"), String::new(), true),
        (format!("{remote}\nidentity = 'mint'\nmint_apps = '{APP}'\nsigner = 'me'"), signer("me"), true),
        (format!("identity = 'token'\n[[site.route]]\npath = '/a'\n{remote}"), String::new(), true),
        (String::new(), format!("{}\n{outbound}\ntarget = 'http://wfe1.example.test'", signer("me")), true),
        (remote.into(), String::new(), false),
        (format!("{remote}\nidentity = 'token'\nprincipal = 'exchange'"), String::new(), false),
        ("identity = 'token'".into(), String::new(), false),
        ("backend = 'https://wfe1.example.test'\nidentity = 'token'".into(), String::new(), false),
    ] {
        server.configure(Config { site: &site, rest: &rest, ..Config::default() });
        let output = server.run(&["check"]);
        assert_eq!((output.code, output.err.contains("AllowOAuthOverHttp")), (0, is_named), "{site}{rest}{output:?}");
    }
}
