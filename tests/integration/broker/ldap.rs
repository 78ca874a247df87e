//! The directory over LDAP, against a real server.

use std::io::Write;

use rustix::process::Signal;

use super::client::*;
use super::slapd::{Slapd, credential};
use super::support::*;
use crate::support::*;

const DOWN: &str = "503 temporarily_unavailable";
const INTERACTION: &str = "400 interaction_required";

fn serving() -> (Slapd, TestServer) {
    let slapd = Slapd::new();
    let server = broker_with(&slapd.configuration("ldaps"));
    (slapd, server)
}

fn attempt(server: &TestServer, user: &str, password: &str) -> Message {
    from_laptop(server, by_password(server).with("username", user).with("password", password))
}

#[track_caller]
fn all_four(server: &TestServer, session: &Session, verdict: &str, words: &str) {
    expect(
        server,
        [
            (session.exchange(server), verdict, words),
            (attempt(server, JANE, PASSWORD), verdict, words),
            (from_laptop(server, by_key(server, "jane", |jwt| jwt)), verdict, words),
            (from_laptop(server, by_refresh_token(server, &session.prt)), verdict, words),
        ],
    );
}

#[test]
fn every_exchange_works_over_ldaps_and_starttls_on_one_searching_connection() {
    let slapd = Slapd::new();
    for scheme in ["ldaps", "ldap"] {
        let server = broker_with(&slapd.configuration(scheme));
        let session = Session::start(&server);
        all_four(&server, &session, OK, "Issued");
        let [wrong, unknown] = [attempt(&server, JANE, "wrong"), attempt(&server, KIM, PASSWORD)];
        assert_eq!((wrong.verdict(), wrong.text()), (GRANT.into(), unknown.text()));
        assert_eq!(attempt(&server, JANE, "").verdict(), GRANT);
        std::thread::scope(|scope| {
            for _ in 0..16 {
                scope.spawn(|| assert_eq!(session.exchange(&server).verdict(), OK));
            }
        });
        assert!(!(server.log() + &server.read("out.log")).contains("service-secret"));
    }
    assert_eq!(slapd.log().matches("BIND dn=\"cn=realmgate,dc=example,dc=test\" method").count(), 2);
    assert!(slapd.log().contains("STARTTLS"));
}

#[test]
fn a_name_is_never_a_filter() {
    let (slapd, server) = serving();
    slapd.add_user("odd", r"o(d)*\d@example.test");
    assert_eq!(
        [r"o(d)*\d@example.test", "JANE@example.test"].map(|user| attempt(&server, user, PASSWORD).verdict()),
        [OK; 2]
    );
    for user in [
        "*",
        "jan*",
        "jane@example.test)(cn=*",
        r"jan\65@example.test",
        "jane@example.test\0",
        " jane@example.test",
        "(",
    ] {
        assert_eq!(attempt(&server, user, PASSWORD).verdict(), GRANT, "{user}");
    }
    assert!(slapd.log().contains(r"(userPrincipalName=jan\2A)"), "{}", slapd.log());
    for twin in ["second", "third"] {
        slapd.add_user(twin, JANE);
        assert_eq!(attempt(&server, JANE, PASSWORD).verdict(), GRANT);
    }
}

#[test]
fn a_change_in_the_directory_holds_at_the_next_exchange() {
    let (slapd, server) = serving();
    let session = Session::start(&server);
    let id = device_id(key("laptop"));
    for (entry, attribute, [bad, good], verdict, words) in [
        ("laptop", "msDS-IsEnabled", ["FALSE", "TRUE"], GRANT, "device is not"),
        ("laptop", "msDS-IsEnabled", ["", "TRUE"], GRANT, "device is not"),
        ("laptop", "altSecurityIdentities", [&id.to_uppercase(), &id], GRANT, "device is not"),
        ("jane", "userAccountControl", ["514", "512"], GRANT, "user is not"),
        ("jane", "accountExpires", ["130000000000000000", "0"], GRANT, "user is not"),
        ("jane", "accountExpires", ["unreadable", ""], GRANT, "user is not"),
        ("jane", "pwdLastSet", ["0", "133000000000000000"], INTERACTION, "change the password"),
        ("jane", "userAccountControl", ["", "66048"], GRANT, "user is not"),
    ] {
        slapd.set(entry, attribute, bad);
        all_four(&server, &session, verdict, words);
        slapd.set(entry, attribute, good);
        assert_eq!(session.exchange(&server).verdict(), OK);
    }
    // Only the right password learns that it must change.
    slapd.set("jane", "pwdLastSet", "0");
    assert_eq!(attempt(&server, JANE, "wrong").verdict(), GRANT);
    slapd.set("jane", "pwdLastSet", "134000000000000000");
    expect(&server, [(session.exchange(&server), GRANT, "password changed")]);
}

#[test]
fn a_deleted_entry_gets_nothing_and_a_new_one_of_its_name_inherits_nothing() {
    let (slapd, server) = serving();
    let session = Session::start(&server);
    slapd.delete("jane");
    all_four(&server, &session, GRANT, "user is not");
    slapd.add_user("namesake", JANE);
    expect(&server, [(session.exchange(&server), GRANT, "replaced")]);
    let session = Session::start(&server);
    slapd.delete("laptop");
    all_four(&server, &session, GRANT, "device is not");
}

