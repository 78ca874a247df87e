//! Federation metadata as an issuer's `certificates`.

use crate::support::trust::*;
use crate::support::*;

fn key_info(name: &str) -> String {
    let certificate = format!("<ds:X509Certificate>\r\n{}\r\n</ds:X509Certificate>", base64(&key(name).der));
    format!("<ds:KeyInfo><ds:X509Data>{certificate}</ds:X509Data></ds:KeyInfo>")
}

fn descriptor(attributes: &str, name: &str) -> String {
    format!("<KeyDescriptor {attributes}>{}</KeyDescriptor>", key_info(name))
}

fn entity(inside: &str) -> String {
    format!(
        "<EntityDescriptor entityID='urn:a' xmlns='urn:oasis:names:tc:SAML:2.0:metadata' \
         xmlns:ds='http://www.w3.org/2000/09/xmldsig#' xmlns:xsi='http://www.w3.org/2001/XMLSchema-instance'>\
         {inside}</EntityDescriptor>"
    )
}

/// As AD FS has it during a rollover. The key named "tls" stands in every place that is not for signing tokens.
fn document() -> String {
    let role = |kind: &str, keys: String| format!("<RoleDescriptor xsi:type='fed:{kind}'>{keys}</RoleDescriptor>");
    let other = descriptor("use='signing'", "tls");
    entity(
        &[
            format!("<ds:Signature>{}<ds:Object>{other}</ds:Object></ds:Signature>", key_info("tls")),
            format!("<!-- {other} --><Extensions>{other}</Extensions><SPSSODescriptor>{other}</SPSSODescriptor>"),
            role("ApplicationServiceType", other.clone()),
            format!("{other}<RoleDescriptor>{other}</RoleDescriptor>"),
            role("SecurityTokenServiceType", format!("<!-- -\u{200b}-> {other} <!-é- -->")),
            role("SecurityTokenServiceType", descriptor("xsi:use='signing' use='encryption'", "tls")),
            role("SecurityTokenServiceType", descriptor("use='signing'", "issuer")),
            format!(
                "<IDPSSODescriptor>{}{}</IDPSSODescriptor>",
                descriptor("use='encryption'", "tls"),
                descriptor("", "next")
            ),
        ]
        .concat(),
    )
}

#[test]
fn only_the_certificates_that_sign_tokens_are_trusted() {
    let server = TestServer::new();
    let declared = format!("\u{feff}<?xml version=\"1.0\" encoding=\"utf-16\"?>\r\n{}", document());
    let wrapped = format!("<EntitiesDescriptor>{}</EntitiesDescriptor>", document());
    for bytes in [document().into(), utf16(&declared, u16::to_le_bytes), wrapped.into()] {
        server.write("a.xml", bytes);
        let decider = Decider::load(&server, issuer(&issuer_with("certificates = 'a.xml'"))).unwrap();
        assert_eq!(["issuer", "next", "tls"].map(|name| decider.verdict(&by(name))), [OK, OK, UNKNOWN_KEY]);
    }
}

#[test]
fn metadata_that_cannot_serve_is_named_with_its_cause() {
    let server = TestServer::new();
    for (text, cause) in [
        (format!("<EntitiesDescriptor>{}{}</EntitiesDescriptor>", document(), entity("")), "several entities"),
        (entity(&document()), "several entities"),
        (format!("<!DOCTYPE a [<!ENTITY b 'c'>]>{}", document()), "DTD"),
        (entity(&descriptor("use='encryption'", "issuer")), "no certificate for signing"),
        (format!("{}\u{1a}", document()), "Ctrl-Z"),
        (document().replace("MII", "M!I"), "damaged certificate"),
        (document().replace("</EntityDescriptor>", ""), "cut short"),
        (format!("This XML file has no style information.\n{}", document()), "not well-formed"),
    ] {
        server.write("a.xml", text);
        assert_reports(&server, &server.toml(issuer(&issuer_with("certificates = 'a.xml' #!"))), "error", &[cause]);
    }
}

#[test]
fn metadata_is_refused_anywhere_else() {
    let server = TestServer::new();
    server.write("a.xml", document());
    let cause = "only an issuer's `certificates`";
    for config in [
        site("backend = 'https://127.0.0.1:1'\nbackend_ca = 'a.xml' #!"),
        issuer(&issuer_with("metadata = 'a.xml' #!")),
        rest("[[signer]]\nname = 'a'\nkey = 'issuer.key'\ncertificate = 'a.xml' #!"),
        Config {
            top: "listen = 'https://127.0.0.1:0'",
            rest: "[[tls]]\ncertificate = 'issuer.cer'\nkey = 'issuer.key'\nclient_ca = 'a.xml' #!",
            ..Config::default()
        },
    ] {
        server.configure(config);
        let output = server.run(&["check"]);
        assert!(output.code == 2 && output.err.contains(cause), "{output:?}");
    }
}

#[test]
fn a_certificate_under_a_note_on_its_metadata_is_no_metadata() {
    let server = TestServer::new();
    server.write("issuer.cer", format!("# from <EntityDescriptor entityID='urn:a'>\n{}", key("issuer").pem));
    assert_eq!(Decider::load(&server, Config::default()).unwrap().verdict(&by("issuer")), OK);
}

#[test]
fn the_library_takes_metadata_for_an_issuer() {
    let issuer = realmgate::S2sIssuer::new(ISSUER, document());
    let built = realmgate::Validator::builder().realm("exact:Contoso").host(HOST).issuer(issuer).build();
    assert_eq!(built.err().map(|error| error.to_string()), None);
}
