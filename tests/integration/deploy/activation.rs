//! The test stands in for systemd: it holds the sockets, and passes them to each process in turn.

use std::fs::File;
use std::io::{BufReader, Read, Write};
use std::net::{TcpListener, UdpSocket};
use std::os::fd::AsFd;
use std::os::unix::net::{UnixListener, UnixStream};
use std::sync::{Mutex, mpsc};

use rustix::process::Signal;

use super::*;

/// A shell moves the sockets from stdin and stdout to descriptors 3 and 4, which safe Rust cannot do.
fn activate(server: &mut TestServer, first: impl AsFd, second: impl AsFd) {
    let script = "exec 3<&0 4>&1 </dev/null >out.log; LISTEN_PID=$$ LISTEN_FDS=2 exec \"$0\" serve";
    let mut command = tool("sh");
    command.args(["-c", script, BINARY]).current_dir(server.folder.path()).env_remove("RUST_LOG");
    command.stdin(first.as_fd().try_clone_to_owned().unwrap()).stdout(second.as_fd().try_clone_to_owned().unwrap());
    server.process = Some(Process(command.stderr(File::create(server.path("err.log")).unwrap()).spawn().unwrap()));
}

fn held(server: &TestServer) -> (TcpListener, UnixListener, u16) {
    let tcp = TcpListener::bind("127.0.0.1:0").unwrap();
    let unix = UnixListener::bind(server.path("gate.sock")).unwrap();
    let port = tcp.local_addr().unwrap().port();
    // In another order than the descriptors, and with a relative path.
    let top = format!("listen = ['unix:gate.sock', 'http://127.0.0.1:{port}']");
    server.configure(Config { top: &top, ..Config::default() });
    (tcp, unix, port)
}

fn over_unix(server: &TestServer) -> Client<UnixStream> {
    let stream = UnixStream::connect(server.path("gate.sock")).unwrap();
    stream.set_read_timeout(Some(TIMEOUT)).unwrap();
    Client(BufReader::new(stream))
}

fn asking<S: Read + Write>(mut client: Client<S>, target: &str) -> Client<S> {
    client.0.get_mut().write_all(&get(target).bearer(&app_token()).head()).unwrap();
    client
}

fn status<S: Read>(mut client: Client<S>) -> u16 {
    Message::read_head(&mut client.0).unwrap().status
}

#[test]
fn a_restart_refuses_no_connection_and_loses_no_request() {
    let mut server = TestServer::new();
    let (tcp, unix, port) = held(&server);
    let (release, released) = mpsc::channel::<()>();
    let released = Mutex::new(released);
    server.backend.answer(move |request, _| {
        if request.target == "/_api/slow" {
            let _ = released.lock().unwrap().recv();
        }
        Some(response(200))
    });
    let both =
        |server: &TestServer| (asking(Client::connect(port), "/_api/web"), asking(over_unix(server), "/_api/web"));

    let mut waiting = vec![both(&server)];
    activate(&mut server, &tcp, &unix);
    let in_flight = asking(Client::connect(port), "/_api/slow");
    eventually(|| (server.backend.count(), server.log().contains("started")), (3, true));
    server.signal(Signal::TERM);
    waiting.extend((0..10).map(|_| both(&server)));
    eventually(|| server.admin("/readyz").status, 503);
    waiting.push(both(&server));
    drop(release);
    assert_eq!(status(in_flight), 200);
    assert_eq!(wait_for_exit(&mut server), Some(0));
    waiting.push(both(&server));

    activate(&mut server, &tcp, &unix);
    let sent = waiting.len() * 2 + 1;
    for (by_tcp, by_unix) in waiting {
        assert_eq!((status(by_tcp), status(by_unix)), (200, 200));
    }
    assert_eq!(server.backend.count(), sent);
}

#[test]
fn a_crash_keeps_the_sockets() {
    let mut server = TestServer::new();
    let (tcp, unix, port) = held(&server);
    activate(&mut server, &tcp, &unix);
    assert_eq!(call(port, &api(&app_token())).status, 200);
    server.process = None;
    let waiting = (asking(Client::connect(port), "/_api/web"), asking(over_unix(&server), "/_api/web"));
    activate(&mut server, &tcp, &unix);
    assert_eq!((status(waiting.0), status(waiting.1)), (200, 200));
}

#[test]
fn a_socket_that_no_role_serves_stops_the_start() {
    let mut server = TestServer::new();
    let (_tcp, unix, _) = held(&server);
    let stray = TcpListener::bind("127.0.0.1:0").unwrap();
    activate(&mut server, &stray, &unix);
    assert_eq!(wait_for_exit(&mut server), Some(2));
    assert!(server.log().contains(&format!("{} is in no `listen`", stray.local_addr().unwrap())), "{}", server.log());
    assert!(server.path("gate.sock").exists());
}

#[test]
fn only_listening_stream_sockets_are_taken() {
    let mut server = TestServer::new();
    let (_tcp, unix, port) = held(&server);
    let datagrams = UdpSocket::bind("127.0.0.1:0").unwrap();
    let connection = Client::connect(port);
    for wrong in [datagrams.as_fd(), connection.0.get_ref().as_fd()] {
        activate(&mut server, wrong, &unix);
        assert_eq!(wait_for_exit(&mut server), Some(2));
        assert!(server.log().contains("no listening stream socket"), "{}", server.log());
    }
}
