//! Tokens, issuers and apps.

use aws_lc_rs::hmac;
use aws_lc_rs::signature::{KeyPair, RsaKeyPair};
use realmgate::harness::{Answer, Call, Harness};

use super::*;
use crate::support::trust::*;
use crate::support::*;

#[test]
fn another_spelling_of_an_app_escapes_neither_its_limits_nor_its_block() {
    let limited = Decider::of(rest(&format!("[[app]]\nid = '{APP}'\napp_only = false")));
    let blocked = Decider::of(rest(&format!("[block]\napps = '{APP}'")));
    let spellings = |id: &str| [id.replace('-', ""), format!("{id}/app.example.test"), id.replace('9', "\u{ff19}")];
    let verdicts = |id: &str| {
        [&limited, &blocked].map(|decider| decider.verdict(&api(&actor().with("nameid", at_realm(id)).signed())))
    };
    assert_eq!(verdicts(APP), ["403 user_not_allowed", "401 blocked"]);
    spellings(APP).iter().for_each(|id| assert_eq!(verdicts(id), [NOT_TRUSTED, "401 blocked"], "{id}"));
    spellings(OTHER_APP).iter().for_each(|id| assert_eq!(verdicts(id), [OK, OK], "{id}"));
}

#[test]
fn a_cached_signature_serves_only_the_issuer_entry_that_checked_it() {
    let server = TestServer::new();
    server.write_key("next");
    let decider = Decider::load(
        &server,
        Config {
            site: &format!("[[site]]\nhosts = 'b.example.test'\nbackend = '{}'", server.backend.url),
            issuer: &issuer_with(&format!("certificates = 'issuer.cer'\nsites = '{HOST}'")),
            ..rest(&format!("[[issuer]]\n{}", issuer_with("certificates = 'next.cer'\nsites = 'b.example.test'")))
        },
    )
    .unwrap();
    let for_b = actor().with("aud", audience("b.example.test"));
    assert_eq!(decider.verdict(&api(&for_b.signed_by(key("next"))).host("b.example.test")), OK);
    // The first site checks the signature, and so caches it, before it looks at the audience.
    assert_eq!(decider.verdict(&api(&for_b.signed())), "401 wrong_audience");
    assert_eq!(decider.verdict(&api(&for_b.signed()).host("b.example.test")), UNKNOWN_KEY);
}

#[test]
fn a_token_brings_no_key_and_no_algorithm_of_its_own() {
    let server = TestServer::serving(Config::default());
    let source = publishing(&["stranger"]);
    let stranger = key("stranger");
    for (name, value) in [
        ("jwk", jwk(stranger)),
        ("jku", json!(source.url)),
        ("x5u", json!(source.url)),
        ("x5c", json!([base64(&stranger.der)])),
    ] {
        let token = actor().header("x5t", Value::Null).header(name, value);
        assert_eq!(server.verdict(&api(&token.signed_by(stranger))), "401 bad_signature", "{name}");
        assert_eq!(server.verdict(&api(&token.signed())), OK, "{name}");
    }
    assert_eq!(source.count(), 0);
    let token = actor().header("alg", "HS256").signed();
    let message = token.rsplit_once('.').unwrap().0;
    let tag = hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, key("issuer").pem.as_bytes()), message.as_bytes());
    assert_eq!(server.verdict(&api(&format!("{message}.{}", b64(tag)))), "401 unsupported_algorithm");
    assert_eq!(server.verdict(&api(&actor().header("crit", json!(["jwk"])).signed())), MALFORMED);
}

#[test]
fn a_bad_token_is_never_taken_for_no_token() {
    let decider = Decider::of(site(&route("/", "access = 'backend'")));
    assert_eq!([get("/_api/web"), api(&app_token())].map(|request| decider.verdict(&request)), ["pass", OK]);
    assert_eq!(decider.verdict(&api(&actor().with("iss", at_realm("stranger")).signed())), "401 unknown_issuer");
    assert_eq!(decider.verdict(&api("x")), MALFORMED);
}

