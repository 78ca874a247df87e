//! The way to a key source: TLS, and a proxy from the environment.

use std::io::{BufReader, Write, copy};
use std::net::TcpStream;
use std::sync::{Arc, Mutex};

use super::discovery::discovering;
use crate::support::trust::*;
use crate::support::*;

#[test]
fn https_needs_the_right_ca() {
    let keys = fetching_from(&format!("https://localhost:{}", publishing_over_tls(metadata(&["issuer"]))));
    let mut server = TestServer::new();
    server.write("ca.cer", &key("next").pem);
    for ca in ["", "ca = 'ca.cer'"] {
        server.serve(issuer(&format!("{keys}\n{ca}")));
        await_log(&server, "not from a trusted CA");
        assert_eq!(server.verdict(&by("issuer")), NO_KEYS);
    }
    server.write("ca.cer", &key("tls").pem);
    eventually(|| server.verdict(&by("issuer")), OK);
}

#[test]
fn discovery_takes_its_keys_over_https_with_the_same_ca() {
    let keys = json!({"keys": [super::discovery::jwk("issuer", json!({"x5t": key("issuer").x5t}))]});
    let jwks_uri = format!("https://localhost:{}/keys", publishing_over_tls(keys));
    let port = publishing_over_tls(json!({"issuer": "https://idp.example.test", "jwks_uri": jwks_uri}));
    let mut server = TestServer::new();
    server.write_key("tls");
    server.serve(issuer(&(discovering(&format!("https://127.0.0.1:{port}")) + "ca = 'tls.cer'")));
    eventually(|| server.verdict(&api(&super::discovery::access_token("https://idp.example.test").signed())), OK);
}

/// A proxy that records what it is asked, and tunnels to this one port.
fn proxy(to: u16) -> (String, Arc<Mutex<Vec<Message>>>) {
    let seen = Arc::new(Mutex::new(Vec::new()));
    let record = seen.clone();
    let port = listen(move |mut client| {
        let mut reader = BufReader::new(client.try_clone()?);
        let request = Message::read_head(&mut reader)?;
        record.lock().unwrap().push(request);
        let mut upstream = TcpStream::connect(("127.0.0.1", to))?;
        client.write_all(b"HTTP/1.1 200 OK\r\n\r\n")?;
        let mut onward = upstream.try_clone()?;
        std::thread::spawn(move || copy(&mut reader, &mut onward));
        copy(&mut upstream, &mut client).map(drop)
    });
    (format!("127.0.0.1:{port}"), seen)
}

#[test]
fn the_environment_picks_the_proxy() {
    let port = publishing_over_tls(metadata(&["issuer"]));
    let (address, seen) = proxy(port);
    let (other, unused) = proxy(port);
    let mut server = TestServer::new();
    server.write_key("tls");
    for (host, variables, is_proxied) in [
        ("localhost", "HTTPS_PROXY=http://jane:hunter2@PROXY", true),
        ("localhost", "https_proxy=PROXY;HTTP_PROXY=OTHER;ALL_PROXY=OTHER", true),
        ("localhost", "https_proxy=;all_proxy=http://PROXY/", true),
        ("localhost", "HTTPS_PROXY=PROXY;NO_PROXY=host,localhost:1,,", true),
        ("localhost", "http_proxy=OTHER", false),
        ("localhost", "HTTPS_PROXY=PROXY;NO_PROXY=example.test, .LocalHost", false),
        ("localhost", "HTTPS_PROXY=PROXY;no_proxy=*", false),
        ("127.0.0.1", "HTTPS_PROXY=PROXY;no_proxy=127.0.0.0/8", false),
    ] {
        let pairs = variables.split(';').filter_map(|pair| pair.split_once('='));
        server.env = pairs
            .map(|(name, value)| (name.into(), value.replace("PROXY", &address).replace("OTHER", &other)))
            .collect();
        server.serve(issuer(&(fetching_from(&format!("https://{host}:{port}")) + "\nca = 'tls.cer'")));
        await_keys(&server);
        let asked = std::mem::take(&mut *seen.lock().unwrap());
        assert_eq!(!asked.is_empty(), is_proxied, "{variables}");
        for request in asked {
            assert_eq!((&*request.method, &request.target), ("CONNECT", &format!("{host}:{port}")));
            assert_eq!(request.get("Proxy-Authorization").is_some(), variables.contains("jane"));
        }
        assert!(!server.log().contains("hunter2"));
    }
    assert_eq!(unused.lock().unwrap().len(), 0);
}

#[test]
fn plain_http_stays_on_this_machine_and_an_unusable_proxy_is_not_skipped() {
    let source = publishing(&["issuer"]);
    let mut server = TestServer::new();
    let (address, seen) = proxy(source.port);
    server.env = vec![("http_proxy".into(), address.clone()), ("https_proxy".into(), format!("socks5://{address}"))];
    server.serve(issuer(&fetching_from(&source.url)));
    await_keys(&server);
    server.reload(issuer(&fetching_from(&format!("https://localhost:{}", source.port))));
    await_log(&server, "the proxy in the environment");
    assert_eq!(seen.lock().unwrap().len(), 0);
}
