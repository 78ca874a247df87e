//! `identity = "mint"`.

use crate::outbound::support::*;
use crate::support::trust::{await_keys, fetching_from, publishing};

fn mint(more: &str) -> String {
    format!("identity = 'mint'\nmint_apps = '{APP}'\n{more}")
}

fn strangers_token() -> String {
    outer(&actor().with("nameid", at_realm(ISSUER)).signed()).with("iss", at_realm(ISSUER)).unsigned()
}

#[test]
fn the_backend_gets_our_token_with_the_same_user_claims_and_nothing_else() {
    let server = proving(&mint(""), "");
    let user = outer(&actor().with("appctx", "{}").signed()).with("smtp", "Jane@x").with("isadmin", "true");
    assert_eq!(server.verdict(&api(&user.unsigned())), "200");
    let seen = server.backend.last();
    let first = actor_of(&server.backend.last());
    let actor = signed_by("me", &first);
    let expected = json!({
        "aud": audience(HOST), "iss": at_realm(OTHER_APP), "nbf": actor["nbf"], "exp": actor["exp"],
        "actortoken": first, "nameid": SID, "nii": AD, "smtp": "jane@x",
    });
    assert_eq!((claims(&seen), seen.all("Authorization").len(), seen.field("User")), (expected, 1, None));
    assert_eq!((&actor["iss"], actor.get("appctx")), (&json!(at_realm(OUR_ISSUER)), None));
    next_second();
    server.call(&api(&user_token("joe")).header("Connection", "Authorization"));
    assert_eq!((actor_of(&server.backend.last()), &claims(&server.backend.last())["nameid"]), (first, &json!("joe")));
    assert_eq!(server.verdict(&api(&token(&seen))), "401 unknown_issuer");
}

#[test]
fn the_minted_token_has_the_users_values_in_lower_case_and_the_headers_keep_theirs() {
    let server = proving(&mint("").replace("'mint'", "['mint', 'headers']"), "");
    let values = [
        ("nameid", "EXAMPLE\\ZOË"),
        ("upn", "Zoe@Example.Test"),
        ("smtp", "Z@Example.Test"),
        ("sip", "SIP@Example.Test"),
        ("nii", "urn:office:idp:forms:Members"),
        ("identityprovider", "Forms"),
    ];
    let user = values.iter().fold(outer(&app_token()), |token, (claim, value)| token.with(claim, *value));
    assert_eq!(server.verdict(&api(&user.unsigned())), "200");
    let seen = server.backend.last();
    for (claim, value) in values {
        assert_eq!(claims(&seen)[claim], value.to_lowercase(), "{claim}");
    }
    assert_eq!(seen.field("Upn"), Some("Zoe@Example.Test"));
}

#[test]
fn only_listed_apps_borrow_the_signers_rights() {
    let server = proving(&mint("[[site.route]]\npath = '/open'\naccess = 'public'"), "");
    assert_eq!(server.verdict(&api(&strangers_token())), "403 app_not_allowed");
    assert_eq!(server.verdict(&api(&app_token())), "403 user_not_allowed");
    assert_eq!(server.verdict(&get("/open").bearer(&user_token(JANE))), "200");
    assert_eq!(server.backend.last().get("Authorization"), None);
}

#[test]
fn an_app_only_token_cannot_name_a_user() {
    let server = proving(&mint("mint_app_only = true"), "");
    server.call(&api(&user_token(JANE)));
    assert_eq!(server.verdict(&api(&app_token())), "200");
    let alone = signed_by("me", &token(&server.backend.last()));
    assert_eq!((&alone["nameid"], alone.get("trustedfordelegation")), (&json!(at_realm(OTHER_APP)), None));
}

#[test]
fn beside_token_other_apps_keep_their_own() {
    let server = proving(&mint("").replace("'mint'", "['mint', 'token']"), "");
    let original = strangers_token();
    server.call(&api(&original));
    assert_eq!(server.backend.last().all("Authorization"), [format!("Bearer {original}")]);
    server.call(&api(&user_token(JANE)));
    assert_eq!(server.backend.last().all("Authorization").len(), 1);
    assert_eq!(signed_by("me", &actor_of(&server.backend.last()))["nameid"], at_realm(OTHER_APP));
    assert_eq!(server.verdict(&api(&app_token())), "403 user_not_allowed");
}

#[test]
fn each_host_gets_its_own_audience() {
    let server = proving(&mint("hosts = '*.example.test'"), "");
    for (host, named) in
        [("A.example.test:443", "a.example.test"), (HOST, HOST), ("a.example.test:81", "a.example.test:81")]
    {
        let token = outer(&actor().with("aud", audience(host)).signed()).with("aud", audience(host)).unsigned();
        assert_eq!(server.verdict(&api(&token).host(host)), "200");
        assert_eq!(signed_by("me", &actor_of(&server.backend.last()))["aud"], audience(named));
    }
}

#[test]
fn its_own_key_counts_for_nothing_even_when_an_issuer_publishes_it() {
    let mut server = with_signer();
    let source = publishing(&["issuer", "me"]);
    let site = mint("signer = 'me'");
    let issuer = fetching_from(&source.url);
    server.serve(Config { site: &site, issuer: &issuer, rest: &signer("me"), ..Config::default() });
    await_keys(&server);
    assert_eq!(server.verdict(&api(&user_token(JANE))), "200");
    for actor in [actor(), actor().header("x5t", Value::Null)] {
        let token = outer(&actor.signed_by(key("me"))).unsigned();
        assert_eq!([(); 2].map(|()| server.verdict(&api(&token))), ["401 unknown_key"; 2]);
    }
}
