//! Every check on a token, each with a token that fails it alone, both cached and not.

use serde_json::{Value, json};

use crate::validator::encoding::base64url;
use crate::validator::identity::name::{EXCHANGE, SHAREPOINT};
use crate::validator::token::test_site::*;
use crate::validator::token::test_tokens::*;
use crate::validator::token::trust::{Apps, IssuerRules};

const UNSIGNED: &str = r#"{"alg":"none"}"#;

/// Checks each row, which has a description, a token and its verdict.
/// The issuer `own` may vouch only for itself, and for one day.
#[track_caller]
fn assert_verdicts(rows: &[(&str, String, &str)]) {
    let broker = IssuerRules { signs_users: true, ..rules(ISSUER) };
    let single_app =
        IssuerRules { apps: Apps::Only(["own".into()].into_iter().collect()), max_lifetime: Some(DAY), ..rules("own") };
    let site = TestSite::trusting(vec![issuer(broker, &[&ISSUER_KEY]), issuer(single_app, &[&SECOND_KEY])]);
    // With the usual actor in the cache, no other token may profit from it.
    assert_eq!(site.verdict(&app_token()), OK);
    for (what, token, verdict) in rows {
        assert_eq!(site.verdict(token), *verdict, "{what}");
    }
}

fn user() -> TestToken {
    outer(&app_token())
}

fn around(actor: TestToken) -> String {
    outer(&actor.signed()).unsigned()
}

fn self_issued() -> TestToken {
    actor().with("iss", at_realm("own")).with("nameid", at_realm("own"))
}

fn filetime(offset: i64) -> String {
    ((NOW + offset + 11_644_473_600) * 10_000_000).to_string()
}

fn encode(header: &str, claims: &str) -> String {
    format!("{}.{}", base64url(header), base64url(claims))
}

fn with_member(jwt: &TestToken, member: &str) -> String {
    format!("{},{member}}}", jwt.claims.to_string().trim_end_matches('}'))
}

fn signed_user() -> TestToken {
    actor().with("nameid", SID).with("actor", at_realm(APP)).without("trustedfordelegation")
}

#[test]
fn every_spelling_that_clients_use_is_accepted() {
    let good = app_token();
    let x5t = &*ISSUER_KEY.x5t();
    assert_verdicts(&[
        ("app-only", good.clone(), OK),
        ("a user", user().unsigned(), OK),
        (
            "numbers and a boolean",
            around(actor().with("nbf", NOW).with("exp", NOW + 99).with("trustedfordelegation", true)),
            OK,
        ),
        ("delegation as .NET prints it", around(actor().with("trustedfordelegation", "True")), OK),
        ("alg in lower case", actor().header("alg", "rs256").signed(), OK),
        ("no typ and no x5t", actor().header("typ", Value::Null).header("x5t", Value::Null).signed(), OK),
        ("padded x5t", actor().header("x5t", x5t.replace('-', "+").replace('_', "/") + "=").signed(), OK),
        ("a kid that means nothing", actor().header("kid", "mine").signed(), OK),
        ("a host in capitals, with a port", actor().with("aud", audience("SP.example.TEST:443")).signed(), OK),
        ("FILETIMEs", actor().with("nbf", filetime(-60)).with("exp", filetime(600)).signed(), OK),
        ("early within the skew", actor().with("nbf", NOW + 200).signed(), OK),
        ("late within the skew", actor().with("exp", NOW - 100).signed(), OK),
        ("actort", user().without("actortoken").with("actort", &*good).unsigned(), OK),
        ("nid", user().without("nameid").with("nid", "jane").unsigned(), OK),
        ("upn", user().without("nameid").with("upn", "jane").unsigned(), OK),
        ("smtp", user().without("nameid").with("smtp", "jane").unsigned(), OK),
        ("sip", user().without("nameid").with("sip", "jane").unsigned(), OK),
        ("a user signed by a token service", signed_user().signed(), OK),
        ("an issuer for itself", self_issued().signed_by(&SECOND_KEY), OK),
    ]);
}

