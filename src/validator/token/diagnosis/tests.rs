//! Each common mistake is named in the hint.

use serde_json::json;

use crate::validator::encoding::base64url;
use crate::validator::identity::name::{EXCHANGE, SHAREPOINT};
use crate::validator::token::test_site::*;
use crate::validator::token::test_tokens::*;
use crate::validator::token::trust::{IssuerRealm, IssuerRules};

const HOST_WITH_PORT: &str = "port.example.test:8443";

fn site() -> TestSite {
    let mut site = TestSite::trusting(vec![
        issuer(rules(ISSUER), &[&ISSUER_KEY]),
        issuer(IssuerRules { realm: IssuerRealm::Named(OTHER_REALM.into()), ..rules("second") }, &[&SECOND_KEY]),
        issuer(IssuerRules { sites: Some(hosts(&[HOST_WITH_PORT])), ..rules("third") }, &[&ISSUER_KEY]),
    ]);
    site.hosts = hosts(&[HOST, HOST_WITH_PORT]);
    site
}

fn hint(site: &TestSite, token: &str) -> String {
    site.verify(token).err().expect("the token is refused").hint()
}

#[test]
fn each_likely_mistake_is_named() {
    let site = site();
    let thumbprint = ISSUER_KEY.certificate.thumbprint.to_string();
    let claim = |name, value: &str| actor().with(name, value).signed();
    let x5t = |value: &str| actor().header("x5t", value).signed();
    let shifted = |hours: i64| actor().with("nbf", NOW + hours * 3600).with("exp", NOW + hours * 3600 + 600).signed();
    let wrapped = |name, value: &str| outer(&app_token()).with(name, value).unsigned();
    let swapped = actor().with("iss", at_realm(APP)).with("nameid", at_realm(ISSUER));
    let graph = || actor().with("iss", "https://sts.windows.net/t/");
    let cases = [
        (claim("iss", &at_realm(&ISSUER.to_uppercase())), "unknown_issuer", "letter case"),
        (claim("iss", &format!("{ISSUER}@{}", REALM.to_uppercase())), "unknown_issuer", "letter case"),
        (claim("iss", &at_realm(&format!("{{{ISSUER}}}"))), "unknown_issuer", "braces"),
        (claim("iss", ISSUER), "unknown_issuer", "realm is missing"),
        (claim("iss", &format!("{ISSUER}@{OTHER_REALM}")), "unknown_issuer", &format!("must use realm {REALM}")),
        (claim("iss", &at_realm("second")), "unknown_issuer", &format!("must use realm {OTHER_REALM}")),
        (claim("iss", &at_realm("third")), "unknown_issuer", "`sites`"),
        (swapped.signed(), "unknown_issuer", "swapped"),
        (actor().with("iss", at_realm(APP)).signed_by(&SECOND_KEY), "unknown_issuer", "another issuer, second"),
        (graph().with("aud", "https://graph.microsoft.com/").signed(), "unknown_issuer", "Microsoft Graph"),
        (graph().with("aud", json!(["00000003-0000-0000-c000-000000000000"])).signed(), "unknown_issuer", "Graph"),
        (graph().signed(), "unknown_issuer", "`discovery`"),
        (actor().signed_by(&SECOND_KEY), "unknown_key", "another issuer, second"),
        (x5t(&SECOND_KEY.certificate.thumbprint.to_string()), "unknown_key", "another issuer, second"),
        (x5t(&thumbprint), "unknown_key", "written in hex"),
        (x5t(&thumbprint.to_lowercase()), "unknown_key", "written in hex"),
        (x5t(&base64url(&thumbprint)), "unknown_key", "written in hex"),
        (x5t(&ISSUER_KEY.x5t()[..20]), "unknown_key", "truncated"),
        (x5t(&ISSUER_KEY.x5t()[..26]), "unknown_key", "truncated"),
        (x5t(&thumbprint[..38]), "unknown_key", "truncated"),
        (x5t(&base64url([7; 32])), "unknown_key", "not SHA-256"),
        (x5t(&base64url([7; 20])), "unknown_key", "Add that certificate"),
        (claim("aud", &audience(HOST).to_uppercase()), "wrong_audience", "letter case"),
        (claim("aud", &audience(HOST).replace(REALM, OTHER_REALM)), "wrong_audience", "an old one"),
        (claim("aud", &format!("{SHAREPOINT}/{HOST}")), "wrong_audience", "realm is missing"),
        (claim("aud", &at_realm(SHAREPOINT)), "wrong_audience", "host is missing"),
        (claim("aud", &audience(&format!("https://{HOST}"))), "wrong_audience", "bare host"),
        (claim("aud", &audience(HOST).replace(SHAREPOINT, EXCHANGE)), "wrong_audience", "Exchange's"),
        (claim("aud", "https://graph.microsoft.us"), "wrong_audience", "Microsoft Graph"),
        (claim("nameid", &at_realm(APP).to_uppercase()), "app_not_trusted", "letter case"),
        (wrapped("iss", &at_realm(ISSUER)), "issuer_mismatch", "where the client id belongs"),
        (wrapped("iss", &at_realm(&APP.to_uppercase())), "issuer_mismatch", "letter case"),
        (wrapped("iss", APP), "issuer_mismatch", "realm is missing"),
        (actor().with("exp", NOW * 1000).signed(), "bad_time", "milliseconds"),
        (wrapped("nbf", &format!("{}.5", NOW * 1000)), "bad_time", "milliseconds"),
        (shifted(2), "not_yet_valid", "2 whole hour(s) ahead"),
        (shifted(-5), "expired", "5 whole hour(s) behind"),
        (app_token() + "==", "malformed_token", "padding"),
        (outer(&(app_token() + "==")).unsigned(), "malformed_token", "padding"),
    ];
    for (token, reason, words) in cases {
        assert_eq!(site.verdict(&token), format!("401 {reason}"), "{words}");
        let hint = hint(&site, &token);
        assert!(hint.contains(words), "{words}: {hint}");
    }
}

#[test]
fn a_missing_or_wrong_port_is_named() {
    let mut site = site();
    site.host = HOST_WITH_PORT;
    let hint_for = |host| hint(&site, &actor().with("aud", audience(host)).signed());
    assert!(hint_for("port.example.test").contains("port is missing: the host in `aud` needs :8443"));
    assert!(hint_for("port.example.test:444").contains("not this site's"));
}

#[test]
fn a_token_that_is_merely_old_blames_no_time_zone() {
    let hint = hint(&site(), &actor().with("nbf", NOW - 5400).with("exp", NOW - 4800).signed());
    assert!(hint.contains("renew") && !hint.contains("time zone"), "{hint}");
}
