//! Of a chain only the leaf signs tokens, and of a bundle each certificate does.

use crate::support::trust::*;
use crate::support::*;

/// Writes `NAME.crt` over the key of that name, issued by `above` or by itself.
fn issue(server: &TestServer, name: &str, subject: &str, above: Option<&str>, is_ca: bool) -> String {
    server.write_key(name);
    let by = above.map_or(String::new(), |above| format!(" -CA {above}.crt -CAkey {above}.key"));
    let extensions = format!("-addext basicConstraints=CA:{is_ca} -addext subjectAltName=DNS:{HOST}");
    openssl(
        server,
        &format!("req -x509 -days 99 -key {name}.key -subj /CN={subject} -out {name}.crt {extensions}{by}"),
    );
    server.read(&format!("{name}.crt"))
}

/// The root is the key named "tls", the authority below it "next", and the leaf "issuer".
fn chain(server: &TestServer) -> [String; 3] {
    [
        issue(server, "tls", "root", None, true),
        issue(server, "next", "middle", Some("tls"), true),
        issue(server, "issuer", "leaf", Some("next"), false),
    ]
}

#[track_caller]
fn signers(server: &TestServer, file: impl AsRef<[u8]>) -> Vec<&'static str> {
    server.write("issuer.cer", file);
    let decider = Decider::load(server, Config::default()).unwrap();
    let signs = |name: &&str| decider.verdict(&api(&actor().header("x5t", Value::Null).signed_by(key(name)))) == OK;
    ["tls", "next", "issuer"].into_iter().filter(signs).collect()
}

#[test]
fn only_the_leaf_signs_in_any_order_and_form() {
    let server = TestServer::new();
    let [root, middle, leaf] = chain(&server);
    server.write("above.pem", format!("{root}{middle}"));
    for file in [
        format!("{leaf}{middle}{root}").into(),
        format!("{root}{leaf}{middle}{leaf}").into(),
        format!("{middle}{leaf}").into(),
        format!("{root}{leaf}").into(),
        openssl(&server, "crl2pkcs7 -nocrl -certfile issuer.crt -certfile above.pem -outform DER"),
        openssl(&server, "crl2pkcs7 -nocrl -certfile above.pem -certfile issuer.crt"),
        openssl(&server, "pkcs12 -export -legacy -in issuer.crt -inkey issuer.key -certfile above.pem -passout pass:"),
    ] {
        assert_eq!(signers(&server, file), ["issuer"]);
    }
}

#[test]
fn a_ca_with_the_name_of_its_leaf_does_not_sign() {
    let server = TestServer::new();
    let root = issue(&server, "tls", "same", None, true);
    assert_eq!(signers(&server, issue(&server, "issuer", "same", Some("tls"), false) + &root), ["issuer"]);
}

#[test]
fn a_root_of_version_1_above_a_missing_link_does_not_sign() {
    let server = TestServer::new();
    let [_, _, leaf] = chain(&server);
    openssl(&server, "req -new -key tls.key -subj /CN=root -out root.csr");
    let root = openssl(&server, "x509 -req -in root.csr -key tls.key");
    assert_eq!(signers(&server, [root, leaf.into()].concat()), ["issuer"]);
    let text = server.toml(issuer(&issuer_with("certificates = 'issuer.cer' #!")));
    assert_reports(&server, &text, "warning", &["CN=root", "taken for a CA certificate"]);
}

#[test]
fn each_certificate_of_a_bundle_signs() {
    let server = TestServer::new();
    let [old, new] = ["next", "issuer"].map(|name| issue(&server, name, "same", None, true));
    assert_eq!(signers(&server, format!("{old}{new}")), ["next", "issuer"]);
    // PowerShell's `>>` appends UTF-16 to anything.
    assert_eq!(signers(&server, [old.into(), utf16(&new, u16::to_le_bytes)].concat()), ["next", "issuer"]);
    assert_eq!(signers(&server, [&key("next").der, new.as_bytes()].concat()), ["next", "issuer"]);
}

#[test]
fn tls_sends_the_chain_of_a_pfx() {
    let mut server = TestServer::new();
    chain(&server);
    let pfx =
        openssl(&server, "pkcs12 -export -keyex -in issuer.crt -inkey issuer.key -certfile next.crt -passout pass:a");
    server.write("tls.pfx", pfx);
    let tls = "[[tls]]\ncertificate = 'tls.pfx'\npassword = '${PFX_PASSWORD}'";
    server.env.push(("PFX_PASSWORD".into(), "a".into()));
    server.serve(Config { top: "listen = 'https://127.0.0.1:0'", rest: tls, ..Config::default() });
    assert!(tls_answers(&server, "tls.crt", HOST));
}
