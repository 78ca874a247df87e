//! The grant with a signed assertion.

use super::support::*;
use crate::support::*;

fn verdict(server: &TestServer, jwt: &Jwt) -> String {
    by_assertion(&jwt.signed_by(key("client"))).verdict(server)
}

#[test]
fn only_a_key_of_the_named_client_signs() {
    let server =
        serving(&(usual_client() + &client(OTHER_APP, &format!("certificates = 'next.cer'\nhosts = '{HOST}'"))));
    assert_eq!(verdict(&server, &assertion()), OK);
    assert_eq!(verdict(&server, &assertion().header("x5t", Value::Null).header("typ", Value::Null)), OK);
    let good = assertion().signed_by(key("client"));
    let longer = assertion().with("exp", now() + 900).unsigned();
    let swapped = [&good, &longer, &good]
        .iter()
        .enumerate()
        .map(|(at, text)| text.split('.').nth(at).unwrap())
        .collect::<Vec<_>>()
        .join(".");
    let signed = |jwt: Jwt| jwt.signed_by(key("client"));
    for (what, text) in [
        ("another client's key", assertion().signed_by(key("next"))),
        ("another key under our x5t", assertion().header("x5t", &*key("client").x5t).signed_by(key("next"))),
        ("the service's key", assertion().with("iss", at_realm("nobody")).signed_by(key("sts"))),
        ("another x5t", signed(assertion().header("x5t", &*key("next").x5t))),
        ("an x5t that is none", signed(assertion().header("x5t", 7))),
        ("changed claims", swapped),
        ("no signature", assertion().unsigned()),
        ("a wrapper", assertion().with("actortoken", &*good).unsigned()),
        ("HS256", signed(assertion().header("alg", "HS256"))),
        ("crit", signed(assertion().header("crit", json!(["x"])))),
        ("another typ", signed(assertion().header("typ", "at+jwt"))),
        ("four parts", format!("{good}.e30")),
        ("no JWT", "text".into()),
    ] {
        assert_eq!(by_assertion(&text).verdict(&server), BAD_GRANT, "{what}");
    }
}

#[test]
fn the_token_is_for_the_signer_whatever_else_the_request_claims() {
    let server = serving(&usual_client());
    let greedy =
        assertion().with("nameid", at_realm(OTHER_APP)).with("trustedfordelegation", "true").with("upn", "a@b");
    let claims =
        token_part(&by_assertion(&greedy.signed_by(key("client"))).with("client_id", OTHER_APP).token(&server), 1);
    assert_eq!(claims["nameid"], at_realm(APP));
    assert_eq!((&claims["trustedfordelegation"], &claims["upn"]), (&json!("false"), &Value::Null));
}

#[test]
fn it_must_be_from_our_realm_and_for_this_service() {
    let server = serving(&usual_client());
    for host in ["STS.example.test", "sts.example.test:443"] {
        assert_eq!(verdict(&server, &assertion().with("aud", format!("{ACS}/{host}@{REALM}"))), OK, "{host}");
    }
    for (claim, value) in [
        ("iss", json!(APP)),
        ("iss", json!(format!("{APP}@{OTHER_REALM}"))),
        ("iss", json!(at_realm(OTHER_APP))),
        ("iss", Value::Null),
        ("aud", json!(audience("sts.example.test"))),
        ("aud", json!(format!("{ACS}/{HOST}@{REALM}"))),
        ("aud", json!(format!("{ACS}/sts.example.test:8443@{REALM}"))),
        ("aud", json!(format!("{ACS}/sts.example.test@{OTHER_REALM}"))),
        ("aud", json!(at_realm(ACS))),
        ("aud", Value::Null),
    ] {
        assert_eq!(verdict(&server, &assertion().with(claim, value.clone())), BAD_GRANT, "{claim} {value}");
    }
    let elsewhere = assertion().with("aud", format!("{ACS}/{HOST}@{REALM}")).signed_by(key("client"));
    assert_eq!(call(port(&server), &post(&by_assertion(&elsewhere).text()).host(HOST)).verdict(), BAD_GRANT);
}

#[test]
fn it_must_be_current_and_short_lived() {
    let server = serving(&usual_client());
    for (nbf, exp, wanted) in [
        (0, 3600, OK),
        (200, 800, OK),
        (-700, -100, OK),
        (-1000, -400, BAD_GRANT),
        (600, 1200, BAD_GRANT),
        (0, 4200, BAD_GRANT),
        (200, 100, BAD_GRANT),
    ] {
        assert_eq!(
            verdict(&server, &assertion().with("nbf", now() + nbf).with("exp", now() + exp)),
            wanted,
            "{nbf} {exp}"
        );
    }
    let with_fractions = assertion().with("nbf", now() as f64 - 0.5).with("exp", now() as f64 + 600.5);
    assert_eq!(verdict(&server, &with_fractions), OK);
    for claim in ["nbf", "exp"] {
        for value in [Value::Null, json!("soon"), json!(-1), json!(now() * 1000), json!(i64::MAX), json!("1.5")] {
            assert_eq!(verdict(&server, &assertion().with(claim, value.clone())), BAD_GRANT, "{claim} {value}");
        }
    }
}

#[test]
fn certificates_rotate_and_one_that_is_expired_or_deleted_proves_nothing() {
    let mut server = with_keys();
    let old = key("issuer").valid_between(now() - 9 * DAY, now() - DAY);
    server.write("old.cer", &old.pem);
    let keys = format!("certificates = ['old.cer', 'client.cer', 'next.cer']\nhosts = '{HOST}'");
    server.serve(rest(&USUAL.toml(&client(APP, &keys))));
    let by = |key| by_assertion(&assertion().signed_by(key)).send(&server).status == 200;
    assert_eq!([&old, key("client"), key("next")].map(by), [false, true, true]);
    std::fs::remove_file(server.path("client.cer")).unwrap();
    eventually(|| by(key("client")), false);
    assert!(by(key("next")));
}

#[test]
fn a_blocked_key_or_app_gets_no_token() {
    let mut server = with_keys();
    let twin = key("client").valid_between(now() - DAY, now() + 99 * DAY);
    server.write("twin.cer", &twin.pem);
    let keys = format!("certificates = ['client.cer', 'twin.cer', 'next.cer']\nsecrets = '{SECRET}'\nhosts = '{HOST}'");
    let service = USUAL.toml(&client(APP, &keys));
    server.serve(rest(&format!("{service}[block]\nkeys = '{}'", key("client").thumbprint)));
    let by = |key| by_assertion(&assertion().signed_by(key)).verdict(&server);
    assert_eq!([key("client"), &twin, key("next")].map(by), [BAD_GRANT, BAD_GRANT, OK]);
    server.reload(rest(&format!("{service}[block]\napps = '{APP}'")));
    assert_eq!([by(key("next")), by_secret().verdict(&server)], [BAD_GRANT, BAD_CLIENT]);
}
