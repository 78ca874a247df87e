//! A PRT for an access token (MS-OAPXBC 3.2.5.1.3).

use super::client::*;
use super::kit::*;
use crate::support::*;

#[test]
fn the_reply_is_encrypted_and_its_token_opens_a_site() {
    let (rig, url) = reachable_broker();
    let (session, gateway) = (Session::start(&rig), gateway_for(&url));
    let reply = session.exchange(&rig);
    let (header, body) = (token_part(&reply.text(), 0), session.open(&reply));
    assert_eq!(["alg", "enc", "kid"].map(|name| text(&header[name])), ["dir", "A256GCM", "session"]);
    assert_ne!(header["ctx"], token_part(&session.exchange(&rig).text(), 0)["ctx"]);
    assert_eq!(["token_type", "scope"].map(|name| text(&body[name])), ["bearer", "read write"]);
    assert_eq!((&body["expires_in"], body.get("refresh_token")), (&json!(3600), None));
    assert_eq!(token_part(&text(&body["id_token"]), 1)["aud"], APP);

    assert_eq!(gateway.verdict(&api(&text(&body["access_token"]))), OK);
    let seen = gateway.backend.last();
    assert_eq!(["App", "Upn", "Scopes"].map(|name| seen.field(name).unwrap()), [APP, JANE, "read write"]);
    // The gateway even lists the ID token's audience.
    assert_eq!(gateway.verdict(&api(&text(&body["id_token"]))), "401 malformed_token");
    assert_eq!(gateway.verdict(&api(&session.prt)), "401 malformed_token");

    // With no scopes it is still a user's token, and never the app's own.
    let bare = session.ask(&rig, |request| request.with("resource", "urn:bare").with("client_id", OTHER_APP));
    assert_eq!(gateway.verdict(&api(&text(&session.open(&bare)["access_token"]))), OK);
    assert_eq!(gateway.backend.last().field("User"), Some(JANE));
}

#[test]
fn a_token_has_the_scopes_that_are_both_asked_for_and_listed() {
    let rig = broker();
    let session = Session::start(&rig);
    for (asked, given) in [("openid write admin", "write"), ("openid admin", "read write"), ("read", "read")] {
        let body = session.open(&session.ask(&rig, |request| request.with("scope", asked)));
        assert_eq!([&body["scope"], &token_part(&text(&body["access_token"]), 1)["scp"]], [given; 2]);
        assert_eq!(body.get("id_token").is_some(), asked.contains("openid"));
    }
}

#[test]
fn each_part_of_the_request_is_checked() {
    let rig = broker();
    let session = Session::start(&rig);
    let with = |name: &str, value: Value| session.ask(&rig, |request| request.with(name, value));
    let header = |name: &str, value: Value| session.ask(&rig, |request| request.header(name, value));
    let timeless =
        |nonce: String| session.ask(&rig, |own| own.without("iat").without("exp").with("request_nonce", nonce));
    expect(
        &rig,
        [
            (header("kid", Value::Null), OK, "Issued"),
            (header("ctx", b64([0xfb; 16]).into()), OK, "Issued"),
            (header("ctx", standard([0xfb; 64]).into()), OK, "Issued"),
            (with("exp", (now() + 3600).to_string().into()), OK, "Issued"),
            (with("client_id", APP.to_uppercase().into()), OK, "Issued"),
            (timeless(nonce(&rig)), OK, "Issued"),
            (timeless(nonce_of(now() - 700)), GRANT, "ten minutes"),
            (timeless("AAAA".into()), GRANT, "not sealed"),
            (with("iat", Value::Null), GRANT, "`iat`"),
            (with("exp", "soon".into()), GRANT, "`exp`"),
            (with("exp", (now() - 999).into()), GRANT, "expired"),
            (with("iat", (now() + 999).into()), GRANT, "starts in"),
            (with("exp", (now() + DAY).into()), GRANT, "at most"),
            (header("kid", "device".into()), GRANT, "`kid`"),
            (header("ctx", Value::Null), GRANT, "`ctx`"),
            (header("ctx", standard([1; 15]).into()), GRANT, "`ctx`"),
            (header("ctx", standard([1; 65]).into()), GRANT, "`ctx`"),
            (header("alg", "none".into()), GRANT, "`alg`"),
            (header("alg", "RS256".into()), GRANT, "no certificate"),
            (header("kdf_ver", 3.into()), REQUEST, "kdf_ver"),
            (with("grant_type", "password".into()), REQUEST, "grant_type"),
            (with("refresh_token", Value::Null), REQUEST, "refresh_token"),
            (with("scope", Value::Null), REQUEST, "scope"),
            (with("client_id", Value::Null), REQUEST, "client_id"),
            (with("client_id", OTHER_APP.into()), CLIENT, "not in `clients`"),
            (with("client_id", WINDOWS.into()), CLIENT, "not in `clients`"),
            (with("resource", "https://other.example.test".into()), "400 invalid_resource", "has the id"),
            (with("resource", Value::Null), "400 invalid_resource", "no resource"),
        ],
    );
}

