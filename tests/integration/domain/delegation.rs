//! Signing in to real acceptors as the user.

use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};

use super::support::*;

fn at(path: &str, sid: &str) -> Message {
    get(path).bearer(&user_token(sid))
}

/// A gateway before the backend that acts as IIS, which expects bindings for the certificate of this name.
fn before_iis(domain: &Domain, kdc: &Relay, bound_to: &str, more: &str) -> (TestServer, Process) {
    let files = TestServer::new();
    ["web", bound_to].into_iter().for_each(|name| _ = files.write_key(name));
    // Debian's own Python has the module.
    let mut command = Command::new("/usr/bin/python3");
    command.arg(project("tests/clients/kerberos_backend.py")).args(["web.cer", "web.key", &format!("{bound_to}.cer")]);
    command.env("KRB5_CONFIG", domain.folder.join("krb5.conf")).env("KRB5_KTNAME", domain.folder.join("web.keytab"));
    let mut backend = Process(command.current_dir(files.folder.path()).stdout(Stdio::piped()).spawn().unwrap());
    let port = BufReader::new(backend.0.stdout.take().unwrap()).lines().next().unwrap().unwrap();
    let mut server =
        domain.delegating(kdc, &format!("backend = 'https://127.0.0.1:{port}'\nbackend_ca = 'web.cer'\n{more}"));
    server.write_key("web");
    server.start();
    (server, backend)
}

#[test]
fn apache_sees_each_user_and_the_caller_sees_no_negotiation() {
    let Some(domain) = domain() else { return };
    let sids =
        [("lea", ""), ("lou", "userPrincipalName: l.ou@other.test")].map(|(name, more)| domain.add_user(name, more));
    let kdc = domain.relay(88);
    let mut server = domain.delegating(&kdc, &domain.apache());
    server.start();
    let round = |path: &str| {
        for (name, user) in [(sids[0].as_str(), "lea"), ("l.ou@other.test", "lou"), (r"example\lea", "lea")] {
            let reply = server.call(&at(path, name));
            assert_eq!((reply.status, reply.get("X-User")), (200, Some(format!("{user}@EXAMPLE.TEST").as_str())));
            assert_eq!([reply.get("WWW-Authenticate"), reply.get("Persistent-Auth")], [None; 2]);
        }
    };
    round("/_api/each");
    eventually(|| server.metric("realmgate_service_calls_total", &["kdc", "success"]), 3.0);
    let asked = kdc.connections();
    ["/_api/each", "/_api/kept", "/_api/kept", "/_api/each", "/_api/kept"].into_iter().for_each(round);
    assert_eq!(kdc.connections(), asked, "the tickets are cached");
    assert!(!(server.log() + &server.read("out.log")).contains("Negotiate Y"));
}

#[test]
fn only_a_listed_app_signs_in_and_only_for_a_user() {
    let Some(domain) = domain() else { return };
    let sid = domain.add_user("max", "");
    let kdc = domain.relay(88);
    let mut server = domain.delegating(&kdc, &domain.apache());
    server.start();
    let other = at_realm(OTHER_APP);
    let token = outer(&actor().with("nameid", other.as_str()).signed()).with("iss", other).with("nameid", sid.as_str());
    server.assert_refuses(&api(&token.unsigned()), "403 app_not_allowed", "kerberos_apps");
    server.assert_refuses(&api(&app_token()), NO_USER, "`identity`");
    server.assert_refuses(
        &request("TRACE", "/_api/each").bearer(&user_token(&sid)),
        "403 method_not_allowed",
        "Kerberos",
    );
}

#[test]
fn a_connection_serves_its_user_alone_and_keeps_the_login() {
    let Some(domain) = domain() else { return };
    let [ned, nia] = ["ned", "nia"].map(|name| domain.add_user(name, ""));
    let kdc = domain.relay(88);
    let (server, _backend) = before_iis(domain, &kdc, "web", "[[site.route]]\npath = '/public'\naccess = 'public'");
    let seen = |request: Message| {
        let reply = server.call(&request);
        assert_eq!(reply.status, 200);
        assert!(request.get("Authorization").is_none() || reply.get("Set-Cookie").is_none());
        ["X-User", "X-Token", "X-Connection"].map(|name| reply.get(name).unwrap().to_string())
    };
    let [user, token, neds] = seen(at("/_api/web", &ned));
    assert_eq!([user, token], ["ned@EXAMPLE.TEST", "Negotiate"]);
    let [user, _, anonymous] = seen(get("/public"));
    assert!(user.is_empty() && anonymous != neds);
    let [user, token, nias] = seen(at("/_api/web", &nia));
    assert_eq!([user, token], ["nia@EXAMPLE.TEST", "Negotiate"]);
    assert!(nias != neds && nias != anonymous);
    assert_eq!(seen(at("/_api/web", "ned@example.test")), ["ned@EXAMPLE.TEST", "", &neds]);
    assert_eq!(seen(get("/public")), ["", "", &anonymous]);

    // Where the backend has dropped the login, a read is sent again, and a write never relied on it.
    seen(at("/_api/forget", &ned));
    let post = request("POST", "/_api/forget").bearer(&user_token(&ned)).body("a");
    assert_eq!(seen(post), ["ned@EXAMPLE.TEST", "Negotiate", &neds]);
    assert_eq!(seen(at("/_api/web", &ned))[..2], ["ned@EXAMPLE.TEST", "Negotiate"]);
    assert_eq!(server.call(&at("/_api/denied", &ned)).status, 401);
    assert!(server.records(9)[8]["hint"].as_str().unwrap().contains("denies this user"));
}

#[test]
fn a_token_is_bound_to_the_certificate_that_the_gateway_saw() {
    let Some(domain) = domain() else { return };
    let sid = domain.add_user("oda", "");
    let kdc = domain.relay(88);
    let (server, _backend) = before_iis(domain, &kdc, "another", "");
    let reply = server.call(&at("/_api/web", &sid));
    assert_eq!((reply.status, reply.get("WWW-Authenticate")), (401, None));
    assert!(server.records(1)[0]["hint"].as_str().unwrap().contains("Extended Protection"));
}

#[test]
fn a_backend_must_prove_itself() {
    let Some(domain) = domain() else { return };
    let sid = domain.add_user("pam", "");
    let kdc = domain.relay(88);
    let (server, _backend) = before_iis(domain, &kdc, "web", "");
    server.assert_refuses(&at("/_api/forged", &sid), "502 backend_unreachable", "token is not accepted");
    let mut server = domain.delegating(&kdc, &domain.apache());
    server.start();
    server.assert_refuses(&at("/_api/open", &sid), "502 backend_unreachable", "has no Kerberos token");
    assert_eq!(server.verdict(&at("/_api/missing", &sid)), "404");
}