#[test]
fn a_key_serves_only_its_own_usage_and_a_tpm_key_is_named() {
    let (slapd, server) = serving();
    slapd.set("jane", "msDS-KeyCredentialLink", &credential(2, &bcrypt_blob(key("jane"))));
    expect(&server, [(from_laptop(&server, by_key(&server, "jane", |jwt| jwt)), GRANT, "no key")]);
    let blob = bcrypt_blob(key("transport"));
    for (value, words) in [
        (credential(2, b"PCPM and more"), "TPM"),
        (credential(1, &blob), "no transport key"),
        (credential(2, &blob[..99]), "not RSA"),
    ] {
        slapd.set("laptop", "msDS-KeyCredentialLink", &value);
        let reply = attempt(&server, JANE, PASSWORD);
        assert!(reply.verdict() == REQUEST && reply.text().contains(words), "{}", reply.text());
    }
}

#[test]
fn a_directory_that_is_down_or_hangs_is_a_503_until_it_is_back() {
    let (mut slapd, server) = serving();
    let session = Session::start(&server);
    assert!(slapd.start());
    assert_eq!(session.exchange(&server).verdict(), OK);

    slapd.process = None;
    all_four(&server, &session, DOWN, "cannot be asked");
    assert!(slapd.start());
    all_four(&server, &session, OK, "Issued");

    slapd.process.as_ref().unwrap().signal(Signal::STOP);
    let status = format!("/proc/{}/status", slapd.process.as_ref().unwrap().0.id());
    eventually(|| std::fs::read_to_string(&status).unwrap().contains("(stopped)"), true);
    expect(&server, [(session.exchange(&server), DOWN, "in time")]);
    slapd.process.as_ref().unwrap().signal(Signal::CONT);
    assert_eq!(session.exchange(&server).verdict(), OK);
}

#[test]
fn our_own_wrong_settings_are_a_503_too() {
    let (slapd, server) = serving();
    for (scheme, old, new, words) in [
        ("ldaps", "issuer.cer", "phone.cer", "trusted CA"),
        ("ldap", "issuer.cer", "phone.cer", "trusted CA"),
        ("ldaps", "service-secret", "stale", "refuses `bind_dn`"),
        ("ldaps", "base = '", "base = 'ou=gone,", "result 32"),
    ] {
        reload(&server, "realmgate.toml", &slapd.configuration(scheme).replace(old, new));
        expect(&server, [(attempt(&server, JANE, PASSWORD), DOWN, words)]);
    }
}

#[test]
fn a_full_queue_of_sign_ins_refuses_more_and_holds_up_nothing_else() {
    let silent = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let address = silent.local_addr().unwrap();
    let table =
        format!("{{ url = 'ldaps://{address}', ca = 'issuer.cer', bind_dn = 'cn=a', password = 'a', base = 'dc=a' }}");
    let server = broker_with(&configuration().replace("'directory.toml'", &table));
    let form = format!("grant_type={JWT_BEARER}&request={}", rs256(&by_password(&server), key("laptop")));
    let request = request("POST", "/adfs/oauth2/token").body(form);
    let port = server.ports("broker")[0];
    raise_file_limit();
    let mut waiting: Vec<_> = (0..1100).map(|_| Client::connect(port)).collect();
    for client in &mut waiting {
        client.0.get_mut().write_all(&[request.head(), request.body.clone()].concat()).unwrap();
    }
    let refusal =
        || server.records(0).into_iter().find(|record| record["hint"].to_string().contains("Too many requests"));
    eventually(|| refusal().map(|record| record["status"].clone()), Some(json!(503)));
    assert_eq!(sealed_session(json!({"expires": 1})).exchange(&server).verdict(), GRANT);
    assert_eq!(post(&server, "grant_type=srv_challenge").verdict(), OK);
}

#[test]
fn an_unknown_device_in_a_crowd_shuts_out_no_real_sign_in() {
    let (_slapd, server) = serving();
    let stranger = by_password(&server).header("x5c", json!([standard(&key("stranger").der)]));
    let form = format!("grant_type={JWT_BEARER}&request={}", rs256(&stranger, key("stranger")));
    let request = request("POST", "/adfs/oauth2/token").body(form);
    let mut crowd: Vec<_> = (0..300).map(|_| Client::connect(server.ports("broker")[0])).collect();
    for client in &mut crowd {
        client.0.get_mut().write_all(&[request.head(), request.body.clone()].concat()).unwrap();
    }
    assert_eq!(attempt(&server, JANE, PASSWORD).verdict(), OK);
}

#[test]
fn a_forged_sign_in_is_refused_before_it_queues_and_one_whose_client_left_is_dropped() {
    let silent = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let address = silent.local_addr().unwrap();
    let table =
        format!("{{ url = 'ldaps://{address}', ca = 'issuer.cer', bind_dn = 'cn=a', password = 'a', base = 'dc=a' }}");
    let server = broker_with(&configuration().replace("'directory.toml'", &table));
    let signed = rs256(&by_password(&server), key("laptop"));
    let request = request("POST", "/adfs/oauth2/token").body(format!("grant_type={JWT_BEARER}&request={signed}"));
    let mut waiting: Vec<_> = (0..100).map(|_| Client::connect(server.ports("broker")[0])).collect();
    for client in &mut waiting {
        client.0.get_mut().write_all(&[request.head(), request.body.clone()].concat()).unwrap();
    }
    assert_eq!(send(&server, &rs256(&by_password(&server), key("phone"))).verdict(), GRANT);
    drop(waiting);
    eventually(|| server.records(0).iter().filter(|record| record["status"] == 499).count() > 50, true);
}
