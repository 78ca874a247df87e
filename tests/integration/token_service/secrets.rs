//! The `client_credentials` grant, and `realmgate secret`.

use super::support::*;
use crate::support::*;

fn with_secrets(secrets: &str) -> String {
    client(APP, &format!("secrets = {secrets}\nhosts = '{HOST}'"))
}

#[test]
fn a_client_is_found_by_each_spelling_of_its_id_and_only_in_our_realm() {
    let server = serving(&usual_client());
    for id in [APP.into(), at_realm(APP).to_uppercase(), format!("{APP}/app.example.test:44300@{REALM}")] {
        assert_eq!(token_part(&by_secret().with("client_id", &id).token(&server), 1)["nameid"], at_realm(APP), "{id}");
    }
    for id in [format!("{APP}@{OTHER_REALM}"), format!("{APP}@"), format!("{APP}@{REALM}@{REALM}"), at_realm("")] {
        assert_eq!(by_secret().with("client_id", &id).verdict(&server), BAD_CLIENT, "{id}");
    }
}

#[test]
fn only_the_whole_secret_of_the_same_client_passes() {
    let other =
        client(OTHER_APP, &format!("secrets = ['another-secret-of-enough-length', 'b', 'c']\nhosts = '{HOST}'"));
    let server = serving(&(usual_client() + &other));
    assert_eq!(by_secret().verdict(&server), OK);
    for secret in ["", &SECRET[1..], &format!("{SECRET}\0"), &SECRET.to_lowercase(), "another-secret-of-enough-length"]
    {
        assert_eq!(by_secret().with("client_secret", secret).verdict(&server), BAD_CLIENT, "{secret}");
    }
    assert_eq!(by_secret().without("client_secret").verdict(&server), BAD_CLIENT);
    assert_eq!(by_secret().without("client_id").verdict(&server), BAD_CLIENT);
    assert_eq!(by_secret().with("client_id", OTHER_APP).with("client_secret", "c").verdict(&server), OK);
}

#[test]
fn an_unknown_client_and_a_wrong_secret_get_the_same_reply() {
    let server = serving(&(usual_client() + &client("keyed", &format!("certificates = 'next.cer'\nhosts = '{HOST}'"))));
    let seen = |id: &str, host: &str| {
        let form = by_secret().with("client_id", id).with("client_secret", "wrong").with("resource", &audience(host));
        let mut reply = form.send(&server);
        reply.headers.retain(|(name, _)| !["date", "request-id", "sprequestguid"].contains(&&*name.to_lowercase()));
        (reply.status, reply.text(), reply.headers)
    };
    let wrong_secret = seen(APP, HOST);
    assert_eq!(wrong_secret.0, 401);
    for (id, host) in [(OTHER_APP, HOST), ("keyed", HOST), (APP, "unlisted.example.test")] {
        assert_eq!(seen(id, host), wrong_secret, "{id}");
    }
}

#[test]
fn a_plus_passes_escaped_or_not() {
    let server = serving(&with_secrets("'abc+def/ghi+jkl0123456789='"));
    assert_eq!(by_secret().with("client_secret", "abc+def/ghi+jkl0123456789=").verdict(&server), OK);
    let raw = by_secret().without("client_secret").text() + "&client_secret=abc+def/ghi+jkl0123456789=";
    assert_eq!(call(port(&server), &post(&raw)).verdict(), OK);
}

#[test]
fn a_new_secret_passes_by_its_hash_and_the_hash_is_no_secret() {
    let maker = TestServer::new();
    let [first, second] = [(); 2].map(|()| maker.run(&["secret"]).out);
    assert_ne!(first, second);
    let [(secret, hash), (other, other_hash)] = [&first, &second].map(|out| out.trim().split_once('\n').unwrap());
    assert!(secret.len() >= 43 && !secret.contains('+'), "{secret}");
    let upper = other_hash.to_uppercase();
    let server = serving(&with_secrets(&format!("['{hash}', '{upper}']")));
    for (offered, wanted) in
        [(secret, OK), (other, OK), (hash, BAD_CLIENT), (&hash[7..], BAD_CLIENT), (&upper, BAD_CLIENT)]
    {
        assert_eq!(by_secret().with("client_secret", offered).verdict(&server), wanted, "{offered}");
    }
}

#[test]
fn an_existing_secret_is_hashed_from_stdin() {
    let server = TestServer::new();
    let hash = |stdin| run(&mut server.command(&["secret", "--hash"]), stdin);
    let digest = aws_lc_rs::digest::digest(&aws_lc_rs::digest::SHA256, b"old secret");
    let hex: String = digest.as_ref().iter().map(|byte| format!("{byte:02x}")).collect();
    assert_eq!(hash("old secret\r\n").out.to_lowercase(), format!("sha256:{hex}\n"));
    for stdin in ["", " \n", "one\ntwo\n"] {
        let output = hash(stdin);
        assert_eq!((output.code, &*output.out), (2, ""), "{stdin:?}");
    }
}

#[test]
fn a_secret_is_rotated_by_reloads() {
    let server = serving(&with_secrets(&format!("'{SECRET}'")));
    let verdicts = || [SECRET, "new"].map(|secret| by_secret().with("client_secret", secret).verdict(&server));
    assert_eq!(verdicts(), [OK, BAD_CLIENT]);
    for (secrets, wanted) in
        [(&*format!("['{SECRET}', 'new']"), [OK, OK]), ("'new'", [BAD_CLIENT, OK]), ("[]", [BAD_CLIENT, BAD_CLIENT])]
    {
        server.reload(rest(&USUAL.toml(&with_secrets(secrets))));
        assert_eq!(verdicts(), wanted, "{secrets}");
    }
}
