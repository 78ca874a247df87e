//! `/metadata/json/1`, as each product writes it.

use crate::support::trust::*;
use crate::support::*;

fn dialects() -> [Value; 3] {
    let [signing, other] = ["issuer", "next"].map(|name| base64(&key(name).der));
    let sharepoint = |usage, value| json!({"keyValue": {"type": "x509certificate", "value": value}, "usage": usage});
    // A wrong `x5t` must not matter.
    let exchange = |usage, value| json!({"usage": usage, "keyinfo": {"x5t": key("next").x5t}, "keyvalue": {"type": "x509Certificate", "value": value}});
    let acs = |usage, value| json!({"usage": usage, "keyInfo": {"x5t": key("issuer").x5t}, "keyValue": {"type": "x509Certificate", "value": value}});
    let endpoints =
        json!([{"location": "https://localhost/tokens/OAuth/2", "protocol": "OAuth2", "usage": "issuance"}]);
    [
        json!({"issuer": at_realm(ISSUER), "keys": [sharepoint("Signing", &signing), sharepoint("Encryption", &other)]}),
        json!({"issuer": format!("{ISSUER}@*"), "Keys": [exchange("encryption", &other), exchange("signing", &signing)]}),
        json!({"realm": REALM, "endpoints": endpoints, "keys": [7, acs("signing", &"AAAA".into()), acs("signing", &signing)]}),
    ]
}

#[test]
fn each_dialect_gives_its_signing_keys_from_a_url_or_a_file() {
    for document in dialects() {
        let mut server = TestServer::new();
        let source = Backend::start();
        server.write("keys.json", utf16(&format!("\u{feff}{document:#}"), u16::to_le_bytes));
        let decider = Decider::load(&server, issuer(&issuer_with("metadata = 'keys.json'"))).unwrap();
        assert_eq!([decider.verdict(&by("issuer")), decider.verdict(&by("next"))], [OK, UNKNOWN_KEY]);

        publish(&source, document);
        server.serve(issuer(&issuer_with(&format!("metadata = '{}/metadata/json/1?realm=a'", source.url))));
        await_keys(&server);
        assert_eq!([server.verdict(&by("issuer")), server.verdict(&by("next"))], [OK, UNKNOWN_KEY]);
        assert_eq!(source.last().target, "/metadata/json/1?realm=a");
        assert!(!server.log().contains("realm=a"));
    }
}

#[test]
fn a_metadata_file_is_watched() {
    let mut server = TestServer::new();
    server.write("keys.json", metadata(&["next"]).to_string());
    server.serve(issuer(&issuer_with("metadata = 'keys.json'\ncertificates = 'issuer.cer'")));
    assert_eq!([server.verdict(&by("issuer")), server.verdict(&by("next"))], [OK, OK]);
    server.write("keys.json", metadata(&["tls"]).to_string());
    eventually(|| server.verdict(&by("next")), UNKNOWN_KEY);
    assert_eq!(server.verdict(&by("tls")), OK);
    std::fs::remove_file(server.path("keys.json")).unwrap();
    eventually(|| server.verdict(&by("tls")), UNKNOWN_KEY);
}

#[test]
fn an_issuer_holds_at_its_sites_and_for_its_lifetime() {
    let decider = Decider::of(Config {
        site: "hosts = ['sp.example.test', 'b.example.test', '*.apps.example.test']",
        issuer: &issuer_with(
            "certificates = 'issuer.cer'\nsites = ['SP.example.test', 'a.apps.example.test']\nmax_lifetime = '13h'",
        ),
        rest: "[[site]]\nhosts = 'sp.example.test:8443'\nbackend = 'http://127.0.0.1:1'",
        ..Config::default()
    });
    let at = |host: &str| decider.verdict(&api(&actor().with("aud", audience(host)).signed()).host(host));
    assert_eq!([at(HOST), at("a.apps.example.test")], [OK, OK]);
    for host in ["b.example.test", "b.apps.example.test", "sp.example.test:8443"] {
        assert_eq!(at(host), "401 unknown_issuer", "{host}");
    }
    let long = actor().with("exp", now() + 14 * 3600).signed();
    assert_eq!(decider.verdict(&api(&long)), "401 lifetime_too_long");
    assert_eq!(decider.verdict(&api(&outer(&long).unsigned())), "401 lifetime_too_long");
    assert_eq!(decider.verdict(&api(&actor().with("nbf", now() - DAY).signed())), OK);
}
