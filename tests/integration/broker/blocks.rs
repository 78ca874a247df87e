//! `[block]` at the broker.

use super::client::*;
use super::kit::*;
use crate::support::*;

/// What the audit record's hint must name.
const BLOCK: &str = "[block]";

fn block(rig: &Rig, keys: &str) {
    reload(rig, "realmgate.toml", &format!("{}[block]\n{keys}\n", configuration()));
}

/// Jane's sign-in on the laptop, by each of the three proofs.
fn sign_ins(rig: &Rig, session: &Session) -> [Message; 3] {
    [by_password(rig), by_key(rig, "jane", |own| own), by_refresh_token(rig, &session.prt)]
        .map(|request| from_laptop(rig, request))
}

/// A new PRT, with no access token.
fn renewal(rig: &Rig, session: &Session, client: &str) -> Message {
    session.ask(rig, |request| request.without("resource").with("scope", "openid aza").with("client_id", client))
}

#[track_caller]
fn expect_all<const N: usize>(rig: &Rig, replies: [Message; N], verdict: &str, words: &str) {
    expect(rig, replies.map(|reply| (reply, verdict, words)));
}

#[test]
fn a_blocked_user_gets_nothing_even_with_an_earlier_prt() {
    let rig = broker();
    let session = Session::start(&rig);
    for name in [JANE, "JANE@Example.Test", "jane@*"] {
        block(&rig, &format!("users = '{name}'"));
        expect_all(&rig, sign_ins(&rig, &session), GRANT, BLOCK);
        let in_capitals = from_laptop(&rig, by_password(&rig).with("username", JANE.to_uppercase()));
        expect_all(&rig, [in_capitals, session.exchange(&rig), renewal(&rig, &session, WINDOWS)], GRANT, BLOCK);
    }
    let kim = Session::from_reply(&from_laptop(&rig, by_password(&rig).with("username", KIM)), "transport");
    assert_eq!(kim.exchange(&rig).verdict(), OK);

    block(&rig, "users = []");
    assert_eq!(session.exchange(&rig).verdict(), OK);
}

#[test]
fn a_blocked_device_gets_nothing_even_with_an_earlier_prt() {
    let rig = broker();
    let session = Session::start(&rig);
    block(&rig, &format!("keys = '{}'", key("laptop").thumbprint.to_lowercase()));
    expect_all(&rig, sign_ins(&rig, &session), GRANT, BLOCK);
    expect_all(&rig, [session.exchange(&rig), renewal(&rig, &session, WINDOWS)], GRANT, BLOCK);

    let phone = Session::from_reply(&from_device(&rig, key("phone"), by_password(&rig)), "phone");
    assert_eq!(phone.exchange(&rig).verdict(), OK);
}

#[test]
fn a_blocked_app_gets_nothing_even_with_an_earlier_prt() {
    let rig = broker();
    let session = Session::start(&rig);
    block(&rig, &format!("apps = '{APP}'"));
    let in_capitals = session.ask(&rig, |request| request.with("client_id", APP.to_uppercase()));
    expect_all(&rig, [session.exchange(&rig), in_capitals, renewal(&rig, &session, APP)], CLIENT, BLOCK);

    let other = session.ask(&rig, |request| request.with("resource", "urn:bare").with("client_id", OTHER_APP));
    assert_eq!(other.verdict(), OK);
    expect_all(&rig, sign_ins(&rig, &session), OK, "Issued");
}

#[test]
fn a_blocked_broker_client_signs_nobody_in() {
    let rig = broker();
    let session = Session::start(&rig);
    block(&rig, &format!("apps = '{WINDOWS}'"));
    expect_all(&rig, sign_ins(&rig, &session), CLIENT, BLOCK);
    expect_all(&rig, [renewal(&rig, &session, WINDOWS)], CLIENT, BLOCK);
}
