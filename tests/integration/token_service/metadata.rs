//! The metadata document, and key rollover.

use super::support::*;
use crate::support::trust::{UNKNOWN_KEY, await_keys, base64, issuer};
use crate::support::*;

#[test]
fn the_document_has_the_current_key_first_and_one_endpoint() {
    let mut server = with_keys();
    server.serve(rest(&Service { publish: "['next.cer', 'sts.cer']", ..USUAL }.toml(&usual_client())));
    let entry = |name| {
        let value = json!({"type": "x509Certificate", "value": base64(&key(name).der)});
        json!({"usage": "signing", "keyInfo": {"x5t": key(name).x5t}, "keyValue": value})
    };
    let endpoint =
        json!({"location": "https://sts.example.test/tokens/OAuth/2", "protocol": "OAuth2", "usage": "issuance"});
    for target in
        ["/metadata/json/1/".into(), format!("/metadata/json/1?realm={REALM}"), format!("/{REALM}/metadata/json/1")]
    {
        let document = call(port(&server), &get(&target).host("elsewhere.test")).json();
        assert_eq!([&document["issuer"], &document["realm"]], [&at_realm(ACS), REALM]);
        assert_eq!(document["keys"], json!([entry("sts"), entry("next")]));
        assert_eq!(document["endpoints"], json!([endpoint]));
    }
    assert_eq!(call(port(&server), &get(&format!("/metadata/json/1?realm={OTHER_REALM}"))).status, 404);
}

#[test]
fn a_gateway_follows_a_rollover_with_no_failed_request() {
    let mut service = with_keys();
    service.serve(rest(&USUAL.toml(&usual_client())));
    let url = format!("http://127.0.0.1:{}/metadata/json/1?realm={REALM}", port(&service));
    let mut gateway = TestServer::serving(issuer(&format!("id = '{ACS}'\napps = '*'\nmetadata = '{url}'")));
    await_keys(&gateway);
    let old = by_secret().token(&service);
    let step = |key, publish| service.reload(rest(&Service { key, publish, ..USUAL }.toml(&usual_client())));

    std::thread::scope(|scope| {
        let operator = scope.spawn(|| {
            step("sts", "'next.cer'");
            // In place of the hour's wait: a probe with the next key brings the fetch forward.
            let probe = actor().with("iss", at_realm(ACS)).signed_by(key("next"));
            eventually(|| gateway.call(&api(&probe)).verdict(), OK);
            step("next", "'sts.cer'");
        });
        while !operator.is_finished() {
            assert_eq!(gateway.verdict(&api(&by_secret().token(&service))), OK);
        }
    });
    let new = by_secret().token(&service);
    assert_eq!([&token_part(&old, 0)["x5t"], &token_part(&new, 0)["x5t"]], [&key("sts").x5t, &key("next").x5t]);
    assert_eq!([&old, &new].map(|token| gateway.verdict(&api(token))), [OK, OK]);

    step("next", "[]");
    gateway.start();
    await_keys(&gateway);
    assert_eq!([&old, &new].map(|token| gateway.verdict(&api(token))), [UNKNOWN_KEY, OK]);
}

#[test]
fn an_expired_signer_issues_nothing() {
    let mut server = with_keys();
    server.write("sts.cer", key("sts").valid_between(now() - 9 * DAY, now() - DAY).pem);
    server.serve(rest(&USUAL.toml(&usual_client())));
    assert_eq!(by_secret().verdict(&server), "503 temporarily_unavailable");
    assert!(server.records(1)[0]["hint"].as_str().unwrap().contains("certificate of signer sts"));
}
