//! What systemd and a container's health check learn.

use std::os::unix::net::UnixDatagram;

use rustix::process::Signal;

use super::*;

#[test]
fn systemd_hears_of_the_start_each_reload_and_the_stop() {
    let mut server = TestServer::new();
    let socket = UnixDatagram::bind(server.path("notify.sock")).unwrap();
    socket.set_read_timeout(Some(TIMEOUT)).unwrap();
    server.env.push(("NOTIFY_SOCKET".into(), server.path("notify.sock").display().to_string()));
    let next = || {
        let mut buffer = [0; 4096];
        let length = socket.recv(&mut buffer).unwrap();
        String::from_utf8_lossy(&buffer[..length]).into_owned()
    };
    server.serve(Config::default());
    assert_eq!(next(), "READY=1\nSTATUS=serving\n");
    assert_eq!(server.verdict(&api(&app_token())), "200");

    for (config, status) in [
        (Config::default(), "serving\n"),
        (rest("broken ="), "serving the old settings, since a reload failed: "),
        (Config { top: "threads = 1", ..Config::default() }, "serving; a restart is needed to apply: `threads`\n"),
    ] {
        server.reload(config);
        assert!(next().starts_with("RELOADING=1\nMONOTONIC_USEC="));
        let ready = next();
        assert!(ready.starts_with(&format!("READY=1\nSTATUS={status}")) && ready.lines().count() == 2, "{ready}");
    }
    server.signal(Signal::TERM);
    assert_eq!(next(), "STOPPING=1\nSTATUS=draining\n");
    assert_eq!(wait_for_exit(&mut server), Some(0));
}

#[test]
fn a_failed_start_is_never_ready() {
    let mut server = TestServer::new();
    let socket = UnixDatagram::bind(server.path("notify.sock")).unwrap();
    socket.set_nonblocking(true).unwrap();
    server.env.push(("NOTIFY_SOCKET".into(), server.path("notify.sock").display().to_string()));
    server.configure(Config { top: &format!("listen = '{}'", server.backend.url), ..Config::default() });
    assert_eq!(server.run(&["serve"]).code, 2);
    assert_eq!(socket.recv(&mut [0; 64]).unwrap_err().kind(), std::io::ErrorKind::WouldBlock);
}

#[test]
fn health_tells_ready_from_alive() {
    let server = TestServer::serving(Config::default());
    let health = |port: u16, more: &[&str]| {
        server.run(&[&["health", "--admin", &format!("http://127.0.0.1:{port}")][..], more].concat())
    };
    let admin = server.ports("admin")[0];
    let ready = health(admin, &[]);
    assert_eq!((ready.code, &*ready.out), (0, "ready\n"));
    assert_eq!(health(server.port(), &[]).code, 1);

    std::fs::remove_file(server.path("issuer.cer")).unwrap();
    eventually(|| server.admin("/readyz").status, 503);
    let keyless = health(admin, &[]);
    assert!(keyless.code == 1 && keyless.err.contains("no issuer has keys"), "{keyless:?}");
    assert_eq!(health(admin, &["--live"]).code, 0);

    server.backend.answer(|_, _| None);
    let silent = health(server.backend.port, &["--live"]);
    assert!(silent.code == 1 && silent.err.contains("cannot ask"), "{silent:?}");
}
