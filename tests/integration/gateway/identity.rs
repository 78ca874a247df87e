//! What the backend is told about the caller.

use crate::support::*;

fn fields(seen: &Message) -> Vec<String> {
    let ours =
        seen.headers.iter().filter_map(|(name, value)| Some(format!("{}={value}", name.strip_prefix("X-Realmgate-")?)));
    let mut all: Vec<_> = ours.filter(|field| !field.starts_with("Request-Id")).collect();
    all.sort();
    all
}

#[test]
fn an_app_only_call_names_no_user_whatever_it_carries() {
    let server = TestServer::serving(Config::default());
    server.call(&api(&actor().with("nameid", at_realm(&APP.to_uppercase())).with("smtp", "a@example.test").signed()));
    let expected = [
        format!("App={APP}"),
        format!("Issuer={ISSUER}"),
        format!("Login=i:0i.t|ms.sp.ext|{APP}@{REALM}"),
        format!("Realm={REALM}"),
    ];
    assert_eq!(fields(&server.backend.last()), expected);
    assert_eq!(server.backend.last().get("Authorization"), None);
    assert_eq!(server.records(1)[0]["request_id"], server.backend.last().field("Request-Id").unwrap());
}

#[test]
fn user_claims_come_from_the_outer_token_and_rights_from_the_signed_one() {
    let server = TestServer::serving(site("headers = { X-Remote-User = 'user' }"));
    let signed = actor().with("appctx", r#"{"a":1}"#).with("scp", "read write").signed();
    let claims = [
        ("nameid", "EX\\Zoë%"),
        ("upn", "U@x"),
        ("smtp", "m@x"),
        ("sip", "sip:s@x"),
        ("msexchuid", "e"),
        ("identityprovider", "windows"),
        ("appctx", "no"),
        ("scp", "all"),
    ];
    server.call(&api(&claims.into_iter().fold(outer(&signed), |jwt, (name, value)| jwt.with(name, value)).unsigned()));
    let seen = server.backend.last();
    let expected = format!(
        r#"App={APP} Appctx={{"a":1}} Idp=windows Issuer={ISSUER} Login=i:0#.w|ex\zo%C3%AB%2525 Msexchuid=e Nii={AD} Realm={REALM} Scopes=read write Sip=sip:s@x Smtp=m@x Upn=U@x User=EX\Zo%C3%AB%25"#
    );
    assert_eq!(fields(&seen).join(" "), expected);
    assert_eq!(seen.all("X-Remote-User"), [r"EX\Zo%C3%AB%25"]);
}

#[test]
fn a_login_name_is_given_only_where_it_follows_from_the_token() {
    let server = TestServer::serving(Config::default());
    let signed = app_token();
    for (claims, login) in [
        (json!({"nameid": "S-1-5-21-7"}), Some("i:0).w|s-1-5-21-7")),
        (json!({"nameid": "EX\\Jane", "nii": null, "identityprovider": "windows"}), Some("i:0#.w|ex\\jane")),
        (json!({"nameid": "EX\\\u{212a}im"}), Some("i:0#.w|ex\\%E2%84%AAim")),
        (
            json!({"nameid": "a|b;c", "nii": "urn:office:idp:forms:S:q,l", "identityprovider": "windows"}),
            Some("i:0#.f|s%253aq%252cl|a%257cb%253bc"),
        ),
        (json!({"smtp": "M@x", "upn": "u@x", "nii": "urn:office:idp:trusted:ADFS"}), Some("i:05.t|adfs|m@x")),
        (json!({"upn": "u@x", "nii": "trusted:adfs"}), Some("i:0e.t|adfs|u@x")),
        (json!({"nii": "trusted:adfs"}), None),
        (json!({"nameid": "jane@example.test"}), None),
        (json!({"nii": null}), None),
        (json!({"nii": "urn:other", "identityprovider": "windows"}), None),
    ] {
        let jwt =
            claims.as_object().unwrap().iter().fold(outer(&signed), |jwt, (name, value)| jwt.with(name, value.clone()));
        assert_eq!(server.verdict(&api(&jwt.unsigned())), "200");
        assert_eq!(server.backend.last().field("Login"), login, "{claims}");
    }
}

#[test]
fn no_spelling_of_a_reserved_header_arrives_on_any_route() {
    let server = TestServer::serving(site(
        "headers = { X-Remote-User = 'user' }\n[[site.route]]\npath = '/open'\naccess = 'public'",
    ));
    let names = [
        "X-Realmgate-User",
        "x-realmgate-user",
        "X_Realmgate_User",
        "X.Realmgate.Smtp",
        "X~Realmgate~Upn",
        "X-Realmgate-New",
        "X-Realmgate-Request-Id",
        "X-Remote-User",
        "x_remote.user",
    ];
    for request in [api(&app_token()), get("/open/a"), request("POST", "/_api/a").bearer(&app_token()).body("x")] {
        assert_eq!(server.verdict(&names.iter().fold(request, |request, name| request.header(name, "forged"))), "200");
        assert!(
            server.backend.last().headers.iter().all(|(_, value)| value != "forged"),
            "{:?}",
            server.backend.last()
        );
    }
}

#[test]
fn connection_cannot_remove_what_the_gateway_writes() {
    let server = TestServer::serving(site("identity = ['headers', 'token']"));
    let token = user_token("jane");
    server.call(&api(&token).header("Connection", "X-Realmgate-User, Authorization"));
    assert_eq!(server.backend.last().field("User"), Some("jane"));
    assert_eq!(server.backend.last().all("Authorization"), [format!("Bearer {token}")]);
}

#[test]
fn identity_token_forwards_the_token_and_no_fields() {
    let server = TestServer::serving(site("identity = 'token'"));
    let token = user_token("jane");
    server.call(&api(&token).header("X-Realmgate-User", "root"));
    assert_eq!(server.backend.last().all("Authorization"), [format!("Bearer {token}")]);
    assert_eq!(fields(&server.backend.last()), [""; 0]);
    assert_eq!(server.verdict(&api("forged")), "401 malformed_token");
}

#[test]
fn clients_share_pooled_backend_connections() {
    let server = TestServer::serving(Config::default());
    let token = app_token();
    server.backend.answer(|_, connection| Some(response(200).body(connection.to_string())));
    let connections: std::collections::HashSet<_> = (0..40).map(|_| server.call(&api(&token)).text()).collect();
    assert!(connections.len() <= 10, "{connections:?}");
}

#[test]
fn a_minted_token_is_never_sent_with_a_method_that_echoes() {
    let mut server = TestServer::new();
    server.write_key("own");
    let signer = format!(
        "[[signer]]\nname = 'own'\nkey = 'own.key'\ncertificate = 'own.cer'\nissuer = 'own'\napp = '{OTHER_APP}'"
    );
    server.serve(Config { site: &format!("identity = 'mint'\nsigner = 'own'\nmint_apps = '{APP}'"), ..rest(&signer) });
    let ask = |method| request(method, "/_api/web").bearer(&user_token("jane"));
    assert_eq!(server.verdict(&ask("POST")), "200");
    for echoed in [ask("TRACE"), ask("track"), ask("POST").header("X-HTTP-Method", "TRACE")] {
        assert_eq!(server.verdict(&echoed), "403 method_not_allowed");
    }
}
