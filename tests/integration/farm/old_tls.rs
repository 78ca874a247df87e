//! Backends with old certificates, and those that renegotiate.

use std::io::{BufRead, BufReader, Write};
use std::process::Stdio;
use std::sync::Arc;

use aws_lc_rs::digest::{SHA1_FOR_LEGACY_USE_ONLY, SHA256, digest};
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use rustls::version::{TLS12, TLS13};
use rustls::{ServerConfig, ServerConnection, StreamOwned, SupportedProtocolVersion};

use crate::load::support::*;
use crate::support::trust::{assert_reports, listen, openssl};

/// A backend that presents this certificate, and signs its handshakes with the key of this name.
fn presenting(certificate: &[u8], key_name: &str, version: &'static SupportedProtocolVersion) -> String {
    let provider = Arc::new(rustls::crypto::aws_lc_rs::default_provider());
    let private = PrivateKeyDer::try_from(key(key_name).pair.serialize_der()).unwrap();
    let chain = vec![CertificateDer::from(certificate.to_vec())];
    let certified = CertifiedKey::new(chain, provider.key_provider.load_private_key(private).unwrap());
    let builder = ServerConfig::builder_with_provider(provider).with_protocol_versions(&[version]).unwrap();
    let config =
        Arc::new(builder.with_no_client_auth().with_cert_resolver(Arc::new(SingleCertAndKey::from(certified))));
    let port = listen(move |socket| {
        let mut peer = BufReader::new(StreamOwned::new(ServerConnection::new(config.clone()).unwrap(), socket));
        Message::read_head(&mut peer)?;
        peer.get_mut().write_all(&wire(&response(200).header("Connection", "close").body("")))
    });
    format!("https://127.0.0.1:{port}")
}

/// Writes `old.cer` over the issuer's key, and returns it.
fn old_certificate(server: &TestServer, kind: &str) -> Vec<u8> {
    let request = "req -config /dev/null -key issuer.key -subj /CN=127.0.0.1";
    let leaf = format!("{request} -x509 -outform DER -out old.cer -addext basicConstraints=CA:FALSE");
    match kind {
        "SHA-1" => drop(openssl(server, &format!("{leaf} -sha1 -addext subjectAltName=IP:127.0.0.1"))),
        "alternative name" => drop(openssl(server, &leaf)),
        _ => {
            // Newer versions of OpenSSL write only version 3.
            let mut python = tool("python");
            let output = run(
                python.arg(project("tests/clients/version_1_certificate.py")).current_dir(server.folder.path()),
                "",
            );
            assert_eq!(output.code, 0, "{output:?}");
        }
    }
    std::fs::read(server.path("old.cer")).unwrap()
}

#[test]
fn an_old_certificate_is_named_and_its_thumbprint_accepts_it() {
    for kind in ["SHA-1", "alternative name", "version 1"] {
        let mut server = TestServer::new();
        let certificate = old_certificate(&server, kind);
        let url = presenting(&certificate, "issuer", &TLS12);
        server.serve(site(&format!("backend = '{url}'\nbackend_ca = 'old.cer'")));
        assert_eq!(server.verdict(&as_app(APP)), "502 backend_unreachable");
        assert!(record_with(&server, "`backend_thumbprints`")["hint"].to_string().contains(kind), "{kind}");
        let probed = server.run(&["probe", &url, "--ca", "old.cer"]);
        assert!(probed.err.contains(kind), "{probed:?}");
        for (algorithm, version) in [(&SHA1_FOR_LEGACY_USE_ONLY, &TLS12), (&SHA256, &TLS13)] {
            let thumbprint = hex::encode_upper(digest(algorithm, &certificate));
            let url = presenting(&certificate, "issuer", version);
            server.reload(site(&format!(
                "backend = '{url}'\nbackend_thumbprints = ['{}', '{thumbprint}']",
                "0".repeat(40)
            )));
            assert_eq!(server.verdict(&as_app(APP)), "200", "{kind}");
        }
    }
}

#[test]
fn a_thumbprint_accepts_neither_another_certificate_nor_a_copy_without_its_key() {
    for version in [&TLS12, &TLS13] {
        for (certificate, signer, verdict) in
            [("issuer", "issuer", 200), ("issuer", "stranger", 502), ("stranger", "stranger", 502)]
        {
            let url = presenting(&key(certificate).der, signer, version);
            let keys = format!("backend = '{url}'\nbackend_thumbprints = '{}'", key("issuer").thumbprint);
            assert_eq!(TestServer::serving(site(&keys)).call(&as_app(APP)).status, verdict, "{certificate} {signer}");
        }
    }
    let server = TestServer::new();
    for keys in [
        "backend_thumbprints = 'abcd' #!".into(),
        format!("backend_thumbprints = '{}'\nbackend_ca = 'issuer.cer' #!", "0".repeat(64)),
    ] {
        assert_reports(&server, &server.toml(site(&format!("backend = 'https://127.0.0.1:1'\n{keys}"))), "error", &[]);
    }
}

#[test]
fn a_backend_that_renegotiates_fails_at_once_with_the_remedy() {
    let mut server = TestServer::new();
    let script = project("tests/clients/renegotiating_backend.cjs");
    let mut node = tool("node");
    let mut backend =
        Process(node.arg(script).current_dir(server.folder.path()).stdout(Stdio::piped()).spawn().unwrap());
    let port = BufReader::new(backend.0.stdout.take().unwrap()).lines().next().unwrap().unwrap();
    let keys = format!("backend = 'https://127.0.0.1:{port}'\nbackend_ca = 'issuer.cer'");
    server.serve(Config { site: &keys, ..rest("[limits]\nbackend_timeout = '1h'") });
    for request in [as_app(APP), upload().body("data")] {
        assert_eq!(server.verdict(&request), "502 backend_unreachable");
    }
    assert!(server.records(2).iter().all(|record| record["hint"].to_string().contains("clientcertnegotiation=enable")));
}

#[test]
fn an_unreadable_certificate_in_the_systems_store_is_passed_over() {
    let mut server = TestServer::new();
    let broken = "-----BEGIN CERTIFICATE-----\nMAMCAQE=\n-----END CERTIFICATE-----\n";
    server.write("store.pem", format!("{broken}{}", key("issuer").pem));
    server.env.push(("SSL_CERT_FILE".into(), server.path("store.pem").display().to_string()));
    server.serve(site(&format!("backend = '{}'", presenting(&key("issuer").der, "issuer", &TLS13))));
    assert_eq!(server.verdict(&as_app(APP)), "200");
}
