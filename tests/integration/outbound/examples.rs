//! The files in `conf/` that the pages on calling and identity explain.

use aws_lc_rs::signature::{KeyPair, RsaKeyPair};

use super::support::*;

fn example(name: &str) -> String {
    std::fs::read_to_string(project(&format!("conf/{name}.toml"))).unwrap()
}

fn prepared() -> TestServer {
    let mut server = TestServer::new();
    server.env.push(("OUTBOUND_SECRET".into(), SECRET.into()));
    for (file, name) in [("signer", "me"), ("tls", "tls")] {
        server.write(&format!("{file}.key"), &key(name).private_pem);
        server.write(&format!("{file}.cer"), &key(name).pem);
    }
    server.write("ca.cer", &key("tls").pem);
    server
}

#[test]
fn they_pass_check_without_a_remark() {
    let server = prepared();
    for name in ["outbound", "assertion"] {
        server.write("realmgate.toml", example(name));
        let output = server.run(&["check"]);
        assert_eq!((output.code, &*output.err), (0, ""), "{name}");
    }
}

#[test]
fn the_mint_example_lets_an_app_with_ad_fs_tokens_read_one_site_as_its_user() {
    let mut server = prepared();
    let provider = Backend::start();
    let iss = "https://fs.example.test/adfs";
    let pair = RsaKeyPair::from_pkcs8(key("issuer").pair.serialized_der()).unwrap();
    let n = b64(pair.public_key().modulus().big_endian_without_leading_zero());
    let keys = json!([{"kty": "RSA", "kid": "k", "n": n, "e": "AQAB"}]);
    crate::support::trust::publish(&provider, json!({"issuer": iss, "jwks_uri": provider.url, "keys": keys}));
    let local = [
        ("https://fs.example.test", &*provider.url),
        ("https://10.0.2.11", &server.backend.url),
        ("https://0.0.0.0:443", "http://127.0.0.1:0"),
        (":9090", ":0"),
        ("backend_", "# backend_"),
        ("0b6a1c52-9d47-4e83-a1f0-5c2e7d94b368", APP),
    ];
    server.write("realmgate.toml", local.iter().fold(example("mint"), |text, (from, to)| text.replace(from, to)));
    server.start();
    crate::support::trust::await_keys(&server);
    assert!(!server.log().contains("realmgate.toml:"), "{}", server.log());

    let claims_sent =
        json!({"iss": iss, "aud": "api://sharepoint", "exp": now() + 600, "appid": APP, "upn": JANE, "scp": "read"});
    let good = Jwt::new(claims_sent).header("kid", "k");
    let at = |method: &str, path: &str, jwt: &Jwt| server.verdict(&request(method, path).bearer(&jwt.signed()));
    assert_eq!(at("GET", "/sites/reports/_api/web", &good), "200");
    let minted = claims(&server.backend.last());
    assert_eq!([&minted["upn"], &minted["nii"]], [JANE, AD]);
    assert_eq!(signed_by("me", &actor_of(&server.backend.last()))["aud"], minted["aud"]);
    assert_eq!(at("POST", "/sites/reports/_api/web", &good), "403 method_not_allowed");
    assert_eq!(at("GET", "/sites/board/_api/web", &good), "403 path_not_allowed");
    assert_eq!(at("GET", "/sites/reports/_api/$batch", &good), "403 path_not_allowed");
    assert_eq!(
        at("GET", "/sites/reports/_api/web", &good.clone().with("upn", "a@example.org")),
        "403 user_not_allowed"
    );
    let app_only = good.without("scp").without("upn").with("roles", json!(["all"]));
    assert_eq!(at("GET", "/sites/reports/_api/web", &app_only), "403 user_not_allowed");
}
