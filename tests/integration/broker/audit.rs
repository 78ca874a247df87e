//! What the broker writes down, and what it never does.

use super::client::*;
use super::support::*;
use crate::support::*;

#[test]
fn every_exchange_is_recorded_with_no_secret() {
    let server = broker();
    let request = by_password(&server);
    let signed_in = from_laptop(&server, request.clone());
    let session = Session::from_reply(&signed_in, "transport");
    let exchanged = session.ask(&server, |request| request.with("scope", "openid aza"));
    let body = session.open(&exchanged);
    for (reply, app) in [(&signed_in, WINDOWS), (&exchanged, APP)] {
        let fields = ["site", "decision", "app", "user", "key"].map(|name| text(&record(&server, reply)[name]));
        assert_eq!(fields, ["broker", "allowed", app, JANE, &key("laptop").thumbprint]);
    }
    assert!(record(&server, &exchanged)["token"].is_string());

    let wrong = record(&server, &from_laptop(&server, request.clone().with("password", "a wrong secret")));
    assert_eq!(["decision", "reason"].map(|name| text(&wrong[name])), ["refused", "invalid_grant"]);
    assert!(wrong["user"].is_null() && wrong["claimed"].to_string().contains(JANE), "{wrong}");
    from_laptop(&server, request.clone().with("username", "P@ssw0rd-as-name"));
    let long = record(&server, &from_laptop(&server, request.clone().with("client_id", "x".repeat(30_000))));
    assert!(long.to_string().len() < 2000);
    let query = crate::support::request("POST", "/adfs/oauth2/token?password=in-the-query").body("");
    record(&server, &call(server.ports("broker")[0], &query));

    assert_eq!(server.records(7).len(), 7);
    let written = server.read("out.log") + &server.log();
    let tokens = ["access_token", "id_token", "refresh_token"].map(|name| text(&body[name]));
    let keys = [b64(&session.key), standard(&session.key), standard(sealing_key("first"))];
    let others = ["battery", "a wrong secret", "ssw0rd", "in-the-query", "$argon2", &session.prt].map(String::from);
    for secret in [&tokens[..], &keys, &others, &[text(&request.claims["request_nonce"])]].concat() {
        assert!(!written.contains(&secret[secret.len().saturating_sub(30)..]), "{secret}");
    }
}

#[test]
fn a_password_inside_an_unknown_grant_type_is_never_written_down() {
    let server = broker();
    let session = Session::start(&server);
    // A client that joins its fields with `;` puts them all into the first one.
    let joined = "password;password=hunter2;username=jane";
    let replies = [
        post(&server, &format!("grant_type={joined}")),
        post(&server, &format!("grant_type={JWT_BEARER};password=hunter2")),
        from_laptop(&server, by_password(&server).with("grant_type", joined)),
    ];
    for reply in replies {
        assert_eq!(record(&server, &reply)["reason"], "unsupported_grant_type");
        assert!(!reply.text().contains("hunter2"), "{}", reply.text());
    }
    let exchange = session.ask(&server, |request| request.with("grant_type", joined));
    assert_eq!(record(&server, &exchange)["reason"], "invalid_request");
    let written = server.read("out.log") + &server.log();
    assert!(!written.contains("hunter2"), "{written}");
}
