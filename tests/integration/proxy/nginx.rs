//! nginx as a real TLS backend, and as one on a Unix socket.

use std::os::unix::net::UnixStream;

use super::secure::write_certificate;
use super::wire::*;
use crate::support::*;

const NAME: &str = "farm.example.test";

struct Nginx {
    _process: Process,
    port: u16,
}

/// It answers with the SNI, the client's certificate, the host and the target that it saw.
fn nginx(server: &TestServer, more: &str) -> Nginx {
    write_certificate(server, "farm", &[NAME]);
    write_certificate(server, "gateway", &["gateway.example.test"]);
    // Held until nginx listens, so that no other test is given the port.
    let (_held, port) = closed_port();
    let folder = server.folder.path().display();
    let temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map(|kind| format!("{kind}_temp_path tmp;"));
    let text = format!(
        "daemon off; master_process off; pid nginx.pid; error_log nginx.log; events {{}}
        http {{ access_log off; {} server {{
            listen 127.0.0.1:{port} ssl; listen unix:{folder}/nginx.sock;
            ssl_certificate farm.cer; ssl_certificate_key farm.key; {more}
            location / {{ return 200 '$ssl_server_name|$ssl_client_s_dn|$http_host|$request_uri'; }}
        }} }}",
        temporary.concat()
    );
    server.write("nginx.conf", text);
    let mut command = tool("nginx");
    let process =
        Process(command.arg("-p").arg(server.path("")).args(["-c", "nginx.conf", "-e", "stderr"]).spawn().unwrap());
    eventually(|| UnixStream::connect(server.path("nginx.sock")).is_ok(), true);
    Nginx { _process: process, port }
}

fn through(server: &mut TestServer, nginx: &Nginx, settings: &str) -> Message {
    server.serve(site(&format!("backend = 'https://127.0.0.1:{}'\n{settings}", nginx.port)));
    server.call(&good("GET", "/_api/a%2Fb?x=%27"))
}

#[test]
fn a_tls_backend_is_verified_by_name_and_ca() {
    let mut server = TestServer::new();
    let nginx = nginx(&server, "");
    let reply = through(&mut server, &nginx, &format!("backend_name = '{NAME}'\nbackend_ca = 'farm.cer'"));
    assert_eq!(reply.text(), format!("{NAME}||{HOST}|/_api/a%2Fb?x=%27"));
    for (settings, hint) in [
        ("backend_ca = 'farm.cer'".into(), "another name"),
        (format!("backend_name = '{NAME}'\nbackend_ca = 'gateway.cer'"), "trusted CA"),
        (format!("backend_name = '{NAME}'"), "trusted CA"),
    ] {
        assert_eq!(through(&mut server, &nginx, &settings).verdict(), "502 backend_unreachable", "{settings}");
        let record = &server.records(1)[0];
        assert!(record["hint"].as_str().unwrap().contains(hint), "{record}");
    }
}

#[test]
fn a_site_never_borrows_a_connection_that_another_site_verified() {
    let mut server = TestServer::new();
    let nginx = nginx(&server, "");
    let backend = format!("backend = 'https://127.0.0.1:{}'\nbackend_name = '{NAME}'", nginx.port);
    let other = format!("[[site]]\nhosts = ['other.example.test']\n{backend}\nbackend_ca = 'gateway.cer'");
    server.serve(Config { site: &format!("{backend}\nbackend_ca = 'farm.cer'"), rest: &other, ..Config::default() });
    assert_eq!(server.verdict(&api(&app_token())), "200");
    let token = actor().with("aud", audience("other.example.test")).signed();
    assert_eq!(server.verdict(&api(&token).host("other.example.test")), "502 backend_unreachable");
}

#[test]
fn the_backend_gets_our_client_certificate() {
    let mut server = TestServer::new();
    let nginx = nginx(&server, "ssl_client_certificate gateway.cer; ssl_verify_client on;");
    let trust = format!("backend_name = '{NAME}'\nbackend_ca = 'farm.cer'");
    assert_eq!(through(&mut server, &nginx, &trust).verdict(), "400", "nginx's own refusal");
    let export = "pkcs12 -export -in gateway.cer -inkey gateway.key -passout pass:sesame -out gateway.pfx";
    assert_eq!(run(tool("openssl").current_dir(server.path("")).args(export.split(' ')), "").code, 0);
    for identity in [
        "backend_certificate = 'gateway.cer'\nbackend_key = 'gateway.key'",
        "backend_certificate = 'gateway.pfx'\nbackend_password = 'sesame'",
    ] {
        let reply = through(&mut server, &nginx, &format!("{trust}\n{identity}"));
        assert!(reply.text().contains("|CN=gateway|"), "{}", reply.text());
    }
}

#[test]
fn a_backend_without_a_modern_cipher_is_explained() {
    let mut server = TestServer::new();
    let nginx = nginx(&server, "ssl_protocols TLSv1.2; ssl_ciphers ECDHE-ECDSA-AES128-SHA256;");
    assert_eq!(through(&mut server, &nginx, "backend_ca = 'farm.cer'").verdict(), "502 backend_unreachable");
    assert!(server.records(1)[0]["hint"].as_str().unwrap().contains("AES-GCM"), "{:?}", server.records(1));
}

#[test]
fn a_backend_may_be_a_unix_socket() {
    let mut server = TestServer::new();
    let _nginx = nginx(&server, "");
    server.serve(site("backend = 'unix:nginx.sock'"));
    for _ in 0..2 {
        assert_eq!(server.call(&api(&app_token())).text(), format!("||{HOST}|/_api/web"));
    }
}
