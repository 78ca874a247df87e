//! How an issuer's certificates, sites and limits bear on a token, both cached and not.

use serde_json::{Value, json};

use crate::validator::host::HostPattern;
use crate::validator::token::test_site::*;
use crate::validator::token::test_tokens::*;
use crate::validator::token::trust::{IssuerRealm, IssuerRules};

const CERTIFICATE_EXPIRED: &str = "401 certificate_expired";
const UNKNOWN_ISSUER: &str = "401 unknown_issuer";
const WRONG_AUDIENCE: &str = "401 wrong_audience";

fn without_x5t() -> TestToken {
    actor().header("x5t", Value::Null)
}

fn for_host(host: &str) -> TestToken {
    actor().with("aud", audience(host))
}

fn only_at(host: &str) -> IssuerRules {
    IssuerRules { sites: Some(hosts(&[host])), ..rules(ISSUER) }
}

#[test]
fn a_cached_token_lives_exactly_as_long_as_its_times_and_its_certificate() {
    let brief = ISSUER_KEY.valid_between(NOW - 1000, NOW + 1000);
    let mut site = TestSite::trusting(vec![issuer(rules(ISSUER), &[&brief])]);
    site.clock_skew = 10;
    let token = |nbf, exp| actor().with("nbf", NOW + nbf).with("exp", NOW + exp).signed_by(&brief);
    let mut verdicts = |token: String, offsets: [i64; 4]| {
        offsets.map(|offset| {
            site.now = NOW + offset;
            site.verdict(&token)
        })
    };
    assert_eq!(verdicts(token(0, 100), [-10, -11, 109, 110]), [OK, "401 not_yet_valid", OK, "401 expired"]);
    assert_eq!(
        verdicts(token(-5000, 5000), [-1000, -1001, 1000, 1001]),
        [OK, CERTIFICATE_EXPIRED, OK, CERTIFICATE_EXPIRED]
    );
}

#[test]
fn a_renewed_certificate_serves_only_tokens_that_do_not_name_the_old_one() {
    let old = ISSUER_KEY.valid_between(NOW - 9 * DAY, NOW - DAY);
    let site = TestSite::trusting(vec![issuer(rules(ISSUER), &[&old, &ISSUER_KEY])]);
    assert_eq!(site.verdict(&actor().signed_by(&old)), CERTIFICATE_EXPIRED);
    assert_eq!(site.verdict(&without_x5t().signed_by(&old)), OK);
}

#[test]
fn an_expired_certificate_is_not_saved_by_another_keys() {
    let old = ISSUER_KEY.valid_between(NOW - 9 * DAY, NOW - DAY);
    let site = TestSite::trusting(vec![issuer(rules(ISSUER), &[&old, &SECOND_KEY])]);
    assert_eq!(site.verdict(&without_x5t().signed_by(&SECOND_KEY)), OK);
    assert_eq!(site.verdict(&without_x5t().signed_by(&old)), CERTIFICATE_EXPIRED);
}

#[test]
fn a_short_outer_token_does_not_excuse_a_long_actor() {
    let limited = IssuerRules { max_lifetime: Some(3600), ..rules(ISSUER) };
    let site = TestSite::trusting(vec![issuer(limited, &[&ISSUER_KEY])]);
    let around = |lifetime: i64| outer(&actor().with("exp", NOW + lifetime).signed()).with("exp", NOW + 600).unsigned();
    assert_eq!(site.verdict(&around(3000)), OK);
    assert_eq!(site.verdict(&around(DAY)), "401 lifetime_too_long");
}

