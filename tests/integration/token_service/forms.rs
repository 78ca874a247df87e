//! Requests and replies on the wire, in the forms of MS-OAUTH2EX section 4.

use std::io::Write;

use super::support::*;
use crate::support::*;

/// Lower-case escapes, a bare slash, a subject as the id, a DNS name as the realm, and `100-continue`.
#[test]
fn the_specifications_request_gets_a_token() {
    let mut server = with_keys();
    let service = USUAL.toml(&client("CN=Reports", "certificates = 'client.cer'\nresources = 'files.test/archive'"));
    server.write("realmgate.toml", format!("realm = 'corp.test'\n{service}"));
    server.start();
    let jwt = assertion().with("iss", "CN=Reports@corp.test").with("aud", format!("{ACS}/sts.example.test@corp.test"));
    let jwt = jwt.with("exp", (now() + 3600).to_string()).signed_by(key("client"));
    let grant = JWT_GRANT.replace(':', "%3a").replace('/', "%2f");
    let body = format!("grant_type={grant}&assertion={jwt}&resource=files.test/archive");
    let request = post_to("https://sts.example.test/tokens/OAuth/2", &body).header("Expect", "100-continue");

    let mut client = Client::connect(port(&server));
    client.0.get_mut().write_all(&request.head()).unwrap();
    assert_eq!(Message::read_head(&mut client.0).unwrap().status, 100);
    client.0.get_mut().write_all(&request.body).unwrap();
    let mut reply = Message::read_head(&mut client.0).unwrap();
    reply.read_body(&mut client.0).unwrap();
    assert_eq!(reply.verdict(), OK);
    let claims = token_part(reply.json()["access_token"].as_str().unwrap(), 1);
    assert_eq!([&claims["aud"], &claims["nameid"]], ["files.test/archive", "cn=reports@corp.test"]);
}

#[test]
fn the_reply_is_compact_strings_with_the_token_last() {
    let server = serving(&usual_client());
    let before = now();
    // A client's own times change nothing.
    let reply = by_secret().with("created_on", "1").with("expires_in", "999999").with("scope", "all").send(&server);
    let token = reply.json()["access_token"].as_str().unwrap().to_string();
    let start = token_part(&token, 1)["nbf"].as_i64().unwrap();
    assert!((before..=now()).contains(&start));
    let end = start + 3600;
    let aud = audience(HOST);
    let iss = at_realm(ACS);
    let times = format!(r#""expires_in":"3600","not_before":"{start}","expires_on":"{end}","created_on":"{start}""#);
    let wanted =
        format!(r#"{{"token_type":"Bearer",{times},"realm":"{REALM}","resource":"{aud}","access_token":"{token}"}}"#);
    assert_eq!(reply.text(), wanted);
    let headers = ["Cache-Control", "Pragma", "Content-Type"].map(|name| reply.get(name).unwrap());
    assert_eq!(headers, ["no-store", "no-cache", "application/json"]);
    assert_eq!(token_part(&token, 0), json!({"typ": "JWT", "alg": "RS256", "x5t": key("sts").x5t}));
    let claims = json!({
        "aud": aud, "iss": iss, "identityprovider": iss, "nameid": at_realm(APP), "nbf": start, "exp": end,
        "trustedfordelegation": "false",
    });
    assert_eq!(token_part(&token, 1), claims);
    assert_eq!(key("sts").sign(token.rsplit_once('.').unwrap().0), token);
}

#[test]
fn a_missing_parameter_and_another_grant_are_named() {
    let server = serving(&usual_client());
    for name in ["grant_type", "resource"] {
        assert_eq!(by_secret().without(name).verdict(&server), BAD_REQUEST);
        assert_eq!(by_secret().with(name, "").send(&server).json()["error_description"], format!("{name} is missing."));
    }
    assert_eq!(by_secret().with("grant_type", JWT_GRANT).verdict(&server), BAD_REQUEST);
    for grant in ["authorization_code", "refresh_token", "password", "Client_Credentials"] {
        assert_eq!(by_secret().with("grant_type", grant).verdict(&server), "400 unsupported_grant_type");
    }
    let in_query = post_to(&format!("{ENDPOINT}?{}", by_secret().text()), "");
    assert_eq!(call(port(&server), &in_query).verdict(), BAD_REQUEST);
}

#[test]
fn the_endpoint_is_under_the_base_path_and_the_realm_or_not() {
    let mut server = with_keys();
    server.serve(rest(&Service { url: "https://sts.example.test/tokens/", ..USUAL }.toml(&usual_client())));
    let status = |path: &str| call(port(&server), &post_to(path, &by_secret().text())).status;
    for start in ["", "/tokens", &format!("/{REALM}"), &format!("/tokens/{}", REALM.to_uppercase())] {
        assert_eq!(
            [status(&format!("{start}{ENDPOINT}")), status(&format!("{start}/tokens/oauth/2/"))],
            [200; 2],
            "{start}"
        );
    }
    for path in ["/", "/tokens/OAuth/22", &format!("/{OTHER_REALM}{ENDPOINT}"), &format!("/{REALM}x{ENDPOINT}")] {
        assert_eq!(status(path), 404, "{path}");
    }
    for (request, allowed) in [(get(ENDPOINT), "POST"), (post_to("/metadata/json/1", ""), "GET, HEAD")] {
        let reply = call(port(&server), &request);
        assert_eq!((reply.status, reply.get("Allow")), (405, Some(allowed)));
    }
}
