//! Who may call an outbound listener, and for whom.

use super::support::*;

fn with(headers: &[(&str, &str)]) -> Message {
    headers.iter().fold(api(SECRET), |request, (name, value)| request.header(&format!("X-Realmgate-{name}"), value))
}

fn info(idk: &str, idp: &str) -> String {
    json!({"typ": 1, "idk": base64(idk), "idp": idp}).to_string()
}

fn user_claims(request: &Message) -> Value {
    let mut all = claims(request);
    all.as_object_mut().unwrap().retain(|name, _| !["aud", "iss", "nbf", "exp", "actortoken"].contains(&&**name));
    all
}

#[test]
fn the_tokens_say_what_the_protocol_asks_and_live_ten_minutes() {
    let (server, target) = start_outbound("app_only = true");
    let start = now();
    send(&server, &read());
    let outer = claims(&target.last());
    let actor = signed_by("me", &actor_of(&target.last()));
    assert_eq!(token_part(&token(&target.last()), 0), json!({"typ": "JWT", "alg": "none"}));
    let nbf: i64 = actor["nbf"].as_str().unwrap().parse().unwrap();
    assert!((start..=now()).contains(&nbf));
    let expected = json!({
        "aud": format!("{SHAREPOINT}/127.0.0.1:{}@{OTHER_REALM}", target.port), "iss": format!("{OUR_ISSUER}@{OTHER_REALM}"),
        "nameid": format!("{OTHER_APP}@{OTHER_REALM}"), "nbf": nbf.to_string(), "exp": (nbf + 600).to_string(),
        "trustedfordelegation": "true",
    });
    assert_eq!(actor, expected);
    assert_eq!(
        ["aud", "iss", "nbf", "exp"].map(|name| &outer[name]),
        ["aud", "nameid", "nbf", "exp"].map(|name| &actor[name])
    );
    for request in [api(SECRET), with(&[("User-Info", r#"{"typ":2}"#)])] {
        assert_eq!(send(&server, &request).verdict(), "200");
        let alone = signed_by("me", &token(&target.last()));
        assert_eq!((&alone["nameid"], alone.get("trustedfordelegation")), (&actor["nameid"], None));
    }
}

#[test]
fn the_user_comes_from_the_identity_headers_or_from_user_information() {
    let (server, target) = start_outbound("");
    let all = [("Upn", "U@x"), ("Smtp", "M@x"), ("Sip", "s@x"), ("Nii", AD), ("Idp", "Windows"), ("Msexchuid", "E")];
    for (request, expected) in [
        (with(&[("User", "EX\\Zo%C3%8B%25%CF%82"), ("App", APP)]), json!({"nameid": "ex\\zoë%ς", "nid": "ex\\zoë%ς"})),
        (with(&[("User", r#"a","smtp":"b"#)]), json!({"nameid": r#"a","smtp":"b"#, "nid": r#"a","smtp":"b"#})),
        (
            with(&all),
            json!({"upn": "u@x", "smtp": "m@x", "sip": "s@x", "nii": AD, "identityprovider": "windows", "msexchuid": "e"}),
        ),
        (
            with(&[("User-Info", &info("nameid\r\nJane@Example.Test\r\n", "windows"))]),
            json!({"nameid": JANE, "nid": JANE, "identityprovider": "windows"}),
        ),
        (
            with(&[("User-Info", &info("nid\r\nJ\r\nSMTP\r\nM@x\r\n", "Forms"))]),
            json!({"nameid": "j", "nid": "j", "smtp": "m@x", "identityprovider": "forms"}),
        ),
        (
            with(&[("User-Info", &info("sip\r\ns@x\r\n", "trusted"))]),
            json!({"sip": "s@x", "identityprovider": "trusted"}),
        ),
    ] {
        assert_eq!(send(&server, &request).verdict(), "200");
        assert_eq!(user_claims(&target.last()), expected);
    }
}

#[test]
fn a_malformed_user_is_a_400_that_names_the_field() {
    let (server, target) = start_outbound("app_only = true");
    let good = info("nameid\r\na\r\n", "windows");
    let keys =
        ["", "nameid\r\n", "nameid\r\njane@exam", "nameid\na\n", "nameid\r\n\r\n", "role\r\na\r\n", "nii\r\na\r\n"];
    let more = ["upn\r\na\r\nupn\r\nb\r\n", "upn\r\n a\r\n", "upn\r\na\0\r\n", "upn\r\n\r\nsip\r\na\r\n"];
    let others = [
        ("".into(), "User-Info"),
        ("[1]".into(), "JSON object"),
        (r#"{"typ":1,"typ":2}"#.into(), "once"),
        ("{}".into(), "`typ`"),
        (good.replace(r#""typ":1"#, r#""typ":3"#), "`typ`"),
        (good.replace("windows", "ldap"), "`idp`"),
        (good.replace("idp", "other"), "`idp`"),
        (r#"{"typ":1,"idp":"forms"}"#.into(), "`idk`"),
        (r#"{"typ":1,"idp":"forms","idk":"!"}"#.into(), "`idk`"),
        (r#"{"typ":1,"idp":"forms","idk":"/w=="}"#.into(), "`idk`"),
    ];
    for (text, words) in keys.iter().chain(&more).map(|idk| (info(idk, "forms"), "`idk`")).chain(others) {
        assert_refusal(&send(&server, &with(&[("User-Info", &text)])), "400 bad_request", words);
    }
    for (headers, words) in [
        (&[("User", "")][..], "X-Realmgate-User"),
        (&[("User", "a"), ("User", "b")], "X-Realmgate-User"),
        (&[("Smtp", "a%0D%0Ab")], "X-Realmgate-Smtp"),
        (&[("Upn", "a%20")], "X-Realmgate-Upn"),
        (&[("Sip", "%FF")], "X-Realmgate-Sip"),
        (&[("Nii", AD)], "without a name"),
        (&[("User", "a"), ("User-Info", r#"{"typ":2}"#)], "one form"),
        (&[("User-Info", &good), ("User-Info", &good)], "twice"),
    ] {
        assert_refusal(&send(&server, &with(headers)), "400 bad_request", words);
    }
    assert_eq!(target.count(), 0);
}

#[test]
fn every_name_must_be_within_users_and_there_must_be_one() {
    let (server, target) = start_outbound("users = '*@example.test'");
    for (request, words) in [
        (api(SECRET), "app_only"),
        (with(&[("User-Info", r#"{"typ":2}"#)]), "app_only"),
        (with(&[("User", "boss@example.org")]), "`users`"),
        (with(&[("User", "boss@example.org@example.test")]), "`users`"),
        (with(&[("User", JANE), ("Smtp", "boss@example.org")]), "`users`"),
        (with(&[("User", JANE), ("Msexchuid", "boss")]), "`users`"),
        (with(&[("User-Info", &info("nameid\r\nj@example.test\r\nnid\r\nboss\r\n", "windows"))]), "`users`"),
    ] {
        assert_refusal(&send(&server, &request), "403 user_not_allowed", words);
    }
    assert_eq!(target.count(), 0);
    assert_eq!(send(&server, &with(&[("User", "JANE@Example.Test")])).verdict(), "200");
}

#[test]
fn a_caller_without_the_secret_causes_no_traffic() {
    let (server, target) = start_outbound("app_only = true");
    for (request, verdict) in [
        (get("/"), "401 no_token"),
        (api(""), "401 no_token"),
        (get("/").header("Authorization", format!("Basic {}", base64(SECRET))), "401 no_token"),
        (api(&SECRET[1..]).header("X-Realmgate-User-Info", "{"), "401 bad_secret"),
        (api(&format!("{SECRET}x")), "401 bad_secret"),
        (api(&SECRET.to_uppercase()), "401 bad_secret"),
        (api(SECRET).bearer("other"), "400 bad_request"),
    ] {
        assert_eq!(send(&server, &request).verdict(), verdict);
    }
    assert_eq!(target.count(), 0);
}

#[test]
fn the_record_names_the_user_and_no_log_holds_a_credential_or_query() {
    let (mut server, target) = start_outbound("");
    server.env.push(("RUST_LOG".into(), "trace".into()));
    server.start();
    send(&server, &for_jane("GET", "/a?private"));
    let record = server.records(1).remove(0);
    let actor = actor_of(&target.last());
    assert_eq!(["decision", "user", "app", "path"].map(|name| &record[name]), ["allowed", JANE, OTHER_APP, "/a"]);
    assert_eq!(record["key"], key("me").thumbprint);
    send(&server, &api("a-mistyped-secret"));
    assert_eq!(server.records(2)[1]["reason"], "bad_secret");
    let logs = server.log() + &server.read("out.log");
    for text in [SECRET, "a-mistyped-secret", "?private", &actor[actor.len() - 40..], &token(&target.last())[40..120]] {
        assert!(!logs.contains(text), "{text}");
    }
}
