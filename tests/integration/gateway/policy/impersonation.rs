//! Whom an app, and an issuer's apps, may speak for.

use super::*;

pub const NAMES: [&str; 6] = ["nameid", "nid", "upn", "smtp", "sip", "msexchuid"];

fn limited(keys: &str) -> Decider {
    Decider::of(rest(&format!("[[app]]\nid = '{APP}'\n{keys}")))
}

#[test]
fn a_pattern_matches_the_whole_name_in_any_case() {
    let decider = limited(r"users = ['*@example.test', 'HR\*', 'åsa', 'kim', 'a*b*a', 'j.doe', 'οδος']");
    for name in ["Jane@EXAMPLE.test", r"hr\jane", "ÅSA", "aba", "a-b-b-a", "J.Doe", "ΟΔΟΣ"] {
        assert_eq!(decider.verdict(&api(&user_token(name))), OK, "{name}");
    }
    // The last two start with the Kelvin and the Angstrom sign.
    for name in [
        "jane@example.test.example.org",
        "jane@sub.example.test",
        "boss@example.org@example.test",
        r"xhr\jane",
        r"hr\a@b@c",
        "ab",
        "a",
        "jxdoe",
        "*",
        "\u{212a}im",
        "\u{212b}sa",
    ] {
        assert_eq!(decider.verdict(&api(&user_token(name))), NOT_USER, "{name}");
    }
}

#[test]
fn a_sign_that_looks_like_a_letter_is_not_lowered_into_another_login() {
    let server = TestServer::serving(Config::default());
    for (name, login) in [("A\\Åsa", "i:0#.w|a\\%C3%A5sa"), ("A\\\u{212b}sa", "i:0#.w|a\\%E2%84%ABsa")] {
        assert_eq!(server.verdict(&api(&user_token(name))), OK);
        assert_eq!(server.backend.last().field("Login"), Some(login));
    }
}

#[test]
fn every_name_must_pass_each_list() {
    let users = "users = '*@example.test'";
    let by_issuer = issuer_with(&format!("certificates = 'issuer.cer'\nsigns_users = true\n{users}"));
    let deciders = [Decider::of(issuer(&by_issuer)), limited(users), Decider::of(site(&routes(&format!("/ {users}"))))];
    let all = NAMES.iter().fold(outer(&app_token()), |token, claim| token.with(claim, "jane@example.test"));
    for decider in &deciders {
        assert_eq!(decider.verdict(&api(&all.unsigned())), OK);
        for claim in NAMES {
            assert_eq!(
                decider.verdict(&api(&all.clone().with(claim, "boss@example.org").unsigned())),
                NOT_USER,
                "{claim}"
            );
        }
    }
    let signed = |name| api(&actor().with("actor", at_realm(APP)).with("nameid", name).signed());
    assert_eq!(
        [deciders[0].verdict(&signed("a@example.test")), deciders[0].verdict(&signed("a@example.org"))],
        [OK, NOT_USER]
    );
    assert_eq!(deciders.map(|decider| decider.verdict(&api(&app_token()))), [OK, NOT_USER, NOT_USER]);
}

#[test]
fn app_only_is_allowed_unless_users_are_listed() {
    for (keys, alone, with_user) in [
        ("", OK, OK),
        ("app_only = false", NOT_USER, OK),
        ("users = '*'", NOT_USER, OK),
        ("users = []\napp_only = true", OK, NOT_USER),
        ("providers = []", OK, NOT_USER),
    ] {
        let decider = limited(keys);
        assert_eq!(
            [app_token(), user_token("jane")].map(|token| decider.verdict(&api(&token))),
            [alone, with_user],
            "{keys}"
        );
        assert_eq!(decider.verdict(&api(&app(OTHER_APP).signed())), OK);
        assert_eq!(decider.verdict(&api(&app(&APP.to_uppercase()).signed())), alone);
    }
}

#[test]
fn a_provider_must_be_listed_and_agree_with_itself() {
    let decider = limited(&format!("providers = ['{AD}', 'urn:office:idp:trusted:adfs']"));
    for (nii, idp, verdict) in [
        (Some(AD), None, OK),
        (Some(AD), Some("windows"), OK),
        (Some("trusted:ADFS"), Some("trusted:adfs"), OK),
        (None, Some("windows"), NOT_USER),
        (Some(""), None, NOT_USER),
        (Some(AD), Some("forms"), NOT_USER),
        (Some("trusted:adfs"), Some("trusted:other"), NOT_USER),
        (Some("urn:office:idp:forms:adfs"), None, NOT_USER),
    ] {
        let token = outer(&app_token()).with("nii", nii).with("identityprovider", idp).unsigned();
        assert_eq!(decider.verdict(&api(&token)), verdict, "{nii:?} {idp:?}");
    }
}

#[test]
fn only_an_apps_own_issuers_vouch_for_it_however_it_is_spelt() {
    let server = TestServer::new();
    server.write_key("next");
    for listed in [ISSUER.to_uppercase(), at_realm(ISSUER), format!("{ISSUER}@*")] {
        let tables = format!(
            "[[issuer]]\nid = 'partner'\ncertificates = 'next.cer'\napps = '*'\n[[app]]\nid = '{APP}'\nissuers = '{listed}'"
        );
        let decider = Decider::load(&server, rest(&tables)).unwrap();
        let partners =
            |id: &str| decider.verdict(&api(&app(id).with("iss", at_realm("partner")).signed_by(key("next"))));
        assert_eq!([decider.verdict(&api(&app_token())), partners(OTHER_APP)], [OK, OK]);
        for id in [APP.into(), APP.to_uppercase(), format!("{{{APP}}}"), format!("({APP})")] {
            assert_eq!(partners(&id), "401 app_not_trusted", "{id}");
        }
    }
}
