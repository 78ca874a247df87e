//! Of a chain only the leaf signs tokens, and of a bundle each certificate does.

use super::kit::*;
use crate::support::*;

/// Writes `NAME.crt` over the key of that name, issued by `above` or by itself.
fn issue(rig: &Rig, name: &str, subject: &str, above: Option<&str>, is_ca: bool) -> String {
    rig.write_key(name);
    let by = above.map_or(String::new(), |above| format!(" -CA {above}.crt -CAkey {above}.key"));
    let extensions = format!("-addext basicConstraints=CA:{is_ca} -addext subjectAltName=DNS:{HOST}");
    openssl(rig, &format!("req -x509 -days 99 -key {name}.key -subj /CN={subject} -out {name}.crt {extensions}{by}"));
    rig.read(&format!("{name}.crt"))
}

/// The root is the key named "tls", the authority below it "next", and the leaf "issuer".
fn chain(rig: &Rig) -> [String; 3] {
    [
        issue(rig, "tls", "root", None, true),
        issue(rig, "next", "middle", Some("tls"), true),
        issue(rig, "issuer", "leaf", Some("next"), false),
    ]
}

#[track_caller]
fn signers(rig: &Rig, file: impl AsRef<[u8]>) -> Vec<&'static str> {
    rig.write("issuer.cer", file);
    let gate = Gate::load(rig, Config::default()).unwrap();
    let signs = |name: &&str| gate.verdict(&api(&actor().header("x5t", Value::Null).signed_by(key(name)))) == OK;
    ["tls", "next", "issuer"].into_iter().filter(signs).collect()
}

#[test]
fn only_the_leaf_signs_in_any_order_and_form() {
    let rig = Rig::new();
    let [root, middle, leaf] = chain(&rig);
    rig.write("above.pem", format!("{root}{middle}"));
    for file in [
        format!("{leaf}{middle}{root}").into(),
        format!("{root}{leaf}{middle}{leaf}").into(),
        format!("{middle}{leaf}").into(),
        format!("{root}{leaf}").into(),
        openssl(&rig, "crl2pkcs7 -nocrl -certfile issuer.crt -certfile above.pem -outform DER"),
        openssl(&rig, "crl2pkcs7 -nocrl -certfile above.pem -certfile issuer.crt"),
        openssl(&rig, "pkcs12 -export -legacy -in issuer.crt -inkey issuer.key -certfile above.pem -passout pass:"),
    ] {
        assert_eq!(signers(&rig, file), ["issuer"]);
    }
}

#[test]
fn an_authority_with_the_name_of_its_leaf_does_not_sign() {
    let rig = Rig::new();
    let root = issue(&rig, "tls", "same", None, true);
    assert_eq!(signers(&rig, issue(&rig, "issuer", "same", Some("tls"), false) + &root), ["issuer"]);
}

#[test]
fn a_root_of_version_1_above_a_missing_link_does_not_sign() {
    let rig = Rig::new();
    let [_, _, leaf] = chain(&rig);
    openssl(&rig, "req -new -key tls.key -subj /CN=root -out root.csr");
    let root = openssl(&rig, "x509 -req -in root.csr -key tls.key");
    assert_eq!(signers(&rig, [root, leaf.into()].concat()), ["issuer"]);
    let text = rig.toml(issuer(&issuer_with("certificates = 'issuer.cer' #!")));
    assert_reports(&rig, &text, "warning", &["CN=root", "taken for an authority"]);
}

#[test]
fn each_certificate_of_a_bundle_signs() {
    let rig = Rig::new();
    let [old, new] = ["next", "issuer"].map(|name| issue(&rig, name, "same", None, true));
    assert_eq!(signers(&rig, format!("{old}{new}")), ["next", "issuer"]);
    // PowerShell's `>>` appends UTF-16 to anything.
    assert_eq!(signers(&rig, [old.into(), utf16(&new, u16::to_le_bytes)].concat()), ["next", "issuer"]);
    assert_eq!(signers(&rig, [&key("next").der, new.as_bytes()].concat()), ["next", "issuer"]);
}

#[test]
fn tls_sends_the_chain_of_a_pfx() {
    let mut rig = Rig::new();
    chain(&rig);
    let pfx =
        openssl(&rig, "pkcs12 -export -keyex -in issuer.crt -inkey issuer.key -certfile next.crt -passout pass:a");
    rig.write("tls.pfx", pfx);
    let tls = "[[tls]]\ncertificate = 'tls.pfx'\npassword = '${PFX_PASSWORD}'";
    rig.env.push(("PFX_PASSWORD".into(), "a".into()));
    rig.serve(Config { top: "listen = 'https://127.0.0.1:0'", rest: tls, ..Config::default() });
    assert!(tls_answers(&rig, "tls.crt", HOST));
}