#[test]
fn a_token_of_the_wrong_form_is_malformed() {
    let good = app_token();
    let parts: Vec<_> = good.split('.').collect();
    assert_verdicts(&[
        ("one part", "hello".into(), MALFORMED),
        ("two parts", user().unsigned().trim_end_matches('.').into(), MALFORMED),
        ("four parts", format!("{good}.AAAA"), MALFORMED),
        ("padding", format!("{good}=="), MALFORMED),
        ("a space inside", good.replacen('.', ". ", 1), MALFORMED),
        ("not ASCII", format!("{good}é"), MALFORMED),
        ("claims in an array", ISSUER_KEY.sign(&encode(r#"{"alg":"RS256"}"#, "[]")), MALFORMED),
        ("text after the claims", encode(UNSIGNED, &format!("{} x", user().claims)) + ".", MALFORMED),
        ("no alg", actor().header("alg", Value::Null).signed(), MALFORMED),
        ("another typ", actor().header("typ", "realmgate-assertion+jwt").signed(), MALFORMED),
        ("the typ of a standard token", actor().header("typ", "at+jwt").signed(), MALFORMED),
        ("crit", actor().header("crit", json!(["x"])).signed(), MALFORMED),
        ("an x5t that is a number", actor().header("x5t", 1).signed(), MALFORMED),
        ("no iss", actor().without("iss").signed(), MALFORMED),
        ("no aud", actor().without("aud").signed(), MALFORMED),
        ("aud in an array", actor().with("aud", json!([audience(HOST)])).signed(), MALFORMED),
        ("no nbf", actor().without("nbf").signed(), MALFORMED),
        ("no exp", actor().without("exp").signed(), MALFORMED),
        ("exp is a boolean", actor().with("exp", true).signed(), MALFORMED),
        ("no app", actor().without("nameid").signed(), MALFORMED),
        ("a space before the app's realm", actor().with("nameid", format!("{APP} @{REALM}")).signed(), MALFORMED),
        ("a repeated claim", encode(UNSIGNED, &with_member(&user(), r#""nameid":"root""#)) + ".", MALFORMED),
        (
            "a claim repeated by an escape",
            encode(UNSIGNED, &with_member(&user(), r#""name\u0069d":"root""#)) + ".",
            MALFORMED,
        ),
        ("a claim repeated in capitals", user().with("AUD", "x").unsigned(), MALFORMED),
        ("a user's name in capitals", user().with("UPN", "root").unsigned(), MALFORMED),
        ("an actor's name in capitals", actor().with("ActorToken", &*good).signed(), MALFORMED),
        ("too many claims", (0..130).fold(user(), |jwt, n| jwt.with(&format!("c{n}"), 1)).unsigned(), MALFORMED),
        ("both actor spellings", user().with("actort", &*good).unsigned(), MALFORMED),
        ("a signed wrapper", actor().with("actortoken", &*good).signed(), MALFORMED),
        ("a wrapper with a signature", user().unsigned() + parts[2], MALFORMED),
        ("two levels", outer(&user().unsigned()).unsigned(), MALFORMED),
        ("a signed user as the actor", around(signed_user()), MALFORMED),
        ("an outer token without iss", user().without("iss").unsigned(), MALFORMED),
        ("an outer token without aud", user().without("aud").unsigned(), MALFORMED),
        ("an outer token without nbf", user().without("nbf").unsigned(), MALFORMED),
        ("an outer token without exp", user().without("exp").unsigned(), MALFORMED),
        ("a user that is a number", user().with("nameid", 7).unsigned(), MALFORMED),
        ("a line break in the user", user().with("smtp", "a\r\nX-Admin: 1").unsigned(), MALFORMED),
        ("a space after the user", user().with("nameid", "admin\u{a0}").unsigned(), MALFORMED),
    ]);
}

#[test]
fn only_a_trusted_key_of_a_trusted_issuer_signs() {
    let good = app_token();
    let parts: Vec<_> = good.split('.').collect();
    let x5t = &*ISSUER_KEY.x5t();
    assert_verdicts(&[
        ("unsigned alone", actor().unsigned(), "401 unsigned_token"),
        ("None", actor().header("alg", "None").unsigned(), "401 unsigned_token"),
        ("an unsigned actor", outer(&actor().unsigned()).unsigned(), "401 unsigned_token"),
        ("HS256", actor().header("alg", "HS256").signed(), "401 unsupported_algorithm"),
        ("RS512", actor().header("alg", "RS512").signed(), "401 unsupported_algorithm"),
        ("an unknown issuer", actor().with("iss", at_realm(OTHER_APP)).signed(), "401 unknown_issuer"),
        ("an unknown issuer and no exp", actor().with("iss", "x").without("exp").signed(), "401 unknown_issuer"),
        ("an issuer in capitals", actor().with("iss", at_realm(&ISSUER.to_uppercase())).signed(), "401 unknown_issuer"),
        (
            "an issuer in another realm",
            actor().with("iss", format!("{ISSUER}@{OTHER_REALM}")).signed(),
            "401 unknown_issuer",
        ),
        ("a stranger's key", actor().signed_by(&STRANGER_KEY), "401 unknown_key"),
        ("another issuer's key", actor().signed_by(&SECOND_KEY), "401 unknown_key"),
        ("an x5t that is none", actor().header("x5t", "").signed(), "401 unknown_key"),
        ("a stranger under our x5t", actor().header("x5t", x5t).signed_by(&STRANGER_KEY), "401 bad_signature"),
        (
            "a stranger with no x5t",
            actor()
                .header("x5t", Value::Null)
                .header("x5c", json!([base64url(&STRANGER_KEY.certificate.der)]))
                .signed_by(&STRANGER_KEY),
            "401 bad_signature",
        ),
        ("a forged actor", outer(&actor().header("x5t", x5t).signed_by(&STRANGER_KEY)).unsigned(), "401 bad_signature"),
        (
            "changed claims",
            format!("{}.{}.{}", parts[0], base64url(actor().with("x", 1).claims.to_string()), parts[2]),
            "401 bad_signature",
        ),
        ("no signature", format!("{}.{}.", parts[0], parts[1]), "401 bad_signature"),
    ]);
}

#[test]
fn both_tokens_must_be_valid_now() {
    assert_verdicts(&[
        ("milliseconds", actor().with("exp", (NOW + 600) * 1000).signed(), "401 bad_time"),
        ("a fraction", actor().with("nbf", NOW as f64 + 0.5).signed(), "200"),
        ("a fraction in the outer token", user().with("exp", NOW as f64 + 600.5).unsigned(), "200"),
        ("a fraction in the past", actor().with("exp", NOW as f64 - 999.5).signed(), "401 expired"),
        ("a fraction in a string", actor().with("nbf", format!("{}.5", NOW)).signed(), "401 bad_time"),
        ("a negative time", actor().with("nbf", -1).signed(), "401 bad_time"),
        ("a date", user().with("exp", "2099-01-01").unsigned(), "401 bad_time"),
        ("expired", actor().with("exp", NOW - 400).signed(), "401 expired"),
        ("an expired FILETIME", actor().with("exp", filetime(-400)).signed(), "401 expired"),
        ("an expired outer token", user().with("exp", NOW - 400).unsigned(), "401 expired"),
        ("an expired actor", around(actor().with("exp", NOW - 400)), "401 expired"),
        ("early", actor().with("nbf", NOW + 900).signed(), "401 not_yet_valid"),
        ("an early outer token", user().with("nbf", NOW + 900).unsigned(), "401 not_yet_valid"),
        ("an early actor", around(actor().with("nbf", NOW + 900)), "401 not_yet_valid"),
        ("too long a life", self_issued().with("exp", NOW + 2 * DAY).signed_by(&SECOND_KEY), "401 lifetime_too_long"),
    ]);
}

#[test]
fn the_audience_the_app_and_the_user_must_fit() {
    assert_verdicts(&[
        ("another host", actor().with("aud", audience("b.example.test")).signed(), "401 wrong_audience"),
        ("a longer host", actor().with("aud", audience("sp.example.test.example.org")).signed(), "401 wrong_audience"),
        ("another principal", actor().with("aud", format!("{EXCHANGE}/{HOST}@{REALM}")).signed(), "401 wrong_audience"),
        (
            "another realm",
            actor().with("aud", format!("{SHAREPOINT}/{HOST}@{OTHER_REALM}")).signed(),
            "401 wrong_audience",
        ),
        (
            "a realm in capitals",
            actor().with("aud", format!("{SHAREPOINT}/{HOST}@{}", REALM.to_uppercase())).signed(),
            "401 wrong_audience",
        ),
        (
            "an app in another realm",
            actor().with("nameid", format!("{APP}@{OTHER_REALM}")).signed(),
            "401 app_not_trusted",
        ),
        ("an app with no realm", actor().with("nameid", APP).signed(), "401 app_not_trusted"),
        ("an app with two realms", actor().with("nameid", format!("{APP}@x@{REALM}")).signed(), "401 app_not_trusted"),
        (
            "an issuer for another app",
            self_issued().with("nameid", at_realm(APP)).signed_by(&SECOND_KEY),
            "401 app_not_trusted",
        ),
        (
            "an outer token for another host",
            user().with("aud", audience("b.example.test")).unsigned(),
            "401 audience_mismatch",
        ),
        ("an outer token of another app", user().with("iss", at_realm(OTHER_APP)).unsigned(), "401 issuer_mismatch"),
        (
            "an outer iss in capitals",
            user().with("iss", at_realm(&APP.to_uppercase())).unsigned(),
            "401 issuer_mismatch",
        ),
        ("no delegation", around(actor().with("trustedfordelegation", "false")), "401 not_trusted_for_delegation"),
        (
            "delegation claimed outside",
            outer(&actor().without("trustedfordelegation").signed()).with("trustedfordelegation", "true").unsigned(),
            "401 not_trusted_for_delegation",
        ),
        (
            "a user signed by a plain issuer",
            self_issued().with("actor", at_realm("own")).signed_by(&SECOND_KEY),
            "401 not_trusted_for_delegation",
        ),
        ("no user", user().without("nameid").unsigned(), "401 no_user"),
        ("an empty user", user().with("nameid", "").unsigned(), "401 no_user"),
        ("only msexchuid", user().without("nameid").with("msexchuid", "x").unsigned(), "401 no_user"),
        ("a signed user with no name", signed_user().without("nameid").signed(), "401 no_user"),
    ]);
}

#[test]
fn odd_claims_get_their_exact_verdicts() {
    let good = app_token();
    assert_verdicts(&[
        ("a wrapper typed as an access token", outer(&good).header("typ", "at+jwt").unsigned(), MALFORMED),
        (
            "the actor's claim in capitals",
            outer(&good).without("actortoken").with("ActorToken", &*good).unsigned(),
            MALFORMED,
        ),
        ("a bad wrapper around a forgery", outer(&actor().signed_by(&SECOND_KEY)).without("aud").unsigned(), MALFORMED),
        ("an actor that is a number", actor().with("actortoken", 7).signed(), MALFORMED),
        ("an empty issuer", actor().with("iss", "").signed(), MALFORMED),
        ("an empty actor", actor().with("actortoken", "").signed(), OK),
        ("seconds padded to a FILETIME's length", actor().with("exp", format!("{:018}", NOW + 600)).signed(), OK),
        ("a space after the app's realm", actor().with("nameid", at_realm(APP) + " ").signed(), MALFORMED),
        ("an empty app", actor().with("nameid", at_realm("")).signed(), "401 app_not_trusted"),
        ("scopes that are a number", actor().with("scp", 7).signed(), MALFORMED),
    ]);
}
