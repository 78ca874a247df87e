//! A message arrives whole, or its receiver and the audit log can tell that it did not.

use std::io::{BufReader, Write};
use std::net::Shutdown;
use std::sync::Arc;
use std::time::Duration;

use rustls::pki_types::PrivateKeyDer;

use super::secure::*;
use super::wire::*;
use crate::support::trust::listen;
use crate::support::*;

/// A TLS backend whose bodies have no length. It sends TLS's closing alert only for `/_api/whole`.
fn tls_backend() -> u16 {
    let private = PrivateKeyDer::try_from(key("issuer").pair.serialize_der()).unwrap();
    let builder = rustls::ServerConfig::builder_with_provider(rustls::crypto::aws_lc_rs::default_provider().into());
    let builder = builder.with_safe_default_protocol_versions().unwrap().with_no_client_auth();
    let config = Arc::new(builder.with_single_cert(vec![key("issuer").der.clone().into()], private).unwrap());
    listen(move |socket| {
        let connection = rustls::ServerConnection::new(config.clone()).unwrap();
        let mut reader = BufReader::new(rustls::StreamOwned::new(connection, socket));
        let request = Message::read_head(&mut reader)?;
        let mut stream = reader.into_inner();
        stream.write_all(b"HTTP/1.1 200 OK\r\n\r\nhalf")?;
        if request.target == "/_api/whole" {
            stream.conn.send_close_notify();
        }
        stream.flush()
    })
}

#[test]
fn a_body_with_no_length_is_whole_only_if_tls_ends_with_its_alert() {
    let server = TestServer::serving(site(&format!(
        "backend = 'https://127.0.0.1:{}'\nbackend_ca = 'issuer.cer'",
        tls_backend()
    )));
    let mut client = Client::connect(server.port());
    client.put(good("GET", "/_api/cut").head());
    assert_eq!(client.head().status, 200);
    assert_eq!(client.rest(), "4\r\nhalf\r\n");
    assert!(server.records(1)[0]["hint"].as_str().unwrap().contains("cut short"));
    assert_eq!(server.call(&good("GET", "/_api/whole")).text(), "half");
}

/// A chunked upload that the backend has accepted after its first chunk.
fn accepted_early(backend: &ScriptedBackend, server: &TestServer) -> (Client, Client) {
    let mut client = Client::connect(server.port());
    client.put(wire(&chunked(upload(), "1\r\nx\r\n")));
    let (_, mut peer) = backend.next();
    peer.put(wire(&response(202).body("")));
    assert_eq!(client.message().status, 202);
    (client, peer)
}

#[test]
fn the_rest_of_an_accepted_upload_arrives_though_the_client_has_closed() {
    let (backend, server) = ScriptedBackend::behind(Config::default());
    let (mut client, mut peer) = accepted_early(&backend, &server);
    client.put("1\r\nx\r\n".repeat(5000) + "0\r\n\r\n");
    client.0.get_ref().shutdown(Shutdown::Write).unwrap();
    let arrived = peer.rest();
    assert_eq!(arrived.matches('x').count(), 5001);
    assert!(arrived.ends_with("\r\n0\r\n\r\n"));
    assert!(server.records(1)[0]["hint"].is_null());
}

#[test]
fn an_accepted_upload_that_breaks_off_is_recorded_as_such() {
    let (backend, server) = ScriptedBackend::behind(Config::default());
    let (client, mut peer) = accepted_early(&backend, &server);
    drop(client);
    assert_eq!(peer.rest(), "1\r\nx\r\n");
    let record = &server.records(1)[0];
    assert_eq!(record["status"], 202);
    assert!(record["hint"].as_str().unwrap().contains("did not reach it"), "{record}");
}

#[test]
fn http2_downloads_that_the_client_reads_late_are_not_idle() {
    const SIZE: usize = 200 << 10;
    let server = TestServer::serving(Config { rest: &format!("{TLS}\n[limits]\nidle_timeout = '1s'"), ..https() });
    server.backend.answer(|_, _| Some(response(200).body(vec![b'x'; SIZE])));
    let mut client = H2::connect_with_window(server.port(), 1 << 30);
    let replies: Vec<_> = (0..60).map(|_| client.start(&api(&app_token()), &[])).collect();
    // The requests leave only while the client waits.
    client.wait(async { tokio::task::yield_now().await });
    std::thread::sleep(Duration::from_secs(4));
    for reply in replies {
        assert_eq!(client.finish(reply).unwrap().body.len(), SIZE);
    }
}

#[test]
fn a_refused_fragment_stays_out_of_the_audit_log() {
    let server = TestServer::serving(Config::default());
    assert_eq!(server.verdict(&good("POST", "/_api/a#access_token=secret")), "400 bad_request");
    assert_eq!(server.records(1)[0]["path"], "/_api/a");
}
