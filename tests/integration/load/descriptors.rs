//! The budget of file descriptors, and running out of them.

use rustix::process::{Pid, Resource, Rlimit, Signal, prlimit};

use super::support::*;

const FILES: u32 = 200;

fn limited(config: Config<'_>) -> TestServer {
    let mut server = TestServer::new();
    server.file_limit = Some(FILES);
    server.serve(config);
    server
}

/// Lowers or restores the limit of the running process, beneath its own budget.
fn set_file_limit(server: &TestServer, limit: u32) {
    let process = Pid::from_child(&server.process.as_ref().unwrap().0);
    prlimit(Some(process), Resource::Nofile, Rlimit { current: Some(limit.into()), maximum: Some(FILES.into()) })
        .unwrap();
}

#[test]
fn idle_connections_give_way_and_those_of_strangers_first() {
    let server = limited(Config { top: ONE_THREAD, ..rest("[limits]\nheader_timeout = '1h'") });
    let request = api(&app_token());
    let mut keeping = Client::connect(server.port());
    assert_eq!(keeping.send(&request).status, 200);
    let _silent: Vec<_> = (0..2 * FILES).map(|_| Client::connect(server.port())).collect();
    assert_eq!([server.call(&request).status, keeping.send(&request).status], [200; 2]);
    let mut idle = Vec::new();
    for _ in 0..2 * FILES {
        idle.push(Client::connect(server.port()));
        assert_eq!(idle.last_mut().unwrap().send(&request).status, 200);
    }
    assert_eq!(keeping.rest(), "");
    assert!(!server.log().contains("cannot accept"), "{}", server.log());
}

#[test]
fn http2_streams_count_and_leave_another_site_its_share() {
    let hung = ScriptedBackend::start();
    let other = Backend::start();
    let server = limited(Config {
        top: &format!("{HTTPS}\n{ONE_THREAD}"),
        site: &hung.site,
        rest: &(other_site(&other) + TLS),
        ..https()
    });
    let mut client = H2::connect_in_background(server.port());
    let _streams: Vec<_> = (0..100).map(|_| client.start(&api(&app_token()), &[])).collect();
    assert_eq!(record_with(&server, "file descriptors")["app"], APP);
    assert_eq!(connect_tls(server.port(), "http/1.1").send(&at_other_site()).status, 200);
}

#[test]
fn our_own_lack_is_named_marks_no_backend_down_and_a_reload_is_tried_again() {
    let server = limited(Config { top: ONE_THREAD, ..Config::default() });
    let mut client = Client::connect(server.port());
    assert_eq!(client.send(&get("/_api/web")).status, 401);
    set_file_limit(&server, 3);
    assert_eq!(client.send(&api(&app_token())).verdict(), OVERLOADED);
    record_with(&server, "itself is out of file descriptors");

    server.configure(Config { top: ONE_THREAD, ..rest(&format!("[block]\napps = '{APP}'")) });
    server.signal(Signal::HUP);
    eventually(|| server.log().contains("will be tried again"), true);
    set_file_limit(&server, FILES);
    eventually(|| server.log().contains("reloaded the configuration"), true);
    assert_eq!(server.verdict(&api(&app_token())), "401 blocked");
    assert_eq!(server.metric("realmgate_last_reload_successful", &[]), 1.0);
    assert!(!server.log().contains("is down"), "{}", server.log());
}

#[test]
fn sites_with_one_backend_share_its_health_checks() {
    let hosts = std::sync::Arc::new(std::sync::Mutex::new(Vec::new()));
    let seen = hosts.clone();
    let port = trust::listen(move |stream| {
        let mut peer = Client(std::io::BufReader::new(stream));
        seen.lock().unwrap().push(peer.head().get("Host").unwrap().to_owned());
        peer.put(wire(&response(503).body("")));
        Ok(())
    });
    let backend = format!("backend = 'http://127.0.0.1:{port}'");
    let sites: String = (0..50).map(|n| format!("[[site]]\nhosts = 's{n}.example.test'\n{backend}\n")).collect();
    let server = TestServer::serving(Config { site: &backend, ..rest(&sites) });
    eventually(|| hosts.lock().unwrap().len() >= 2, true);
    assert!(hosts.lock().unwrap().iter().all(|host| host == HOST));
    assert_eq!(server.metric("realmgate_backend_up", &[]), 0.0);
}