#[test]
fn a_hostile_token_is_refused_before_it_costs_memory() {
    let server = TestServer::new();
    server.configure(Config::default());
    let decider = Harness::load(&server.path("realmgate.toml")).unwrap();
    for (token, answer) in [
        (".".repeat(32_000), Answer::Reject(401, "malformed_token")),
        (actor().with("bulk", "x".repeat(60_000)).signed(), Answer::Reject(431, "too_large")),
    ] {
        let headers =
            &[(http::header::AUTHORIZATION, format!("Bearer {token}").parse().unwrap())].into_iter().collect();
        let client = [127, 0, 0, 1].into();
        let call = Call { method: "GET", host: HOST, target: b"/_api", headers, client, now: now(), cached: false };
        let used = allocation_counter::measure(|| assert_eq!(decider.decide(&call), answer));
        assert!(used.bytes_total < 4096, "{} bytes for {answer:?}", used.bytes_total);
    }
}

#[test]
fn only_a_string_of_scopes_is_split_at_its_spaces() {
    let decider = Decider::of(site(&route("/", "scopes = 'write'")));
    let verdict = |claim: &str, value: Value| decider.verdict(&api(&actor().with(claim, value).signed()));
    assert_eq!([verdict("scp", json!("no write")), verdict("roles", json!("write"))], [OK; 2]);
    assert_eq!([verdict("scp", json!(["no write"])), verdict("roles", json!("no write"))], ["403 scope_missing"; 2]);
}

#[test]
fn an_apps_issuer_in_another_realm_is_another_issuer() {
    let foreign = format!("{ISSUER}@{OTHER_REALM}");
    let decider = Decider::of(rest(&format!(
        "[[issuer]]\nid = '{foreign}'\ncertificates = 'issuer.cer'\napps = '*'\n[[app]]\nid = '{APP}'\nissuers = '{foreign}'"
    )));
    let listed = actor().with("iss", foreign).with("nameid", format!("{APP}@{OTHER_REALM}")).signed();
    assert_eq!([listed, app_token()].map(|token| decider.verdict(&api(&token))), [OK, NOT_TRUSTED]);
}

fn discovering(source: &Backend) -> String {
    format!("id = 'idp'\ndiscovery = '{}/discovery'\naudiences = 'api://sp'\napps = '{APP}'\n", source.url)
}

fn openid_token() -> Jwt {
    Jwt::new(
        json!({"iss": "https://idp.example.test", "aud": "api://sp", "exp": now() + 3600, "appid": APP, "roles": ["a"]}),
    )
}

#[test]
fn missing_keys_are_a_server_error_only_at_the_issuers_sites() {
    let source = Backend::start();
    let decider = Decider::of(Config {
        site: &format!("hosts = ['{HOST}', 'b.example.test']"),
        ..rest(&format!("[[issuer]]\n{}sites = 'b.example.test'", discovering(&source)))
    });
    let verdict = |host| decider.verdict(&api(&openid_token().signed()).host(host));
    assert_eq!(["b.example.test", HOST].map(verdict), [NO_KEYS, "401 unknown_issuer"]);
}

#[test]
fn a_published_key_without_a_kid_answers_to_its_thumbprint_only() {
    let source = Backend::start();
    let mut issuer_jwk = jwk(key("issuer"));
    issuer_jwk["x5t"] = json!(key("issuer").x5t);
    publish(
        &source,
        json!({"issuer": "https://idp.example.test", "jwks_uri": format!("{}/keys", source.url), "keys": [issuer_jwk]}),
    );
    let server = TestServer::serving(issuer(&discovering(&source)));
    await_keys(&server);
    let verdict = |token: Jwt| server.verdict(&api(&token.signed()));
    assert_eq!(verdict(openid_token().header("kid", &*key("issuer").x5t)), OK);
    assert_eq!(verdict(openid_token().header("kid", "other")), UNKNOWN_KEY);
    assert_eq!(verdict(openid_token().with("aud", 7)), MALFORMED);
}

#[test]
fn a_metadata_key_of_another_type_does_not_sign() {
    let mut server = TestServer::new();
    let mut document = metadata(&["issuer", "next"]);
    document["keys"][1]["keyValue"]["type"] = json!("symmetricKey");
    server.write("keys.json", document.to_string());
    server.serve(issuer(&issuer_with("metadata = 'keys.json'")));
    assert_eq!(["issuer", "next"].map(|name| server.verdict(&by(name))), [OK, UNKNOWN_KEY]);
}

fn jwk(key: &Key) -> Value {
    let pair = RsaKeyPair::from_pkcs8(key.pair.serialized_der()).unwrap();
    json!({"kty": "RSA", "e": "AQAB", "n": b64(pair.public_key().modulus().big_endian_without_leading_zero())})
}
