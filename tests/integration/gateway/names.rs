//! Ids, user names, providers and logins.

use crate::support::trust::*;
use crate::support::*;

#[test]
fn a_name_that_cannot_serve_is_a_configuration_error() {
    let server = TestServer::new();
    for (line, cause) in [
        ("principal = ''".into(), "empty"),
        ("principal = 'a b'".into(), "printable ASCII"),
        ("principal = 'a\"b'".into(), "printable ASCII"),
        ("principal = 'a/b'".into(), "slash"),
        (format!("principal = '{}'", "a".repeat(257)), "longer than 256"),
        ("headers = { X_Realmgate_Own = 'user' }".into(), "X_Realmgate_Own"),
        ("headers = { Cookie = 'user' }".into(), "Cookie"),
    ] {
        let problems = Decider::load(&server, site(&line)).err().unwrap_or_else(|| panic!("{line} loads"));
        assert!(problems.contains(cause), "{line}: {problems}");
    }
}

#[test]
fn a_list_folds_few_letters_and_a_block_many() {
    let decider =
        Decider::of(rest(&format!("[[app]]\nid = '{APP}'\nusers = ['α', 'k*', 'sam']\n[block]\nusers = 'kim'")));
    // In capitals, the second is the first and one letter more.
    assert_eq!(["Α", "ᾳ"].map(|name| decider.verdict(&api(&user_token(name)))), [OK, "403 user_not_allowed"]);
    assert_eq!(["SAM", "ſam"].map(|name| decider.verdict(&api(&user_token(name)))), [OK, "403 user_not_allowed"]);
    assert_eq!(["kit", "kİm"].map(|name| decider.verdict(&api(&user_token(name)))), [OK, "401 blocked"]);
}

#[test]
fn a_provider_of_no_known_kind_agrees_only_with_itself() {
    let decider = Decider::of(rest(&format!("[[app]]\nid = '{APP}'\nproviders = 'urn:own'")));
    let token = |idp: &str| outer(&app_token()).with("nii", "urn:own").with("identityprovider", idp).unsigned();
    assert_eq!(["urn:own", "windows"].map(|idp| decider.verdict(&api(&token(idp)))), [OK, "403 user_not_allowed"]);
}
