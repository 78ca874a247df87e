//! Both ends of a connection, moved one step at a time by the test.

use std::io::{self, BufReader, ErrorKind, Read, Write};
use std::net::{SocketAddr, TcpListener};
use std::sync::mpsc::{Receiver, channel};
use std::time::Duration;

use socket2::{Domain, Socket, Type};

use crate::support::*;

pub trait Steps {
    fn put(&mut self, bytes: impl AsRef<[u8]>);
    fn head(&mut self) -> Message;
    fn message(&mut self) -> Message;
    fn bytes(&mut self, count: usize) -> Vec<u8>;
    /// All that comes before the other end closes.
    fn rest(&mut self) -> String;
}

impl<S: Read + Write> Steps for Client<S> {
    fn put(&mut self, bytes: impl AsRef<[u8]>) {
        self.0.get_mut().write_all(bytes.as_ref()).unwrap();
    }

    fn head(&mut self) -> Message {
        Message::read_head(&mut self.0).unwrap()
    }

    fn message(&mut self) -> Message {
        let mut message = self.head();
        message.read_body(&mut self.0).unwrap();
        message
    }

    fn bytes(&mut self, count: usize) -> Vec<u8> {
        let mut bytes = vec![0; count];
        self.0.read_exact(&mut bytes).unwrap();
        bytes
    }

    fn rest(&mut self) -> String {
        let mut bytes = Vec::new();
        if let Err(error) = self.0.read_to_end(&mut bytes) {
            assert!(matches!(error.kind(), ErrorKind::ConnectionReset | ErrorKind::UnexpectedEof), "{error}");
        }
        String::from_utf8_lossy(&bytes).into()
    }
}

/// Whether the program sent this by itself: the gateway to check health, or an outbound listener to learn the realm.
pub fn is_probe(request: &Message) -> bool {
    matches!(request.get("User-Agent"), Some("realmgate-health-check" | "realmgate"))
}

/// How many whole requests of clients a backend has got.
pub fn forwarded_count(backend: &Backend) -> usize {
    backend.seen().iter().filter(|request| !is_probe(request)).count()
}

/// A backend that hands the test each new connection, with the head of its first request.
pub struct ScriptedBackend {
    pub url: String,
    pub site: String,
    arrivals: Receiver<(Message, Client)>,
}

impl ScriptedBackend {
    pub fn start() -> Self {
        Self::on(TcpListener::bind("127.0.0.1:0").unwrap())
    }

    pub fn on(listener: TcpListener) -> Self {
        let url = format!("http://{}", listener.local_addr().unwrap());
        let site = format!("backend = '{url}'");
        let (sender, arrivals) = channel();
        std::thread::spawn(move || {
            for stream in listener.incoming().flatten() {
                stream.set_read_timeout(Some(TIMEOUT)).unwrap();
                let mut peer = Client(BufReader::new(stream));
                let Ok(head) = Message::read_head(&mut peer.0) else { continue };
                if is_probe(&head) {
                    let _ = peer.0.get_mut().write_all(&response(401).body("").head());
                } else if sender.send((head, peer)).is_err() {
                    return;
                }
            }
        });
        Self { url, site, arrivals }
    }

    /// With a gateway in front of it.
    pub fn behind(config: Config<'_>) -> (Self, TestServer) {
        let scripted = Self::start();
        let server = TestServer::serving(Config { site: &scripted.site, ..config });
        (scripted, server)
    }

    pub fn next(&self) -> (Message, Client) {
        self.arrivals.recv_timeout(TIMEOUT).expect("no request reached the backend")
    }
}

/// A port that is ours and refuses connections, until `listen` is called on the socket.
pub fn closed_port() -> (Socket, u16) {
    let socket = Socket::new(Domain::IPV4, Type::STREAM, None).unwrap();
    socket.set_reuse_address(true).unwrap();
    socket.bind(&SocketAddr::from(([127, 0, 0, 1], 0)).into()).unwrap();
    let port = socket.local_addr().unwrap().as_socket().unwrap().port();
    (socket, port)
}

/// For tests that count backend connections, since each thread may keep idle ones of its own.
pub const ONE_THREAD: &str = "threads = 1";

pub fn good(method: &str, target: &str) -> Message {
    request(method, target).bearer(&app_token())
}

pub fn upload() -> Message {
    good("POST", "/_api/upload")
}

pub fn chunked(request: Message, raw: impl Into<Vec<u8>>) -> Message {
    Message { body: raw.into(), ..request.header("Transfer-Encoding", "chunked") }
}

pub fn wire(message: &Message) -> Vec<u8> {
    [message.head(), message.body.clone()].concat()
}

pub fn noise(length: usize) -> Vec<u8> {
    let mut bytes = vec![0; length];
    fastrand::Rng::with_seed(1).fill(&mut bytes);
    bytes
}

pub fn echo(server: &TestServer) {
    server.backend.answer(|request, _| Some(response(200).body(request.body.clone())));
}

pub fn is_timeout(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::TimedOut)
}

/// Writes until the socket takes no more, which must be long before a gigabyte.
pub fn assert_stalls(sender: &mut Client) {
    let socket = sender.0.get_mut();
    socket.set_write_timeout(Some(Duration::from_millis(300))).unwrap();
    let block = vec![0; 1 << 20];
    let error = (0..128).find_map(|_| socket.write_all(&block).err()).expect("128 MiB went nowhere");
    assert!(is_timeout(&error), "{error}");
}

pub fn exit_code(server: &mut TestServer) -> Option<i32> {
    let child = &mut server.process.as_mut().unwrap().0;
    eventually(|| child.try_wait().unwrap().is_some(), true);
    child.wait().unwrap().code()
}
