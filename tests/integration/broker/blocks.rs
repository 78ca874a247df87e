//! `[block]` at the broker.

use super::client::*;
use super::support::*;
use crate::support::*;

/// What the audit record's hint must name.
const BLOCK: &str = "[block]";

fn block(server: &TestServer, keys: &str) {
    reload(server, "realmgate.toml", &format!("{}[block]\n{keys}\n", configuration()));
}

/// Jane's sign-in on the laptop, by each of the three proofs.
fn sign_ins(server: &TestServer, session: &Session) -> [Message; 3] {
    [by_password(server), by_key(server, "jane", |jwt| jwt), by_refresh_token(server, &session.prt)]
        .map(|request| from_laptop(server, request))
}

/// A new PRT, with no access token.
fn renewal(server: &TestServer, session: &Session, client: &str) -> Message {
    session.ask(server, |request| request.without("resource").with("scope", "openid aza").with("client_id", client))
}

#[track_caller]
fn expect_all<const N: usize>(server: &TestServer, replies: [Message; N], verdict: &str, words: &str) {
    expect(server, replies.map(|reply| (reply, verdict, words)));
}

#[test]
fn a_blocked_user_gets_nothing_even_with_an_earlier_prt() {
    let server = broker();
    let session = Session::start(&server);
    for name in [JANE, "JANE@Example.Test", "jane@*"] {
        block(&server, &format!("users = '{name}'"));
        expect_all(&server, sign_ins(&server, &session), GRANT, BLOCK);
        let in_capitals = from_laptop(&server, by_password(&server).with("username", JANE.to_uppercase()));
        expect_all(
            &server,
            [in_capitals, session.exchange(&server), renewal(&server, &session, WINDOWS)],
            GRANT,
            BLOCK,
        );
    }
    let kim = Session::from_reply(&from_laptop(&server, by_password(&server).with("username", KIM)), "transport");
    assert_eq!(kim.exchange(&server).verdict(), OK);

    block(&server, "users = []");
    assert_eq!(session.exchange(&server).verdict(), OK);
}

#[test]
fn a_blocked_device_gets_nothing_even_with_an_earlier_prt() {
    let server = broker();
    let session = Session::start(&server);
    block(&server, &format!("keys = '{}'", key("laptop").thumbprint.to_lowercase()));
    expect_all(&server, sign_ins(&server, &session), GRANT, BLOCK);
    expect_all(&server, [session.exchange(&server), renewal(&server, &session, WINDOWS)], GRANT, BLOCK);

    let phone = Session::from_reply(&from_device(&server, key("phone"), by_password(&server)), "phone");
    assert_eq!(phone.exchange(&server).verdict(), OK);
}

#[test]
fn a_blocked_app_gets_nothing_even_with_an_earlier_prt() {
    let server = broker();
    let session = Session::start(&server);
    block(&server, &format!("apps = '{APP}'"));
    let in_capitals = session.ask(&server, |request| request.with("client_id", APP.to_uppercase()));
    expect_all(&server, [session.exchange(&server), in_capitals, renewal(&server, &session, APP)], CLIENT, BLOCK);

    let other = session.ask(&server, |request| request.with("resource", "urn:bare").with("client_id", OTHER_APP));
    assert_eq!(other.verdict(), OK);
    expect_all(&server, sign_ins(&server, &session), OK, "Issued");
}

#[test]
fn a_blocked_broker_client_signs_nobody_in() {
    let server = broker();
    let session = Session::start(&server);
    block(&server, &format!("apps = '{WINDOWS}'"));
    expect_all(&server, sign_ins(&server, &session), CLIENT, BLOCK);
    expect_all(&server, [renewal(&server, &session, WINDOWS)], CLIENT, BLOCK);
}
