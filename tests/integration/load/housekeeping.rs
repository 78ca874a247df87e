//! Logs, drafts and counts.

use std::fs::{self, File};
use std::io::{BufRead, BufReader};
use std::process::Stdio;

use rustix::process::Signal;

use super::support::*;

#[test]
fn sigusr1_reopens_the_audit_log_and_reloads_nothing() {
    let audit = "[audit]\npath = 'audit.log'\n";
    let server = TestServer::serving(rest(audit));
    server.configure(rest(&format!("{audit}[block]\napps = '{APP}'")));
    fs::rename(server.path("audit.log"), server.path("audit.1")).unwrap();
    server.signal(Signal::USR1);
    eventually(|| server.path("audit.log").exists(), true);
    assert_eq!(server.verdict(&as_app(APP)), "200");
    eventually(|| server.read("audit.log").contains("allowed"), true);
    assert!(!server.log().contains("reload"));
}

#[test]
fn a_killed_processs_drafts_are_cleared_and_a_live_ones_stay() {
    let mut server = TestServer::new();
    fs::create_dir(server.path("state")).unwrap();
    let names = ["state/.draft-00000000000000aa", "state/.draft-00000000000000bb", "state/other"];
    names.iter().for_each(|name| server.write(name, "{"));
    let writing = File::open(server.path(names[1])).unwrap();
    writing.lock().unwrap();
    server.serve(Config { top: "state_dir = 'state'", ..Config::default() });
    assert_eq!(names.map(|name| server.path(name).exists()), [false, true, true]);
}

#[test]
fn requests_are_served_while_nobody_reads_the_diagnostics() {
    let server = TestServer::new();
    server.configure(Config { top: &format!("{HTTPS}\n{ONE_THREAD}"), ..https() });
    let mut command = server.command(&["serve"]);
    command.env("REALMGATE_LOG", "trace").stdout(Stdio::null()).stderr(Stdio::piped());
    let mut process = Process(command.spawn().unwrap());
    let mut lines = BufReader::new(process.0.stderr.take().unwrap()).lines().map(Result::unwrap);
    let listening = lines.find(|line| line.contains("gateway listens")).unwrap();
    let port = listening.rsplit(':').next().unwrap().parse().unwrap();
    // Each is a line, and together they overfill the pipe and the buffer.
    for _ in 0..4000 {
        let mut client = Client::connect(port);
        client.put("no TLS\r\n\r\n");
        client.rest();
    }
    assert_eq!(connect_tls(port, "http/1.1").send(&as_app(APP)).status, 200);
}

#[test]
fn the_connections_of_every_role_are_counted() {
    use crate::token_service::support::{port, serving, usual_client};
    let server = serving(&usual_client());
    let _open = [server.port(), port(&server), port(&server)].map(Client::connect);
    eventually(|| server.metric("realmgate_connections", &[]), 3.0);
}