#[test]
fn a_cached_signature_serves_only_the_issuer_entry_that_checked_it() {
    let other_host = "b.example.test";
    let mut site =
        TestSite::trusting(vec![issuer(only_at(HOST), &[&ISSUER_KEY]), issuer(only_at(other_host), &[&SECOND_KEY])]);
    site.hosts = hosts(&[HOST, other_host]);
    // The first site checks the signature, and so caches it, before it looks at the audience.
    assert_eq!(site.verdict(&for_host(other_host).signed()), WRONG_AUDIENCE);
    site.host = other_host;
    assert_eq!(site.verdict(&for_host(other_host).signed_by(&SECOND_KEY)), OK);
    assert_eq!(site.verdict(&for_host(other_host).signed()), "401 unknown_key");
}

#[test]
fn an_issuer_for_one_port_is_unknown_at_another() {
    let mut site = TestSite::trusting(vec![issuer(only_at("sp.example.test:8443"), &[&ISSUER_KEY])]);
    site.hosts = hosts(&["sp.example.test:8443"]);
    site.hosts.insert(&HostPattern::parse("sp.example.test:9443").unwrap(), 0);
    for (host, verdict) in [("sp.example.test:8443", OK), ("sp.example.test:9443", UNKNOWN_ISSUER)] {
        site.host = host;
        assert_eq!(site.verdict(&for_host(host).signed()), verdict, "{host}");
    }
}

#[test]
fn the_audience_must_name_the_host_and_lead_to_the_same_site() {
    let mut site = TestSite::default();
    site.hosts = hosts(&[HOST, "*.apps.example.test", "sp.example.test:8443"]);
    for (host, aud, verdict) in [
        ("SP.example.test:81", HOST, OK),
        ("a-1.apps.example.test", "a-1.apps.example.test", OK),
        ("a-1.apps.example.test", "a-2.apps.example.test", WRONG_AUDIENCE),
        ("a-1.apps.example.test", HOST, WRONG_AUDIENCE),
        (HOST, "sp.example.test:8443", WRONG_AUDIENCE),
        ("sp.example.test:8443", HOST, WRONG_AUDIENCE),
        ("sp.example.test:8443", "sp.example.test:8443", OK),
    ] {
        site.host = host;
        assert_eq!(site.verdict(&for_host(aud).signed()), verdict, "{host} with a token for {aud}");
    }
}

#[test]
fn an_issuer_is_known_in_the_realm_that_the_challenge_shows() {
    let site = TestSite::trusting(vec![
        issuer(rules(ISSUER), &[&ISSUER_KEY]),
        issuer(IssuerRules { realm: IssuerRealm::Star, ..rules("b") }, &[&ISSUER_KEY]),
        issuer(IssuerRules { realm: IssuerRealm::Named(OTHER_REALM.into()), ..rules("c") }, &[&ISSUER_KEY]),
    ]);
    let client_id = "00000003-0000-0ff1-ce00-000000000000";
    let issuers = format!("{ISSUER}@{REALM},b@*,c@{OTHER_REALM}");
    assert_eq!(
        site.challenge(),
        format!(r#"Bearer realm="{REALM}",client_id="{client_id}",trusted_issuers="{issuers}""#)
    );
    for (id, realm, verdict) in [
        ("b", REALM, OK),
        ("b", OTHER_REALM, UNKNOWN_ISSUER),
        ("b", "*", UNKNOWN_ISSUER),
        ("c", OTHER_REALM, OK),
        ("c", REALM, UNKNOWN_ISSUER),
    ] {
        let name = format!("{id}@{realm}");
        assert_eq!(site.verdict(&actor().with("iss", &*name).with("nameid", &*name).signed()), verdict, "{name}");
    }
}

#[test]
fn only_a_string_of_scopes_may_hold_spaces() {
    let site = TestSite::default();
    for (claim, value, scopes) in [
        ("scp", json!("no write"), Some("no write")),
        ("roles", json!("write"), Some("write")),
        ("scp", json!(["no write"]), None),
        ("roles", json!("no write"), None),
    ] {
        let identity = site.verify(&actor().with(claim, value.clone()).signed()).unwrap();
        assert_eq!(identity.scopes(), scopes, "{claim} {value}");
    }
}
