//! Discovery, the nonce and the request for a PRT (MS-OAPXBC 3.2.5.1.1 and 3.2.5.1.2).

use super::client::*;
use super::support::*;
use crate::support::*;

#[test]
fn the_endpoints_are_where_clients_look() {
    let server = broker();
    let ask = |request: Message| call(server.ports("broker")[0], &request);
    let document = ask(get("/adfs/.well-known/openid-configuration")).json();
    assert_eq!((&document["issuer"], &document["capabilities"]), (&json!(ISS), &json!(["kdf_ver2"])));
    assert_eq!(document["token_endpoint"], format!("{ISS}/oauth2/token"));
    let keys = ask(get(&text(&document["jwks_uri"]).replace(ISS, "/adfs"))).json();
    assert_eq!((keys["keys"].as_array().unwrap().len(), text(&keys["keys"][0]["kid"])), (1, key("broker").x5t.clone()));
    for path in ["/adfs/oauth2/token", "/adfs/oauth2/token/", "/ADFS/OAuth2/Token", "/common/oauth2/token"] {
        let reply = ask(request("POST", path).body("grant_type=srv_challenge"));
        let headers = ["Cache-Control", "Pragma", "Content-Type"].map(|name| reply.get(name).unwrap());
        assert_eq!(headers, ["no-store", "no-cache", "application/json; charset=UTF-8"]);
        assert!(from_b64(&text(&reply.json()["Nonce"])).len() > 32);
    }
    assert_ne!(nonce(&server), nonce(&server));
    expect(
        &server,
        [
            (ask(get("/adfs/oauth2/token")), "405 invalid_request", "POST"),
            (ask(get("/adfsx/discovery/keys")), "404 invalid_request", "nothing"),
            (post(&server, ""), REQUEST, "grant_type is missing"),
            (post(&server, "grant_type=srv_challenge&grant_type=srv_challenge"), REQUEST, "repeated"),
            (post(&server, "grant_type=password"), "400 unsupported_grant_type", "password"),
            (post(&server, &format!("grant_type={JWT_BEARER}")), REQUEST, "request is missing"),
            (post(&server, &"a".repeat(65 << 10)), "413 invalid_request", "64 KiB"),
            (send(&server, "a.b"), GRANT, "malformed"),
        ],
    );
}

#[test]
fn a_password_gets_a_prt_a_session_key_and_an_id_token() {
    let server = broker();
    let request = by_password(&server).with("username", JANE.to_uppercase());
    let reply = from_laptop(&server, request.clone());
    let session = Session::from_reply(&reply, "transport");
    let body = reply.json();
    assert_eq!((&body["token_type"], &body["refresh_token_expires_in"]), (&json!("pop"), &json!(7 * DAY)));
    assert_eq!((body.get("access_token"), reply.get("Cache-Control")), (None, Some("no-store")));
    assert_eq!(token_part(&text(&body["session_key_jwe"]), 0), json!({"enc": "A256GCM", "alg": "RSA-OAEP"}));
    let id_token = text(&body["id_token"]);
    assert_eq!(["iss", "aud", "upn"].map(|name| text(&token_part(&id_token, 1)[name])), [ISS, WINDOWS, JANE]);
    assert_eq!(key("broker").sign(id_token.rsplit_once('.').unwrap().0), id_token);
    // The nonce serves again. A device with no transport key of its own uses its certificate's.
    let other = Session::from_reply(&from_device(&server, key("phone"), request), "phone");
    assert_ne!(other.key, session.key);
}

