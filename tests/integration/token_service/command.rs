//! `realmgate token`.

use super::support::*;
use crate::support::*;

fn token(server: &TestServer, url: &str, secret: &str, more: &[&str]) -> CommandOutput {
    let mut command = server.command(&["token", "--url", url, "--client", APP, "--realm", REALM, "--host", HOST]);
    run(command.args(more).env("REALMGATE_CLIENT_SECRET", secret), SECRET)
}

#[test]
fn it_gets_a_token_with_each_kind_of_client_authentication() {
    let front = Front::start();
    let server = front.serving(ACS, &usual_client());
    let url = &front.server.url;
    server.write("secret.txt", format!("\u{feff}{SECRET}\r\nsha256:its-hash\r\n"));
    for output in [
        token(&server, url, SECRET, &[]),
        token(&server, &format!("{url}/{REALM}{ENDPOINT}"), "wrong", &["--secret-file", "secret.txt"]),
        token(&server, url, "", &["--secret-file", "-"]),
        token(&server, url, "", &["--key", "client.key"]),
        token(&server, url, "", &["--key", "client.key", "--certificate", "client.cer"]),
    ] {
        assert_eq!((output.code, &*output.err, output.out.lines().count()), (0, "", 1), "{output:?}");
        assert_eq!(server.verdict(&api(output.out.trim())), OK);
    }
}

#[test]
fn it_learns_a_services_own_id_from_the_metadata_unless_told_one() {
    let front = Front::start();
    let server = front.serving(ISSUER, &usual_client());
    let url = &front.server.url;
    assert_eq!(token_part(&token(&server, url, "", &["--key", "client.key"]).out, 1)["iss"], at_realm(ISSUER));
    let codes = [ISSUER, ACS].map(|id| token(&server, url, "", &["--key", "client.key", "--service-id", id]).code);
    assert_eq!(codes, [0, 1]);
}

#[test]
fn a_refusal_exits_1_and_a_wrong_call_2() {
    let front = Front::start();
    let server = front.serving(ACS, &usual_client());
    let url = &front.server.url;
    for (output, code, words) in [
        (token(&server, url, "not-the-secret", &[]), 1, "invalid_client"),
        (token(&server, url, "", &["--key", "next.key"]), 1, "invalid_grant"),
        (token(&server, url, "", &[]), 2, "REALMGATE_CLIENT_SECRET"),
        (token(&server, url, "", &["--secret", "x"]), 2, "--secret-file"),
        (token(&server, url, "", &["--secret-file", "missing"]), 2, "does not exist"),
    ] {
        assert!(output.code == code && output.out.is_empty() && output.err.contains(words), "{output:?}");
    }
}

#[test]
fn it_reads_the_specifications_reply_and_its_variants() {
    let server = with_keys();
    let mock = Backend::start();
    for mut reply in [
        json!({"token_type": JWT_GRANT, "expires_in": "1799", "scope": "files.test/a@b", "not_before": "1000", "expires_on": "2800"}),
        json!({"token_type": "bearer", "expires_in": 1799}),
        json!({"token_type": JWT_GRANT, "not_before": now(), "expires_on": now() + 1800}),
        json!({"token_type": "Bearer", "expires_on": "2999-01-01T00:00:00Z"}),
        json!({"token_type": "Bearer"}),
    ] {
        reply["access_token"] = "opaque".into();
        reply_with(&mock, 200, reply.clone());
        assert_eq!(token(&server, &mock.url, "a+b&c=", &[]).out, "opaque\n", "{reply}");
    }
    let sent =
        ["grant_type", "client_id", "client_secret", "resource"].map(|name| parameter(&mock.last(), name).unwrap());
    assert_eq!(sent, ["client_credentials", &at_realm(APP), "a+b&c=", &audience(HOST)]);

    assert_eq!(token(&server, &mock.url, "", &["--key", "client.key", "--certificate", "client.cer"]).code, 0);
    let request = mock.last();
    assert_eq!([&*request.target, &parameter(&request, "grant_type").unwrap()], [ENDPOINT, JWT_GRANT]);
    let signed = parameter(&request, "assertion").unwrap();
    assert_eq!(key("client").sign(signed.rsplit_once('.').unwrap().0), signed);
    assert_eq!(token_part(&signed, 0)["x5t"], key("client").x5t);
    assert_eq!(token_part(&signed, 1)["aud"], format!("{ACS}/127.0.0.1:{}@{REALM}", mock.port));
}

#[test]
fn it_prints_nothing_from_a_bad_reply_and_follows_no_redirect() {
    let server = TestServer::new();
    let mock = Backend::start();
    let elsewhere = Backend::start();
    let fails = |words: &str| {
        let output = token(&server, &mock.url, SECRET, &[]);
        assert!(output.code == 1 && output.out.is_empty() && output.err.contains(words), "{output:?}");
        assert!(!output.err.contains(&SECRET[..8]) && !output.err.contains('\u{1b}'), "{output:?}");
    };
    for (status, reply, words) in [
        (200, json!([]), "no access_token"),
        (200, json!({"access_token": "a\r\nb", "expires_in": 60}), "no access_token"),
        (200, json!({"access_token": "a", "token_type": "mac", "expires_in": 60}), "token_type"),
        (200, json!({"access_token": "a", "expires_in": i64::MIN}), "expired"),
        (200, json!({"access_token": "a", "expires_on": "2001-01-01T00:00:00Z"}), "expired"),
        (200, json!({"access_token": actor().with("exp", 1000).signed()}), "expired"),
        (400, json!({"error": "invalid_scope", "error_description": "\u{1b}[2J"}), "invalid_scope"),
        (401, json!({"error": "invalid_client", "error_description": format!("{SECRET} is wrong")}), "invalid_client"),
    ] {
        reply_with(&mock, status, reply);
        fails(words);
    }
    let location = elsewhere.url.clone();
    mock.answer(move |_, _| Some(response(307).header("Location", &location)));
    fails("redirect");
    assert_eq!(elsewhere.count(), 0);
}
