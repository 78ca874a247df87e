//! A PRT for an access token (MS-OAPXBC 3.2.5.1.3).

use super::client::*;
use super::support::*;
use crate::support::*;

#[test]
fn the_reply_is_encrypted_and_its_token_opens_a_site() {
    let (server, url) = reachable_broker();
    let session = Session::start(&server);
    let gateway = gateway_for(&url);
    let reply = session.exchange(&server);
    let header = token_part(&reply.text(), 0);
    let body = session.open(&reply);
    assert_eq!(["alg", "enc", "kid"].map(|name| text(&header[name])), ["dir", "A256GCM", "session"]);
    assert_ne!(header["ctx"], token_part(&session.exchange(&server).text(), 0)["ctx"]);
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
    let bare = session.ask(&server, |request| request.with("resource", "urn:bare").with("client_id", OTHER_APP));
    assert_eq!(gateway.verdict(&api(&text(&session.open(&bare)["access_token"]))), OK);
    assert_eq!(gateway.backend.last().field("User"), Some(JANE));
}

#[test]
fn a_token_has_the_scopes_that_are_both_asked_for_and_listed() {
    let server = broker();
    let session = Session::start(&server);
    for (asked, given) in [("openid write admin", "write"), ("openid admin", "read write"), ("read", "read")] {
        let body = session.open(&session.ask(&server, |request| request.with("scope", asked)));
        assert_eq!([&body["scope"], &token_part(&text(&body["access_token"]), 1)["scp"]], [given; 2]);
        assert_eq!(body.get("id_token").is_some(), asked.contains("openid"));
    }
}

#[test]
fn each_part_of_the_request_is_checked() {
    let server = broker();
    let session = Session::start(&server);
    let with = |name: &str, value: Value| session.ask(&server, |request| request.with(name, value));
    let header = |name: &str, value: Value| session.ask(&server, |request| request.header(name, value));
    let timeless =
        |nonce: String| session.ask(&server, |jwt| jwt.without("iat").without("exp").with("request_nonce", nonce));
    expect(
        &server,
        [
            (header("kid", Value::Null), OK, "Issued"),
            (header("ctx", b64([0xfb; 16]).into()), OK, "Issued"),
            (header("ctx", standard([0xfb; 64]).into()), OK, "Issued"),
            (with("exp", (now() + 3600).to_string().into()), OK, "Issued"),
            (with("client_id", APP.to_uppercase().into()), OK, "Issued"),
            (timeless(nonce(&server)), OK, "Issued"),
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
    let server = broker();
    let first = Session::start(&server);
    let second = Session::from_reply(&from_laptop(&server, by_password(&server).header("kdf_ver", 2)), "transport");
    let phone = Session::from_reply(&from_device(&server, key("phone"), by_password(&server)), "phone");
    let version_2 = |request: Jwt| request.header("kdf_ver", 2);
    assert_eq!(second.open(&second.ask(&server, version_2))["token_type"], "bearer");
    let signed = first.sign(&first.request(), false);
    let [header, claims, signature] = signed.split('.').collect::<Vec<_>>().try_into().unwrap();
    let changed = b64(first.request().with("scope", "openid aza").claims.to_string());
    expect(
        &server,
        [
            (first.ask(&server, version_2), OK, "Issued"),
            (second.exchange(&server), GRANT, "uses version 1"),
            (send(&server, &first.sign(&version_2(first.request()), false)), GRANT, "not signed"),
            (send(&server, &first.sign(&first.request(), true)), GRANT, "not signed"),
            (send(&server, &phone.sign(&first.request(), false)), GRANT, "not signed"),
            (send(&server, &format!("{header}.{changed}.{signature}")), GRANT, "not signed"),
            (send(&server, &format!("{header}.{claims}.")), GRANT, "not signed"),
        ],
    );
}

#[test]
fn a_renewal_keeps_the_session_key_and_the_derivation() {
    let server = broker();
    let old = sealed_session(json!({"kdf2": true}));
    let renewal = |request: Jwt| request.header("kdf_ver", 2).with("scope", "openid aza");
    let body = old.open(&old.ask(&server, renewal));
    assert_eq!((body["access_token"].is_string(), &body["refresh_token_expires_in"]), (true, &json!(7 * DAY)));
    let new = Session { prt: text(&body["refresh_token"]), ..old.clone() };
    let alone =
        |client: &str| new.ask(&server, |request| renewal(request).without("resource").with("client_id", client));
    let body = new.open(&alone(WINDOWS));
    assert_eq!((body.get("access_token"), body["refresh_token"].is_string()), (None, true));
    expect(&server, [(alone("stranger"), CLIENT, "no broker"), (new.exchange(&server), GRANT, "uses version 1")]);
}

#[test]
fn a_disabled_or_deleted_entry_gets_nothing() {
    let server = broker();
    let session = Session::start(&server);
    let laptop = "certificate = 'laptop.cer'";
    let jane = format!("upn = '{JANE}'");
    for (old, new, words) in [
        (laptop, format!("{laptop}\nenabled = false"), "device is not"),
        (laptop, "certificate = 'jane.cer'".into(), "device is not"),
        (&jane, format!("{jane}\nenabled = false"), "user is not"),
        (&jane, "upn = 'other@example.test'".into(), "user is not"),
    ] {
        reload(&server, "directory.toml", &directory().replace(old, &new));
        expect(
            &server,
            [
                (session.exchange(&server), GRANT, words),
                (from_laptop(&server, by_password(&server)), GRANT, words),
                (from_laptop(&server, by_key(&server, "jane", |jwt| jwt)), GRANT, words),
                (from_laptop(&server, by_refresh_token(&server, &session.prt)), GRANT, words),
            ],
        );
    }
    // Neither of these needs a signal.
    server.write("directory.toml", directory());
    eventually(|| session.exchange(&server).verdict(), OK);
    std::fs::remove_file(server.path("laptop.cer")).unwrap();
    eventually(|| session.exchange(&server).verdict(), GRANT);
}
