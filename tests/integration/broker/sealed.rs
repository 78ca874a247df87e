//! Nonces and PRTs: replicas, rotation, tampering and time. The tests seal their own, which pins the format.

use super::client::*;
use super::support::*;
use crate::support::*;

#[test]
fn sealed_tokens_work_on_a_replica_after_a_restart_and_through_a_rotation() {
    let keys = |list: &str| configuration().replace("['first.key']", list);
    let mut one = broker();
    let two = broker();
    let session = Session::from_reply(&from_laptop(&two, by_password(&one)), "transport");
    one.start();
    assert_eq!(session.exchange(&one).verdict(), OK);

    reload(&one, "realmgate.toml", &keys("['second.key', 'first.key']"));
    let body = session.open(&session.ask(&one, |request| request.with("scope", "openid aza")));
    let renewed = Session { prt: text(&body["refresh_token"]), ..session.clone() };
    let early_nonce = by_password(&two);
    assert_eq!(
        [from_laptop(&one, early_nonce.clone()), renewed.exchange(&two)].map(|reply| reply.verdict()),
        [OK, GRANT]
    );

    reload(&two, "realmgate.toml", &keys("'second.key'"));
    expect(
        &two,
        [
            (renewed.exchange(&two), OK, "Issued"),
            (session.exchange(&two), GRANT, "not sealed"),
            (from_laptop(&two, early_nonce), GRANT, "not sealed"),
        ],
    );
}

#[test]
fn every_changed_byte_is_refused() {
    let server = broker();
    let session = Session::start(&server);
    let changed = |sealed: &str| {
        let bytes = from_b64(sealed);
        // The version, the salt, the content and the tag.
        let flipped = [0, 1, 24, 25, 32, bytes.len() - 1].map(|at| {
            let mut bytes = bytes.clone();
            bytes[at] ^= 2;
            b64(bytes)
        });
        flipped.into_iter().chain([1, 25, bytes.len() - 1].map(|length| b64(&bytes[..length]))).collect::<Vec<_>>()
    };
    for sealed in changed(&session.prt[4..]) {
        assert_eq!(session.ask(&server, |jwt| jwt.with("refresh_token", format!("prt.{sealed}"))).verdict(), GRANT);
    }
    for sealed in changed(&nonce(&server)) {
        assert_eq!(from_laptop(&server, by_password(&server).with("request_nonce", sealed)).verdict(), GRANT);
    }
}

#[test]
fn a_sealed_token_serves_its_own_purpose_issuer_and_time() {
    let server = broker();
    let with_nonce = |nonce: String| from_laptop(&server, by_password(&server).with("request_nonce", nonce));
    let session = sealed_session(json!({}));
    let expired = sealed_session(json!({"expires": now() - 1}));
    expect(
        &server,
        [
            (session.exchange(&server), OK, "Issued"),
            (with_nonce(nonce_of(now() - 480)), OK, "Issued"),
            (with_nonce(nonce_of(now() + 120)), OK, "Issued"),
            (with_nonce(nonce_of(now() - 602)), GRANT, "ten minutes"),
            (with_nonce(nonce_of(now() + 999)), GRANT, "future"),
            (with_nonce(nonce_of(i64::MIN)), GRANT, "ten minutes"),
            (with_nonce(seal("realmgate broker prt", &now().to_be_bytes())), GRANT, "not sealed"),
            (with_nonce(session.prt.clone()), GRANT, "not sealed"),
            (
                session.ask(&server, |jwt| jwt.with("refresh_token", format!("prt.{}", nonce(&server)))),
                GRANT,
                "not sealed",
            ),
            (expired.exchange(&server), GRANT, "has expired"),
            (from_laptop(&server, by_refresh_token(&server, &expired.prt)), GRANT, "has expired"),
            (
                sealed_session(json!({"issuer": "https://other.example.test"})).exchange(&server),
                GRANT,
                "another issuer",
            ),
        ],
    );
}

#[test]
fn no_renewal_passes_the_absolute_lifetime_or_the_devices_certificate() {
    let server = broker();
    let renew = |session: &Session| session.open(&session.ask(&server, |request| request.with("scope", "openid aza")));
    let has_an_hour = |body: &Value| {
        let lifetime = body["refresh_token_expires_in"].as_i64().unwrap();
        assert!((3000..=3600).contains(&lifetime), "{lifetime}");
    };
    let old = sealed_session(json!({"signed_in": now() - 90 * DAY + 3600, "expires": now() + 600}));
    let body = renew(&old);
    has_an_hour(&body);
    has_an_hour(&renew(&Session { prt: text(&body["refresh_token"]), ..old.clone() }));
    let again = from_laptop(&server, by_refresh_token(&server, &old.prt));
    has_an_hour(&again.json());
    has_an_hour(&renew(&Session::from_reply(&again, "transport")));
    has_an_hour(&renew(&sealed_session(json!({"device_until": now() + 3600, "expires": now() + 600}))));
}

#[test]
fn a_new_password_hash_ends_sign_ins_and_an_unstamped_token_takes_the_stamp_when_renewed() {
    let server = broker();
    let session = Session::start(&server);
    let unstamped = sealed_session(json!({"stamp": ""}));
    let body = unstamped.open(&unstamped.ask(&server, |request| request.with("scope", "openid aza")));
    let renewed = Session { prt: text(&body["refresh_token"]), ..unstamped.clone() };
    assert_eq!([&session, &unstamped, &renewed].map(|session| session.exchange(&server).verdict()), [OK; 3]);
    reload(&server, "directory.toml", &directory().replace("t=1", "t=2"));
    expect(&server, [session, renewed].map(|session| (session.exchange(&server), GRANT, "password changed")));
}
