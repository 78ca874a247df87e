//! Turns, health, failover, and what is never sent twice.

use std::io::BufReader;
use std::net::TcpListener;

use super::wire::*;
use crate::support::*;

/// Also waits until the backend's connection is back in the pool.
fn settled(server: &TestServer, request: &Message) -> String {
    let before = server.records(0).len();
    let verdict = server.verdict(request);
    server.records(before + 1);
    verdict
}

#[test]
fn backends_take_turns_though_their_health_checks_get_401() {
    let (mut server, second) = (TestServer::new(), Backend::start());
    server.serve(site(&format!("backend = ['{}', '{}']", server.backend.url, second.url)));
    for _ in 0..10 {
        assert_eq!(server.verdict(&api(&app_token())), "200");
    }
    assert_eq!((server.backend.count(), second.count()), (5, 5));
    assert!(!server.log().contains("is down"), "{}", server.log());
}

#[test]
fn a_failed_connect_goes_to_the_next_backend_with_its_whole_body() {
    let (mut server, (_held, dead)) = (TestServer::new(), closed_port());
    server.serve(site(&format!("backend = ['http://127.0.0.1:{dead}', 'unix:gone.sock', '{}']", server.backend.url)));
    for _ in 0..4 {
        assert_eq!(server.verdict(&upload().body(noise(100_000))), "200");
        assert!(server.backend.last().body == noise(100_000));
    }
    assert_eq!(server.backend.count(), 4);
}

#[test]
fn a_backend_that_dies_between_health_checks_is_skipped() {
    let (mut server, dying) = (TestServer::new(), TcpListener::bind("127.0.0.1:0").unwrap());
    server.serve(site(&format!("backend = ['http://{}', '{}']", dying.local_addr().unwrap(), server.backend.url)));
    let mut check = Client(BufReader::new(dying.accept().unwrap().0));
    let head = check.head();
    assert_eq!((&*head.target, head.get("Host")), ("/", Some(HOST)));
    check.put(wire(&response(401).body("")));
    socket2::SockRef::from(&dying).shutdown(std::net::Shutdown::Read).unwrap();
    assert_eq!(server.verdict(&upload().body("once")), "200");
    assert_eq!((server.backend.count(), &*server.backend.last().text()), (1, "once"));
}

#[test]
fn a_backend_that_comes_up_is_noticed_without_a_request() {
    let (socket, port) = closed_port();
    let server = TestServer::serving(site(&format!("backend = 'http://127.0.0.1:{port}'")));
    eventually(|| server.log().contains("is down: the connection was refused"), true);
    assert_eq!(server.verdict(&api(&app_token())), "502 backend_unreachable");
    socket.listen(8).unwrap();
    let _backend = ScriptedBackend::on(socket.into());
    eventually(|| server.log().contains("is up"), true);
}

#[test]
fn a_backend_that_answers_its_health_check_with_503_is_left_out() {
    let (mut server, sick) = (TestServer::new(), TcpListener::bind("127.0.0.1:0").unwrap());
    server.serve(site(&format!("backend = ['http://{}', '{}']", sick.local_addr().unwrap(), server.backend.url)));
    let mut check = Client(BufReader::new(sick.accept().unwrap().0));
    check.head();
    check.put(wire(&response(503).body("")));
    eventually(|| server.log().contains("is down: it answers 503"), true);
    assert_eq!([(); 4].map(|()| server.verdict(&api(&app_token()))), ["200"; 4]);
}

#[test]
fn a_backend_may_be_a_name_or_an_ipv6_address() {
    let mut server = TestServer::new();
    server.serve(site(&format!("backend = 'http://localhost:{}'", server.backend.port)));
    assert_eq!(server.verdict(&api(&app_token())), "200");
    let backend = ScriptedBackend::on(TcpListener::bind("[::1]:0").unwrap());
    server.reload(site(&backend.site));
    let mut client = Client::connect(server.port());
    client.put(api(&app_token()).head());
    backend.next().1.put(wire(&response(200).body("six")));
    assert_eq!(client.message().text(), "six");
}

#[test]
fn a_write_that_may_have_arrived_is_never_sent_again() {
    let server = TestServer::serving(Config::default());
    server.backend.answer(|request, _| (request.target == "/_api/web").then(|| response(200)));
    let fatal = |method| good(method, "/_api/fatal");
    let overridden = ["X-HTTP-Method", "X-HTTP-Method-Override", "x_method.override"]
        .map(|name| fatal("GET").header(name, "DELETE"));
    let writes = [fatal("POST"), fatal("PUT"), fatal("PUT").body("a"), fatal("DELETE"), fatal("GET").body("a")];
    for write in writes.iter().chain(&overridden) {
        assert_eq!(settled(&server, &api(&app_token())), "200");
        let before = server.backend.count();
        assert_eq!(
            (&*settled(&server, write), server.backend.count() - before),
            ("502 backend_unreachable", 1),
            "{write:?}"
        );
    }
}

#[test]
fn a_read_on_a_dead_pooled_connection_is_repeated_once_on_a_new_one() {
    let (backend, server) = ScriptedBackend::behind(Config { top: ONE_THREAD, ..Config::default() });
    let mut clients = [(); 2].map(|()| Client::connect(server.port()));
    let mut pooled = clients.each_mut().map(|client| {
        client.put(api(&app_token()).head());
        backend.next().1
    });
    pooled.iter_mut().for_each(|peer| peer.put(wire(&response(200).body(""))));
    assert_eq!(clients.each_mut().map(|client| client.message().status), [200; 2]);
    server.records(2);
    let (hit, hits) = std::sync::mpsc::channel();
    for mut peer in pooled {
        let hit = hit.clone();
        std::thread::spawn(move || Message::read_head(&mut peer.0).map(|_| hit.send(())));
    }
    clients[0].put(api(&app_token()).head());
    backend.next().1.put(wire(&response(200).body("again")));
    assert_eq!((&*clients[0].message().text(), hits.try_iter().count()), ("again", 1));
}

#[test]
fn a_backend_that_does_not_speak_http_is_a_502() {
    let (backend, server) = ScriptedBackend::behind(Config::default());
    for answer in ["", "nonsense\r\n\r\n", "HTTP/1.1 200 OK\r\nContent-Length: 1\r\nContent-Length: 2\r\n\r\nab"] {
        let mut client = Client::connect(server.port());
        client.put(api(&app_token()).head());
        backend.next().1.put(answer);
        assert_eq!(client.message().verdict(), "502 backend_unreachable", "{answer:?}");
    }
}
