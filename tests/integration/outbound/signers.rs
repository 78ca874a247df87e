//! A signer's metadata, and `keygen`.

use std::os::unix::fs::PermissionsExt;

use super::support::*;

const METADATA: &str = "/signers/me/metadata/json/1";

#[test]
fn metadata_is_public_and_has_one_endpoint() {
    let mut server = with_signer();
    let admin = format!("[admin]\nlisten = 'http://127.0.0.1:0'\nsecret = '{SECRET}'");
    server.serve(rest(&(signer("me") + &outbound(&server.backend.url) + &admin)));
    let document = server.admin(METADATA).json();
    assert_eq!([&document["issuer"], &document["serviceName"]], [&format!("{OUR_ISSUER}@*"), OTHER_APP]);
    let value = json!({"type": "x509Certificate", "value": base64(&key("me").der)});
    assert_eq!(document["keys"], json!([{"usage": "signing", "keyInfo": {"x5t": key("me").x5t}, "keyValue": value}]));
    let location = format!("http://localhost{METADATA}");
    assert_eq!(document["endpoints"], json!([{"location": location, "protocol": "OAuth2", "usage": "metadata"}]));
    // This key signs no assertions, so no backend should trust it for them.
    assert_eq!(server.admin("/jwks.json").json(), json!({"keys": []}));
    assert_eq!(server.admin("/status").status, 401);
}

#[test]
fn metadata_names_the_realm_that_the_signer_mints_in() {
    let server = proving(&format!("identity = 'mint'\nmint_apps = '{APP}'\nrealm = '{OTHER_REALM}'"), "");
    assert_eq!(server.admin(METADATA).json()["issuer"], format!("{OUR_ISSUER}@{OTHER_REALM}"));
    assert_eq!(server.admin("/signers/other/metadata/json/1").status, 404);
}

#[test]
fn keygen_makes_a_signer_and_never_overwrites() {
    let mut server = TestServer::new();
    let output = server.run(&["keygen", "keys/fresh"]);
    assert_eq!((output.code, &*output.out), (0, "Wrote keys/fresh.key\nWrote keys/fresh.cer\n"));
    assert_eq!(server.path("keys/fresh.key").metadata().unwrap().permissions().mode() & 0o777, 0o600);
    let private = server.read("keys/fresh.key");
    server.write("half.cer", "mine");
    for name in ["keys/fresh", "half", "keys/", "keys/.", ".."] {
        assert_eq!(server.run(&["keygen", name]).code, 2, "{name}");
    }
    assert_eq!([server.read("keys/fresh.key"), server.read("half.cer")], [private, "mine".into()]);
    assert!(!server.path("half.key").exists());

    behind_challenge(&server.backend, |_| response(200));
    server.write("realmgate.toml", signer("keys/fresh") + &outbound(&server.backend.url));
    assert_eq!(server.run(&["check"]).err, "");
    server.start();
    assert_eq!(send(&server, &read()).verdict(), "200");
}
