//! `[block]`.

use super::impersonation::NAMES;
use super::*;

#[test]
fn each_kind_of_block_meets_a_cached_token_with_the_next_reload() {
    let server = TestServer::serving(Config::default());
    let actor = app_token();
    let request = api(&outer(&actor).with("smtp", "jane@example.test").unsigned());
    assert_eq!(server.verdict(&request), OK);
    let record = &server.records(1)[0];
    for block in [
        format!("apps = '{{{}}}'", APP.to_uppercase()),
        "users = 'JANE@example.test'".into(),
        format!("keys = {}", record["key"]),
        format!("tokens = {}", record["token"]),
    ] {
        server.reload(rest(&format!("[block]\n{block}")));
        assert_eq!([server.verdict(&request), server.verdict(&request)], [BLOCKED; 2], "{block}");
        let other = server.verdict(&api(&app(OTHER_APP).signed()));
        assert_eq!(other, if block.starts_with("keys") { BLOCKED } else { OK });
        // A new wrapper is no new token.
        let rewrapped = server.verdict(&api(&outer(&actor).with("nameid", "kim").unsigned()));
        assert_eq!(rewrapped, if block.starts_with("users") { OK } else { BLOCKED });
        server.reload(Config::default());
        assert_eq!([server.verdict(&request), server.verdict(&request)], [OK; 2]);
    }
}

#[test]
fn any_name_in_any_likeness_hits_a_block() {
    let decider = Decider::of(rest("[block]\nusers = ['kim@example.test', '*@gone.test', 'OLD\\*', 'straße']"));
    let likenesses = ["KIM@example.test", "\u{212a}im@example.test", "ｋim@example.test", "kim@example.test \u{200b}"];
    let user = outer(&app_token());
    for name in likenesses.into_iter().chain(["a@b@gone.test", "old\\jane", "STRASSE"]) {
        for claim in NAMES {
            assert_eq!(decider.verdict(&api(&user.clone().with(claim, name).unsigned())), BLOCKED, "{claim} {name}");
        }
    }
    assert_eq!(decider.verdict(&api(&user_token("joakim@example.test"))), OK);
}

#[test]
fn a_thumbprint_may_be_pasted_from_anywhere() {
    let hex = &key("issuer").thumbprint;
    let pairs: Vec<_> = (0..20).map(|at| &hex[at * 2..][..2]).collect();
    let from_the_dialog = format!("\u{200e}{}", pairs.join(" ").to_lowercase());
    for pasted in [hex.clone(), pairs.join(":"), from_the_dialog, format!("?{hex} "), key("issuer").x5t.clone()] {
        let decider = Decider::of(rest(&format!("[block]\nkeys = '{pasted}'")));
        assert_eq!(decider.verdict(&api(&app_token())), BLOCKED, "{pasted}");
        assert_eq!(decider.verdict(&api(&actor().header("x5t", Value::Null).signed())), BLOCKED);
    }
}

#[test]
fn a_blocked_key_is_blocked_in_each_of_its_certificates() {
    let server = TestServer::new();
    let renewed = key("issuer").valid_between(now() - DAY, now() + 99 * DAY);
    server.write("issuer.cer", format!("{}{}{}", renewed.pem, key("issuer").pem, key("next").pem));
    let decider = Decider::load(&server, rest(&format!("[block]\nkeys = '{}'", key("issuer").thumbprint))).unwrap();
    assert_eq!([decider.verdict(&api(&actor().signed_by(&renewed))), decider.verdict(&by("next"))], [BLOCKED, OK]);
}

#[test]
fn a_published_key_can_be_blocked() {
    let source = publishing(&["issuer", "next"]);
    let block = format!("[block]\nkeys = '{}'", key("issuer").thumbprint);
    let server = TestServer::serving(Config { issuer: &fetching_from(&source.url), rest: &block, ..Config::default() });
    await_keys(&server);
    assert_eq!([server.verdict(&by("issuer")), server.verdict(&by("next"))], [BLOCKED, OK]);
}
