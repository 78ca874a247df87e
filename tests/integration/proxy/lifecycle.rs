//! Starting and stopping. Deadlines are an hour, so whatever ends in a test did not wait for one.

use std::net::TcpListener;
use std::process::Stdio;
use std::time::Duration;

use rustix::process::Signal;

use super::secure::*;
use super::wire::*;
use crate::support::*;

const PATIENT: &str = "[limits]\ndrain_timeout = '1h'\nheader_timeout = '1h'\nidle_timeout = '1h'";

#[test]
fn a_port_in_use_is_named() {
    let (server, taken) = (TestServer::new(), TcpListener::bind("127.0.0.1:0").unwrap());
    let address = taken.local_addr().unwrap().to_string();
    let listen = format!("listen = 'http://{address}'");
    for config in [Config { top: &listen, ..Config::default() }, rest(&format!("[admin]\n{listen}"))] {
        server.configure(config);
        let ran = server.run(&["serve"]);
        assert!(ran.code == 2 && ran.err.contains(&address), "{ran:?}");
    }
}

#[test]
fn readiness_fails_while_a_request_in_flight_finishes() {
    let (backend, mut server) = ScriptedBackend::behind(rest(PATIENT));
    let mut client = Client::connect(server.port());
    client.put(api(&app_token()).head());
    let (_, mut peer) = backend.next();
    assert_eq!(server.admin("/readyz").status, 200);
    server.signal(Signal::TERM);
    eventually(|| server.admin("/readyz").status, 503);
    assert_eq!(server.admin("/healthz").status, 200);
    peer.put(wire(&response(200).body("done")));
    let reply = client.message();
    assert_eq!((&*reply.text(), reply.get("Connection")), ("done", Some("close")));
    drop(client);
    assert_eq!((exit_code(&mut server), server.records(1).len()), (Some(0), 1));
}

#[test]
fn the_drain_ends_at_its_deadline_or_at_a_second_signal() {
    for (limits, is_hurried) in [("[limits]\ndrain_timeout = '1s'", false), (PATIENT, true)] {
        let (backend, mut server) = ScriptedBackend::behind(rest(limits));
        let mut client = Client::connect(server.port());
        client.put(api(&app_token()).head());
        let _stuck = backend.next();
        server.signal(Signal::TERM);
        if is_hurried {
            eventually(|| server.log().contains("draining"), true);
            server.signal(Signal::TERM);
        }
        assert_eq!(exit_code(&mut server), Some(0));
        assert!(server.log().contains("1 connection(s) still busy"), "{}", server.log());
    }
}

#[test]
fn idle_clients_of_every_kind_do_not_hold_up_the_exit() {
    let top = "listen = ['https://127.0.0.1:0', 'unix:gate.sock']";
    let mut server = TestServer::serving(Config { top, rest: &format!("{TLS}\n{PATIENT}"), ..Config::default() });
    let _unused =
        (Client::connect(server.port()), connect_tls(server.port(), "http/1.1"), connect_tls(server.port(), "h2"));
    let (mut old, mut new) = (connect_tls(server.port(), "http/1.1"), H2::connect(server.port()));
    assert_eq!([old.send(&api(&app_token())).status, new.send(&api(&app_token()), &[]).status], [200; 2]);
    server.signal(Signal::TERM);
    assert_eq!((exit_code(&mut server), server.path("gate.sock").exists()), (Some(0), false));
}

#[test]
fn curls_http2_downloads_survive_sigterm() {
    let mut server = TestServer::serving(Config { rest: &format!("{TLS}\n{PATIENT}"), ..https() });
    server.backend.answer(|_, _| Some(response(200).body(vec![7; 3 << 20])));
    let downloads = [(); 4].map(|()| {
        let mut curl = curl(&server, HOST, "issuer.cer", "/_api/file");
        let curl = curl.args(["--limit-rate", "2M", "-w", "%{http_version} %{size_download}"]);
        curl.stdout(Stdio::piped()).spawn().unwrap()
    });
    eventually(|| server.backend.count(), 4);
    server.signal(Signal::TERM);
    for output in downloads.map(|download| download.wait_with_output().unwrap()) {
        assert_eq!((output.status.code(), &*String::from_utf8_lossy(&output.stdout)), (Some(0), "2 3145728"));
    }
    assert_eq!(exit_code(&mut server), Some(0));
}

#[test]
fn an_http2_client_may_pause_while_the_kernel_holds_the_end_of_its_download() {
    let mut server = TestServer::serving(Config { rest: &format!("{TLS}\n{PATIENT}"), ..https() });
    server.backend.answer(|_, _| Some(response(200).body(vec![7; 500_000])));
    let mut client = H2::connect(server.port());
    let reply = client.start(&api(&app_token()), &[]);
    let mut body = client.wait(reply).unwrap().into_body();
    server.signal(Signal::TERM);
    // The pause is the input: an idle connection would be closed by now.
    std::thread::sleep(Duration::from_secs(2));
    let mut length = 0;
    while let Some(data) = client.wait(body.data()) {
        let count = data.unwrap().len();
        let _ = body.flow_control().release_capacity(count);
        length += count;
    }
    drop(client);
    assert_eq!((length, exit_code(&mut server)), (500_000, Some(0)));
}
