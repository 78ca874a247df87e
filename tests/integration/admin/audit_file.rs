//! The audit log on a disk that is rotated, full or stuck.

use std::io::{BufRead, BufReader, PipeReader};
use std::process::Stdio;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use rustix::process::Signal;

use super::*;

const DROPPED: &str = "realmgate_audit_dropped_total";

#[test]
fn the_file_reopens_on_sighup_even_if_the_reload_fails() {
    let server = TestServer::serving(rest("[audit]\npath = 'audit.log'"));
    let lines = |name| server.read(name).lines().count();
    server.call(&get("/before"));
    eventually(|| lines("audit.log"), 1);
    std::fs::rename(server.path("audit.log"), server.path("audit.log.1")).unwrap();
    server.reload(rest("broken ="));
    eventually(|| server.path("audit.log").exists(), true);
    server.call(&get("/after"));
    eventually(|| server.read("audit.log").contains("/after"), true);
    assert_eq!((lines("audit.log.1"), lines("audit.log"), lines("out.log")), (1, 1, 0));
}

#[test]
fn a_failed_reopening_keeps_the_old_file() {
    let server = TestServer::serving(rest("[audit]\npath = 'audit.log'"));
    std::fs::rename(server.path("audit.log"), server.path("audit.log.1")).unwrap();
    std::fs::create_dir(server.path("audit.log")).unwrap();
    server.signal(Signal::HUP);
    eventually(|| server.log().contains("cannot reopen the audit log"), true);
    server.call(&get("/after"));
    eventually(|| server.read("audit.log.1").contains("/after"), true);
}

#[test]
fn a_full_disk_costs_records_and_no_requests() {
    let server = TestServer::serving(rest("[audit]\npath = '/dev/full'"));
    for _ in 0..5 {
        assert_eq!(server.verdict(&api(&app_token())), "200");
    }
    eventually(|| server.metric(DROPPED, &[]), 5.0);
    eventually(|| server.log().contains("audit record(s)") && server.log().contains("No space left"), true);
    has(&server.run(&["status", "--admin", &admin_url(&server)]).out, &["Audit records were dropped. 5 since"]);
}

/// A gateway whose stdout and stderr are one pipe, which nobody reads after the start, and which has
/// had requests until records were dropped. Returns their number too.
fn stuck() -> (TestServer, BufReader<PipeReader>, usize) {
    let mut server = configured(Config::default());
    let (reader, writer) = std::io::pipe().unwrap();
    let child =
        server.command(&["serve"]).stdin(Stdio::null()).stdout(writer.try_clone().unwrap()).stderr(writer).spawn();
    server.process = Some(Process(child.unwrap()));
    let mut reader = BufReader::new(reader);
    let mut log = String::new();
    while !log.contains("started") {
        assert_ne!(reader.read_line(&mut log).unwrap(), 0, "{log}");
    }
    server.write("err.log", log);
    let mut client = Client::connect(server.port());
    let long = get(&format!("/{}", "a".repeat(2040)));
    let mut sent = 0;
    while server.metric(DROPPED, &[]) == 0.0 {
        assert!(sent < 10_000, "the buffer has no bound");
        (0..200).for_each(|_| assert_eq!(client.send(&long).status, 401));
        sent += 200;
    }
    (server, reader, sent)
}

#[test]
fn an_unread_pipe_hangs_no_request_reload_or_stop() {
    let (mut server, _unread, _) = stuck();
    server.signal(Signal::HUP);
    eventually(|| server.metric("realmgate_reloads_total", &["success"]), 1.0);
    assert_eq!(server.verdict(&api(&app_token())), "200");
    server.signal(Signal::TERM);
    eventually(|| server.process.as_mut().unwrap().0.try_wait().unwrap().map(|status| status.success()), Some(true));
}

#[test]
fn every_record_is_written_or_counted() {
    let (server, reader, sent) = stuck();
    let written = Arc::new(AtomicUsize::new(0));
    let counter = written.clone();
    // A line of stderr may land inside a record, but it has no brace.
    std::thread::spawn(move || reader.split(b'}').for_each(|_| _ = counter.fetch_add(1, Relaxed)));
    eventually(|| written.load(Relaxed) + server.metric(DROPPED, &[]) as usize, sent);
    let dropped = server.metric(DROPPED, &[]);
    server.call(&get("/"));
    eventually(|| written.load(Relaxed) + dropped as usize, sent + 1);
}

#[test]
fn losses_just_before_a_stop_are_reported() {
    let mut server = TestServer::serving(rest("[audit]\npath = '/dev/full'"));
    for count in [1.0, 2.0] {
        server.call(&get("/"));
        eventually(|| server.metric(DROPPED, &[]) == count && server.log().contains("dropped 1 "), true);
    }
    server.signal(Signal::TERM);
    server.process.as_mut().unwrap().0.wait().unwrap();
    assert_eq!(server.log().matches("dropped 1 audit record").count(), 2);
}