#[test]
fn a_request_needs_the_session_key_and_the_right_derivation() {
    let rig = broker();
    let first = Session::start(&rig);
    let second = Session::from_reply(&from_laptop(&rig, by_password(&rig).header("kdf_ver", 2)), "transport");
    let phone = Session::from_reply(&from_device(&rig, key("phone"), by_password(&rig)), "phone");
    let version_2 = |request: Jwt| request.header("kdf_ver", 2);
    assert_eq!(second.open(&second.ask(&rig, version_2))["token_type"], "bearer");
    let signed = first.sign(&first.request(), false);
    let [header, claims, signature] = signed.split('.').collect::<Vec<_>>().try_into().unwrap();
    let changed = b64(first.request().with("scope", "openid aza").claims.to_string());
    expect(
        &rig,
        [
            (first.ask(&rig, version_2), OK, "Issued"),
            (second.exchange(&rig), GRANT, "uses version 1"),
            (send(&rig, &first.sign(&version_2(first.request()), false)), GRANT, "not signed"),
            (send(&rig, &first.sign(&first.request(), true)), GRANT, "not signed"),
            (send(&rig, &phone.sign(&first.request(), false)), GRANT, "not signed"),
            (send(&rig, &format!("{header}.{changed}.{signature}")), GRANT, "not signed"),
            (send(&rig, &format!("{header}.{claims}.")), GRANT, "not signed"),
        ],
    );
}

#[test]
fn a_renewal_keeps_the_session_key_and_the_derivation() {
    let rig = broker();
    let old = sealed_session(json!({"kdf2": true}));
    let renewal = |request: Jwt| request.header("kdf_ver", 2).with("scope", "openid aza");
    let body = old.open(&old.ask(&rig, renewal));
    assert_eq!((body["access_token"].is_string(), &body["refresh_token_expires_in"]), (true, &json!(7 * DAY)));
    let new = Session { prt: text(&body["refresh_token"]), ..old.clone() };
    let alone = |client: &str| new.ask(&rig, |request| renewal(request).without("resource").with("client_id", client));
    let body = new.open(&alone(WINDOWS));
    assert_eq!((body.get("access_token"), body["refresh_token"].is_string()), (None, true));
    expect(&rig, [(alone("stranger"), CLIENT, "no broker"), (new.exchange(&rig), GRANT, "uses version 1")]);
}

#[test]
fn a_disabled_or_deleted_entry_gets_nothing() {
    let rig = broker();
    let session = Session::start(&rig);
    let (laptop, jane) = ("certificate = 'laptop.cer'", format!("upn = '{JANE}'"));
    for (old, new, words) in [
        (laptop, format!("{laptop}\nenabled = false"), "device is not"),
        (laptop, "certificate = 'jane.cer'".into(), "device is not"),
        (&jane, format!("{jane}\nenabled = false"), "user is not"),
        (&jane, "upn = 'other@example.test'".into(), "user is not"),
    ] {
        reload(&rig, "directory.toml", &directory().replace(old, &new));
        expect(
            &rig,
            [
                (session.exchange(&rig), GRANT, words),
                (from_laptop(&rig, by_password(&rig)), GRANT, words),
                (from_laptop(&rig, by_key(&rig, "jane", |own| own)), GRANT, words),
                (from_laptop(&rig, by_refresh_token(&rig, &session.prt)), GRANT, words),
            ],
        );
    }
    // Neither of these needs a signal.
    rig.write("directory.toml", directory());
    eventually(|| session.exchange(&rig).verdict(), OK);
    std::fs::remove_file(rig.path("laptop.cer")).unwrap();
    eventually(|| session.exchange(&rig).verdict(), GRANT);
}
