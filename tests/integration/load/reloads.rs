//! What a reload keeps, and what it must not.

use crate::outbound::support::*;

#[test]
fn assertions_and_minted_tokens_stay_until_their_signer_changes() {
    let site = format!("signer = 'me'\nidentity = ['assertion', 'mint']\nmint_apps = '{APP}'");
    let mut server = with_signer();
    server.write_key("next");
    server.serve(Config { site: &site, ..rest(&signer("me")) });
    let request = api(&user_token(JANE));
    let signed = || {
        assert_eq!(server.verdict(&request), "200");
        let seen = server.backend.last();
        [seen.field("Assertion").unwrap().to_owned(), actor_of(&seen)]
    };
    let before = signed();
    next_second();
    server.reload(Config { site: &site, ..rest(&(signer("me") + "[block]\nusers = 'other'")) });
    assert_eq!(signed(), before);
    server.reload(Config { site: &site, ..rest(&signer("me").replace(OTHER_APP, REALM)) });
    assert_eq!(token_part(&signed()[1], 1)["nameid"], at_realm(REALM));
    server.reload(Config { site: &site, ..rest(&signer("next")) });
    signed().iter().for_each(|token| drop(signed_by("next", token)));
}

#[test]
fn a_cached_signature_stays_only_while_its_key_and_its_issuer_do() {
    let server = TestServer::serving(Config::default());
    server.write_key("next");
    let request = api(&user_token(JANE));
    let after_reload = |certificates: &str, more: &str| {
        let issuer = format!("id = '{ISSUER}'\ncertificates = {certificates}\napps = ['*']\n{more}");
        server.reload(Config { issuer: &issuer, ..Config::default() });
        let misses = || server.metric("realmgate_signature_cache_lookups_total", &["miss"]);
        let before = misses();
        (server.verdict(&request), misses() > before)
    };
    assert_eq!(server.verdict(&request), "200");
    assert_eq!(after_reload("'issuer.cer'", ""), ("200".into(), false));
    assert_eq!(after_reload("['next.cer', 'issuer.cer']", ""), ("200".into(), false));
    assert_eq!(after_reload("'issuer.cer'", "users = 'other'"), ("403 user_not_allowed".into(), true));
    assert_eq!(after_reload("'issuer.cer'", ""), ("200".into(), true));
    assert_eq!(after_reload("'next.cer'", ""), ("401 unknown_key".into(), true));
}

#[test]
fn outbound_keeps_its_fetched_token_and_its_realm_while_the_service_is_down() {
    let target = Backend::start();
    behind_challenge(&target, |_| response(200));
    let service = Backend::start();
    let issued = actor().signed();
    service.answer(move |_, _| {
        Some(
            response(200)
                .body(json!({"token_type": "Bearer", "access_token": issued, "expires_in": "3600"}).to_string()),
        )
    });
    let link = |client: &str| {
        format!("token_service = {{ url = '{}', id = '{ISSUER}', client_id = '{client}' }}\n", service.url)
    };
    let server = start_outbound_to(&target.url, &link(APP));
    assert_eq!(send(&server, &read()).verdict(), "200");
    service.answer(|_, _| None);
    reload(&server, &(signer("me") + &outbound(&target.url) + &link(APP) + "app_only = true"));
    assert_eq!(send(&server, &read()).verdict(), "200");
    assert_eq!(traffic(&target), "probe GET GET");
    reload(&server, &(signer("me") + &outbound(&target.url) + &link(OTHER_APP)));
    assert_eq!(send(&server, &read()).verdict(), UNREACHABLE);
}
