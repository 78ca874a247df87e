//! hyper's and Pingora's HTTP/1 clients, and `h2`, as independent readers of the gateway's answers.

use bytes::Bytes;
use http_body_util::{BodyExt, Empty};
use hyper_util::rt::TokioIo;
use pingora::http::RequestHeader;
use pingora::protocols::http::HttpTask;
use pingora::protocols::http::v1::client::HttpSession;
use pingora::protocols::{Stream, l4};
use tokio::net::TcpStream;
use tokio::runtime::Runtime;

use super::gateway::Gateway;
use crate::proxy::secure::{H2, to_message};
use crate::support::*;

/// What a client made of the reply to one request.
#[derive(Clone, Debug, PartialEq)]
pub enum Heard {
    /// The backend's answer, whole.
    Answer { status: u16, body: Bytes },
    /// The gateway's 502, or an answer that visibly ended too soon. Which of the two depends on the cuts.
    Failure,
    /// The client refused what the gateway wrote.
    Malformed(String),
}

impl Heard {
    fn whole(reply: Message) -> Self {
        if reply.verdict() == "502 backend_unreachable" {
            Self::Failure
        } else {
            Self::Answer { status: reply.status, body: reply.body.into() }
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub enum Library {
    Hyper,
    Pingora,
    H2,
}

pub const LIBRARIES: [Library; 3] = [Library::Hyper, Library::Pingora, Library::H2];

/// A client of each library.
pub struct Clients {
    runtime: Runtime,
    port: u16,
    http2: H2,
}

impl Clients {
    pub fn new(gateway: &Gateway) -> Self {
        Self { runtime: super::runtime(), port: gateway.port, http2: H2::connect(gateway.tls_port) }
    }

    /// Sends the requests in turn on one connection, for as long as that can carry another.
    pub fn ask(&mut self, library: Library, requests: &[Message]) -> Vec<Heard> {
        let mut heard = Vec::new();
        if let Library::H2 = library {
            return requests.iter().map(|request| self.ask_over_http2(request)).collect();
        }
        let conversation = async {
            let stream = TcpStream::connect(("127.0.0.1", self.port)).await.unwrap();
            match library {
                Library::Hyper => ask_with_hyper(stream, requests, &mut heard).await,
                _ => ask_with_pingora(stream, requests, &mut heard).await,
            }
        };
        let ending = self.runtime.block_on(async { tokio::time::timeout(TIMEOUT, conversation).await });
        heard.extend(ending.unwrap_or_else(|_| Err(Heard::Malformed("it never ended".into()))).err());
        heard
    }

    fn ask_over_http2(&mut self, request: &Message) -> Heard {
        let reply = self.http2.start(request, &[]);
        match self.http2.finish(reply) {
            Ok(reply) => Heard::whole(reply),
            Err(error) if error.is_reset() && error.is_remote() => Heard::Failure,
            Err(error) => Heard::Malformed(error.to_string()),
        }
    }
}

async fn ask_with_hyper(stream: TcpStream, requests: &[Message], heard: &mut Vec<Heard>) -> Result<(), Heard> {
    let failure = |error: hyper::Error| {
        let cause = std::error::Error::source(&error).and_then(|cause| cause.downcast_ref::<std::io::Error>());
        let is_cut = cause.is_some_and(|cause| {
            matches!(cause.kind(), std::io::ErrorKind::UnexpectedEof | std::io::ErrorKind::ConnectionReset)
        });
        if is_cut || error.is_incomplete_message() { Heard::Failure } else { Heard::Malformed(format!("{error:?}")) }
    };
    let (mut sender, connection) = hyper::client::conn::http1::handshake(TokioIo::new(stream)).await.unwrap();
    tokio::spawn(connection);
    for request in requests {
        if sender.ready().await.is_err() {
            break;
        }
        let head = http::Request::builder().method(&*request.method).uri(&request.target).header("Host", HOST);
        let reply = sender.send_request(head.body(Empty::<Bytes>::new()).unwrap()).await.map_err(failure)?;
        let mut message = to_message(reply.status(), reply.headers());
        message.body = reply.collect().await.map_err(failure)?.to_bytes().into();
        heard.push(Heard::whole(message));
    }
    Ok(())
}

async fn ask_with_pingora(stream: TcpStream, requests: &[Message], heard: &mut Vec<Heard>) -> Result<(), Heard> {
    let failure = |error: Box<pingora::Error>| match error.etype {
        pingora::ErrorType::ConnectionClosed | pingora::ErrorType::ReadError => Heard::Failure,
        _ => Heard::Malformed(error.to_string()),
    };
    let mut stream: Stream = Box::new(l4::stream::Stream::from(stream));
    for request in requests {
        let mut session = HttpSession::new(stream);
        let mut head = RequestHeader::build(&*request.method, request.target.as_bytes(), None).unwrap();
        head.insert_header("Host", HOST).unwrap();
        session.write_request_header(Box::new(head)).await.map_err(failure)?;
        session.finish_body().await.map_err(failure)?;
        let mut message = Message::default();
        loop {
            match session.read_response_task().await.map_err(failure)? {
                HttpTask::Header(head, _) => message = to_message(head.status, &head.headers),
                HttpTask::Body(data, _) => message.body.extend(data.unwrap_or_default()),
                _ => break,
            }
        }
        heard.push(Heard::whole(message));
        session.respect_keepalive();
        let Some(reusable) = session.reuse().await else { break };
        stream = reusable;
    }
    Ok(())
}