#[test]
fn the_device_and_its_request_are_checked() {
    let mut server = files();
    let expired = key("laptop").valid_between(now() - 9 * DAY, now() - DAY);
    server.write("expired.cer", &expired.pem);
    server.write("directory.toml", directory() + "[[device]]\ncertificate = 'expired.cer'");
    server.start();
    let good = by_password(&server);
    let with = |name: &str, value: &str| from_laptop(&server, good.clone().with(name, value));
    let without = |name: &str| from_laptop(&server, good.clone().without(name));
    let header = |name: &str, value: Value| from_laptop(&server, good.clone().header(name, value));
    let unlisted = key("laptop").valid_between(now() - DAY, now() + DAY);
    expect(
        &server,
        [
            (header("x5c", standard(&key("laptop").der).into()), OK, "Issued"),
            (with("client_id", "29D9ED98-A469-4536-ADE2-F981BC1D605E"), OK, "Issued"),
            (with("scope", "ugs openid aza"), OK, "Issued"),
            (send(&server, &rs256(&good, key("phone"))), GRANT, "did not make"),
            (from_device(&server, key("jane"), good.clone()), GRANT, "device is not in the directory"),
            (from_device(&server, &unlisted, good.clone()), GRANT, "device is not in the directory"),
            (from_device(&server, &expired, good.clone()), GRANT, "not valid now"),
            (header("x5c", Value::Null), GRANT, "no certificate"),
            (header("x5c", json!(["AAAA"])), GRANT, "no certificate"),
            (header("x5c", json!([standard(&key("phone").der), standard(&key("laptop").der)])), GRANT, "did not make"),
            (header("alg", "none".into()), GRANT, "`alg`"),
            (header("alg", "HS256".into()), REQUEST, "refresh_token is missing"),
            (header("typ", "at+jwt".into()), GRANT, "`typ`"),
            (header("crit", json!(["x"])), GRANT, "crit"),
            (header("kdf_ver", 3.into()), REQUEST, "kdf_ver"),
            (without("request_nonce"), GRANT, "nonce is missing"),
            (with("request_nonce", &b64([1; 49])), GRANT, "not sealed"),
            (without("client_id"), REQUEST, "client_id"),
            (with("client_id", APP), CLIENT, "not a broker"),
            (without("scope"), REQUEST, "scope"),
            (with("scope", "openid"), REQUEST, "aza and openid"),
            (with("scope", "aza openidx"), REQUEST, "aza and openid"),
            (without("grant_type"), REQUEST, "grant_type"),
            (with("grant_type", "client_credentials"), "400 unsupported_grant_type", "is none of password"),
            (with("grant_type", JWT_BEARER), REQUEST, "assertion"),
            (with("grant_type", "refresh_token"), REQUEST, "refresh_token"),
            (without("username"), REQUEST, "username"),
            (without("password"), GRANT, "empty"),
            (with("password", ""), GRANT, "empty"),
            (with("password", &format!("{PASSWORD}\0")), GRANT, "malformed"),
            (with("password", &"a".repeat(1025)), GRANT, "malformed"),
            (with("password", "wrong"), GRANT, "password is wrong"),
            (with("username", "nobody@example.test"), GRANT, "user is not in the directory"),
        ],
    );
}

#[test]
fn a_user_key_signs_in_for_this_server_and_this_request_only() {
    let server = broker();
    let with = |name: &str, value: Value| from_laptop(&server, by_key(&server, "jane", |jwt| jwt.with(name, value)));
    let header =
        |name: &str, value: Value| from_laptop(&server, by_key(&server, "jane", |jwt| jwt.header(name, value)));
    let session = Session::from_reply(&with("use", "ngc".into()), "transport");
    assert_eq!(token_part(&text(&session.open(&session.exchange(&server))["access_token"]), 1)["amr"], json!(["ngc"]));
    let own_kid = standard(sha256(&bcrypt_blob(key("phone"))));
    expect(
        &server,
        [
            (from_laptop(&server, by_key(&server, "phone", |jwt| jwt)), GRANT, "key did not make"),
            (from_laptop(&server, by_key(&server, "phone", |jwt| jwt.header("kid", own_kid))), GRANT, "no key"),
            (from_laptop(&server, by_key(&server, "jane", |jwt| jwt).with("username", KIM)), GRANT, "`username`"),
            (with("iss", KIM.into()), GRANT, "no key"),
            (with("iss", "nobody@example.test".into()), GRANT, "not in the directory"),
            (with("iss", Value::Null), GRANT, "names no user"),
            (with("iat", Value::Null), GRANT, "`iat`"),
            (with("exp", Value::Null), GRANT, "`exp`"),
            (with("exp", (now() - 999).into()), GRANT, "expired"),
            (with("iat", (now() + 999).into()), GRANT, "starts in"),
            (with("exp", (now() + DAY).into()), GRANT, "at most"),
            (with("aud", Value::Null), GRANT, "is for"),
            (with("aud", "common".into()), GRANT, "lenient_assertions"),
            (with("request_nonce", nonce(&server).into()), GRANT, "lenient_assertions"),
            (with("request_nonce", Value::Null), GRANT, "`request_nonce`"),
            (header("kid", Value::Null), GRANT, "no key"),
            (header("use", Value::Null), GRANT, "ngc"),
            (header("alg", "none".into()), GRANT, "key did not make"),
        ],
    );
    reload(&server, "realmgate.toml", &lenient(&configuration()));
    expect(
        &server,
        [
            (with("aud", "common".into()), OK, "Issued"),
            (with("request_nonce", nonce(&server).into()), OK, "Issued"),
            (with("aud", "https://other.example.test/adfs".into()), GRANT, "is for"),
            (with("request_nonce", nonce_of(now() - 700).into()), GRANT, "ten minutes"),
            (with("request_nonce", Value::Null), GRANT, "nonce is missing"),
        ],
    );
}

#[test]
fn a_refresh_token_signs_in_on_its_own_device_only() {
    let server = broker();
    let old = Session::from_reply(&from_laptop(&server, by_password(&server).header("kdf_ver", 2)), "transport");
    let new = Session::from_reply(&from_laptop(&server, by_refresh_token(&server, &old.prt)), "transport");
    assert_ne!(new.key, old.key);
    expect(
        &server,
        [
            (new.ask(&server, |request| request.header("kdf_ver", 2)), OK, "Issued a token"),
            (new.exchange(&server), GRANT, "uses version 1"),
            (from_device(&server, key("phone"), by_refresh_token(&server, &old.prt)), GRANT, "another device"),
            (from_laptop(&server, by_refresh_token(&server, "prt.AAAA")), GRANT, "damaged"),
        ],
    );
}
