//! TLS and HTTP/2 clients.

use std::io::BufReader;
use std::net::TcpStream;
use std::process::Command;
use std::sync::Arc;

use bytes::Bytes;
use h2::SendStream;
use h2::client::ResponseFuture;
use rustls::{ClientConfig, ClientConnection, RootCertStore, StreamOwned};
use tokio::runtime::{Builder, Runtime};

use crate::support::*;

pub const HTTPS: &str = "listen = 'https://127.0.0.1:0'";
pub const TLS: &str = "[[tls]]\ncertificate = 'issuer.cer'\nkey = 'issuer.key'";
const WINDOW: u32 = 1 << 20;

pub fn https() -> Config<'static> {
    Config { top: HTTPS, rest: TLS, ..Config::default() }
}

/// Writes `NAME.cer` and `NAME.key`, for these hosts and as its own authority.
pub fn write_certificate(server: &TestServer, name: &str, hosts: &[&str]) {
    let mut params = rcgen::CertificateParams::new(hosts.iter().map(|h| h.to_string()).collect::<Vec<_>>()).unwrap();
    params.distinguished_name.push(rcgen::DnType::CommonName, name);
    let pair = rcgen::KeyPair::generate().unwrap();
    server.write(&format!("{name}.cer"), params.self_signed(&pair).unwrap().pem());
    server.write(&format!("{name}.key"), pair.serialize_pem());
}

/// curl with a good token. It writes the body to the file `got`, and prints the version and status.
pub fn curl(server: &TestServer, name: &str, ca: &str, target: &str) -> Command {
    let mut curl = tool("curl");
    let port = server.port();
    curl.current_dir(server.folder.path()).args(["-q", "-sS", "--max-time", "60", "--cacert", ca, "-o", "got"]);
    curl.args(["-w", "%{http_version} %{http_code}", "--connect-to", &format!("::127.0.0.1:{port}")]);
    curl.args(["--oauth2-bearer", &actor().with("aud", audience(name)).signed(), &format!("https://{name}{target}")]);
    curl
}

pub fn curl_h2(server: &TestServer, target: &str, more: &[&str]) -> CommandOutput {
    run(curl(server, HOST, "issuer.cer", target).arg("--http2").args(more), "")
}

fn config(protocol: &str) -> Arc<ClientConfig> {
    let mut roots = RootCertStore::empty();
    roots.add(key("issuer").der.clone().into()).unwrap();
    let builder = ClientConfig::builder_with_provider(rustls::crypto::aws_lc_rs::default_provider().into());
    let builder = builder.with_safe_default_protocol_versions().unwrap();
    let mut config = builder.with_root_certificates(roots).with_no_client_auth();
    config.alpn_protocols = vec![protocol.into()];
    config.into()
}

pub type Secure = Client<StreamOwned<ClientConnection, TcpStream>>;

pub fn connect_tls(port: u16, protocol: &str) -> Secure {
    let mut connection = ClientConnection::new(config(protocol), HOST.try_into().unwrap()).unwrap();
    let mut socket = Client::connect(port).0.into_inner();
    connection.complete_io(&mut socket).unwrap();
    Client(BufReader::new(StreamOwned::new(connection, socket)))
}

/// An HTTP/2 client, for frames that curl never sends.
pub struct H2 {
    runtime: Runtime,
    pub sender: h2::client::SendRequest<Bytes>,
}

impl H2 {
    /// The connection moves only while the test waits on it.
    pub fn connect(port: u16) -> Self {
        Self::connect_with_window(port, WINDOW)
    }

    /// Like `connect`, for a client that may be sent this much before it reads.
    pub fn connect_with_window(port: u16, window: u32) -> Self {
        Self::connect_on(Builder::new_current_thread().enable_all().build().unwrap(), port, window)
    }

    /// The connection moves by itself, so that the test can play the backend meanwhile.
    pub fn connect_in_background(port: u16) -> Self {
        Self::connect_on(Builder::new_multi_thread().worker_threads(1).enable_all().build().unwrap(), port, WINDOW)
    }

    fn connect_on(runtime: Runtime, port: u16, window: u32) -> Self {
        let sender = runtime.block_on(async {
            let socket = tokio::net::TcpSocket::new_v4().unwrap();
            // Small, so that what the test has not read stays on the gateway's side.
            socket.set_recv_buffer_size(32 << 10).unwrap();
            let socket = socket.connect(([127, 0, 0, 1], port).into()).await.unwrap();
            socket.set_nodelay(true).unwrap();
            let tls = tokio_rustls::TlsConnector::from(config("h2")).connect(HOST.try_into().unwrap(), socket);
            let mut builder = h2::client::Builder::new();
            builder.initial_window_size(window).initial_connection_window_size(window);
            let (sender, connection) = builder.handshake(tls.await.unwrap()).await.unwrap();
            tokio::spawn(connection);
            sender
        });
        Self { runtime, sender }
    }

    pub fn wait<T>(&self, future: impl Future<Output = T>) -> T {
        self.runtime.block_on(async { tokio::time::timeout(TIMEOUT, future).await.unwrap() })
    }

    /// Sends one DATA frame for each of `frames`.
    pub fn start(&mut self, request: &Message, frames: &[&'static str]) -> ResponseFuture {
        let (reply, mut body) = if frames.is_empty() { self.send_head(request, true) } else { self.open(request) };
        for (number, frame) in frames.iter().enumerate() {
            body.send_data(Bytes::from(*frame), number + 1 == frames.len()).unwrap();
        }
        reply
    }

    /// Sends the head, and leaves the body to the test.
    pub fn open(&mut self, request: &Message) -> (ResponseFuture, SendStream<Bytes>) {
        self.send_head(request, false)
    }

    pub fn send_head(&mut self, request: &Message, ends_stream: bool) -> (ResponseFuture, SendStream<Bytes>) {
        let mut head = http::Request::builder().method(&*request.method);
        for (name, value) in request.headers.iter().filter(|(name, _)| name != "Host") {
            head = head.header(name, value);
        }
        let head = head.uri(format!("https://{HOST}{}", request.target)).body(()).unwrap();
        self.sender = self.wait(self.sender.clone().ready()).unwrap();
        self.sender.send_request(head, ends_stream).unwrap()
    }

    pub fn finish(&self, reply: ResponseFuture) -> Result<Message, h2::Error> {
        self.wait(async {
            let (head, mut body) = reply.await?.into_parts();
            let mut reply = to_message(head.status, &head.headers);
            while let Some(data) = body.data().await.transpose()? {
                body.flow_control().release_capacity(data.len())?;
                reply.body.extend(data);
            }
            Ok(reply)
        })
    }

    pub fn send(&mut self, request: &Message, frames: &[&'static str]) -> Message {
        let reply = self.start(request, frames);
        self.finish(reply).unwrap()
    }
}

/// The head of a response that a library has read.
pub fn to_message(status: http::StatusCode, headers: &http::HeaderMap) -> Message {
    let mut message = response(status.as_u16());
    for (name, value) in headers {
        message = message.header(name.as_str(), String::from_utf8_lossy(value.as_bytes()));
    }
    message
}
