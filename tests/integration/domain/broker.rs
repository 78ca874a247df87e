//! The broker with Active Directory's own rules.

use super::support::*;
use crate::broker::client::*;
use crate::broker::slapd::credential;
use crate::broker::support::{GRANT, OK, broker_with, configuration, expect, reload};

/// A broker whose directory has the laptop.
fn broker(domain: &Domain) -> TestServer {
    static LAPTOP: std::sync::Once = std::sync::Once::new();
    LAPTOP.call_once(|| {
        let (id, transport) = (device_id(key("laptop")), credential(2, &bcrypt_blob(key("transport"))));
        domain.change(&format!(
            "dn: CN=laptop,CN=RegisteredDevices,{BASE}\nchangetype: add\nobjectClass: msDS-Device\ndisplayName: laptop\n\
             msDS-DeviceID: 0123456789abcdef\nmsDS-IsEnabled: TRUE\naltSecurityIdentities: {id}\nmsDS-KeyCredentialLink: {transport}\n"
        ));
    });
    broker_with(
        &configuration().replace("directory = 'directory.toml'", &format!("[broker.directory]\n{}", domain.ldap(&[]))),
    )
}

fn add_with_key(domain: &Domain, name: &str, more: &str) {
    domain.add_user(name, &format!("msDS-KeyCredentialLink: {}\n{more}", credential(1, &bcrypt_blob(key("jane")))));
}

fn with_password(server: &TestServer, upn: &str, password: &str) -> Message {
    from_laptop(server, by_password(server).with("username", upn).with("password", password))
}

fn with_key(server: &TestServer, upn: &str) -> Message {
    from_laptop(server, by_key(server, "jane", |assertion| assertion.with("iss", upn)).without("username"))
}

fn lifetime(reply: &Message) -> i64 {
    reply.json()["refresh_token_expires_in"].as_i64().unwrap_or_else(|| panic!("{}", reply.text()))
}

#[test]
fn the_old_password_starts_no_sign_in_that_outlives_it() {
    let Some(domain) = domain() else { return };
    add_with_key(domain, "wes", "");
    let server = broker(domain);
    let upn = "wes@example.test";
    let before = Session::from_reply(&with_password(&server, upn, &domain.password), "transport");
    domain.set("wes", &password_line("A-new-password-1"));
    expect(&server, [(before.exchange(&server), GRANT, "password changed")]);

    let reply = with_password(&server, upn, &domain.password);
    assert!((3000..=3600).contains(&lifetime(&reply)), "the domain still takes the old password");
    let session = Session::from_reply(&reply, "transport");
    let renewed = session.open(&session.ask(&server, |request| request.with("scope", "openid aza")));
    assert!(renewed["refresh_token_expires_in"].as_i64().unwrap() <= 3600);
    assert!(lifetime(&from_laptop(&server, by_refresh_token(&server, &session.prt))) <= 3600);
    assert_eq!(lifetime(&with_key(&server, upn)), 7 * DAY);
}

#[test]
fn a_locked_user_signs_in_by_nothing() {
    let Some(domain) = domain() else { return };
    add_with_key(domain, "xia", "");
    let server = broker(domain);
    let upn = "xia@example.test";
    let session = Session::from_reply(&with_key(&server, upn), "transport");
    let wrong = [(); 3].map(|()| with_password(&server, upn, "wrong"));
    let locked = with_password(&server, upn, &domain.password);
    assert_eq!(locked.text(), wrong[0].text());
    expect(
        &server,
        [locked, with_key(&server, upn), session.exchange(&server)].map(|reply| (reply, GRANT, "locked out")),
    );
}

#[test]
fn only_the_computed_flags_tell_whether_a_password_must_change() {
    let Some(domain) = domain() else { return };
    add_with_key(domain, "yan", "");
    add_with_key(domain, "yve", &format!("userAccountControl: {}", 512 | 0x1_0000));
    ["yan", "yve"].into_iter().for_each(|name| domain.set(name, "pwdLastSet: 0"));
    let server = broker(domain);
    for (upn, verdict) in [("yan@example.test", "400 interaction_required"), ("yve@example.test", OK)] {
        assert_eq!(
            [with_key(&server, upn), with_password(&server, upn, &domain.password)].map(|reply| reply.verdict()),
            [verdict; 2]
        );
    }
}

#[test]
fn both_upns_are_one_user_and_the_hint_names_each_restriction() {
    let Some(domain) = domain() else { return };
    domain.add_user("zed", "userPrincipalName: z@other.test");
    let no_hours = format!("logonHours:: {}", standard([0; 21]));
    let restricted = [
        ("hours", no_hours.as_str(), "logon hours"),
        ("closed", "userAccountControl: 514", "disabled"),
        ("past", "accountExpires: 130000000000000000", "expired"),
    ];
    restricted.iter().for_each(|(name, more, _)| drop(domain.add_user(name, more)));
    let server = broker(domain);
    let attempt = |upn: &str| with_password(&server, upn, &domain.password);
    let users = ["z@other.test", "ZED@example.test"].map(|upn| server.record_of(&attempt(upn))["user"].clone());
    assert_eq!(users, ["z@other.test"; 2]);
    let unknown = attempt("zed@other.test");
    for (name, _, words) in restricted {
        let reply = attempt(&format!("{name}@example.test"));
        assert_eq!(reply.text(), unknown.text());
        expect(&server, [(reply, GRANT, words)]);
    }
    reload(&server, "realmgate.toml", &(server.read("realmgate.toml") + "[block]\nusers = 'zed@example.test'"));
    expect(&server, [(attempt("z@other.test"), GRANT, "[block]")]);
}

#[test]
fn a_stale_password_of_the_search_account_is_tried_once() {
    let Some(domain) = domain() else { return };
    domain.add_user("finder", "");
    let mut server = broker(domain);
    edit(&server, "gateway@", "finder@");
    edit(&server, &domain.password, "stale");
    edit(&server, "[broker]\n", "[admin]\nlisten = 'http://127.0.0.1:0'\n[broker]\n");
    server.start();
    expect(
        &server,
        [(); 5].map(|()| (with_key(&server, "a@example.test"), "503 temporarily_unavailable", "refuses `bind_dn`")),
    );
    assert_eq!(domain.read("finder", "badPwdCount"), "1");
    assert!(server.alerts().contains("The broker's directory is not available"));
}
