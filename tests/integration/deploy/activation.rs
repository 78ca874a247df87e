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
fn activate(rig: &mut Rig, first: impl AsFd, second: impl AsFd) {
    let script = "exec 3<&0 4>&1 </dev/null >out.log; LISTEN_PID=$$ LISTEN_FDS=2 exec \"$0\" serve";
    let mut command = tool("sh");
    command.args(["-c", script, BINARY]).current_dir(rig.folder.path()).env_remove("RUST_LOG");
    command.stdin(first.as_fd().try_clone_to_owned().unwrap()).stdout(second.as_fd().try_clone_to_owned().unwrap());
    rig.process = Some(Process(command.stderr(File::create(rig.path("err.log")).unwrap()).spawn().unwrap()));
}

fn held(rig: &Rig) -> (TcpListener, UnixListener, u16) {
    let (tcp, unix) = (TcpListener::bind("127.0.0.1:0").unwrap(), UnixListener::bind(rig.path("gate.sock")).unwrap());
    let port = tcp.local_addr().unwrap().port();
    // In another order than the descriptors, and with a relative path.
    let top = format!("listen = ['unix:gate.sock', 'http://127.0.0.1:{port}']");
    rig.configure(Config { top: &top, ..Config::default() });
    (tcp, unix, port)
}

fn over_unix(rig: &Rig) -> Client<UnixStream> {
    let stream = UnixStream::connect(rig.path("gate.sock")).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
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
    let mut rig = Rig::new();
    let (tcp, unix, port) = held(&rig);
    let (release, released) = mpsc::channel::<()>();
    let released = Mutex::new(released);
    rig.backend.answer(move |request, _| {
        if request.target == "/_api/slow" {
            let _ = released.lock().unwrap().recv();
        }
        Some(response(200))
    });
    let both = |rig: &Rig| (asking(Client::connect(port), "/_api/web"), asking(over_unix(rig), "/_api/web"));

    let mut waiting = vec![both(&rig)];
    activate(&mut rig, &tcp, &unix);
    let in_flight = asking(Client::connect(port), "/_api/slow");
    eventually(|| (rig.backend.count(), rig.log().contains("started")), (3, true));
    rig.signal(Signal::TERM);
    waiting.extend((0..10).map(|_| both(&rig)));
    eventually(|| rig.admin("/readyz").status, 503);
    waiting.push(both(&rig));
    drop(release);
    assert_eq!(status(in_flight), 200);
    assert_eq!(ending(&mut rig), Some(0));
    waiting.push(both(&rig));

    activate(&mut rig, &tcp, &unix);
    let sent = waiting.len() * 2 + 1;
    for (by_tcp, by_unix) in waiting {
        assert_eq!((status(by_tcp), status(by_unix)), (200, 200));
    }
    assert_eq!(rig.backend.count(), sent);
}

#[test]
fn a_crash_keeps_the_sockets() {
    let mut rig = Rig::new();
    let (tcp, unix, port) = held(&rig);
    activate(&mut rig, &tcp, &unix);
    assert_eq!(call(port, &api(&app_token())).status, 200);
    rig.process = None;
    let waiting = (asking(Client::connect(port), "/_api/web"), asking(over_unix(&rig), "/_api/web"));
    activate(&mut rig, &tcp, &unix);
    assert_eq!((status(waiting.0), status(waiting.1)), (200, 200));
}

#[test]
fn a_socket_that_no_role_serves_stops_the_start() {
    let mut rig = Rig::new();
    let (_tcp, unix, _) = held(&rig);
    let stray = TcpListener::bind("127.0.0.1:0").unwrap();
    activate(&mut rig, &stray, &unix);
    assert_eq!(ending(&mut rig), Some(2));
    assert!(rig.log().contains(&format!("{} is in no `listen`", stray.local_addr().unwrap())), "{}", rig.log());
    assert!(rig.path("gate.sock").exists());
}

#[test]
fn only_listening_stream_sockets_are_taken() {
    let mut rig = Rig::new();
    let (_tcp, unix, port) = held(&rig);
    let (datagrams, connection) = (UdpSocket::bind("127.0.0.1:0").unwrap(), Client::connect(port));
    for wrong in [datagrams.as_fd(), connection.0.get_ref().as_fd()] {
        activate(&mut rig, wrong, &unix);
        assert_eq!(ending(&mut rig), Some(2));
        assert!(rig.log().contains("no listening stream socket"), "{}", rig.log());
    }
}
