//! hyper's and Pingora's HTTP/1 servers, as independent readers of a connection's bytes.

use std::error::Error;
use std::io;
use std::sync::Mutex;

use bytes::Bytes;
use http_body_util::{BodyExt, Empty};
use hyper::body::Incoming;
use hyper_util::rt::TokioIo;
use pingora::http::ResponseHeader;
use pingora::protocols::http::v1::server::HttpSession;
use tokio::io::{AsyncWriteExt, DuplexStream};

/// One request as a server read it.
#[derive(Clone, Debug, PartialEq)]
pub struct Request {
    /// Every `X-Realmgate-Request-Id`.
    pub ids: Vec<String>,
    pub method: String,
    pub target: String,
    /// `None` if the connection ended first.
    pub body: Option<Bytes>,
}

/// All that a server made of one connection.
#[derive(Debug, Default, PartialEq)]
pub struct Reading {
    pub requests: Vec<Request>,
    /// Why it refused the bytes after those requests.
    pub error: Option<String>,
}

/// Replaces by `=` the bytes that we pass in a target on purpose, and that the servers' URI parsers refuse.
///
/// No message moves, and none becomes readable for another reason: `=` is as wrong as these bytes are in a method,
/// a header's name, a length or a chunk's size. `proxy::targets` shows that the bytes themselves arrive.
pub fn mask(bytes: &[u8]) -> Vec<u8> {
    bytes.iter().map(|byte| if matches!(byte, b'"' | b'<' | b'>' | b'`' | 0x80..) { b'=' } else { *byte }).collect()
}

fn without_body(method: &http::Method, target: String, headers: &http::HeaderMap) -> Request {
    let ids = headers.get_all("x-realmgate-request-id").iter().map(|id| id.to_str().unwrap().into()).collect();
    Request { ids, method: method.to_string(), target, body: None }
}

/// A server's end of a connection on which these bytes came, and the client's end, which takes the answers.
async fn connection(bytes: &[u8]) -> (DuplexStream, DuplexStream) {
    let (server, mut client) = tokio::io::duplex(usize::MAX);
    client.write_all(&mask(bytes)).await.unwrap();
    client.shutdown().await.unwrap();
    (server, client)
}

pub async fn read_with_hyper(bytes: &[u8]) -> Reading {
    let (stream, _client) = connection(bytes).await;
    let reading = Mutex::new(Reading::default());
    let service = hyper::service::service_fn(|request: http::Request<Incoming>| async {
        let (head, body) = request.into_parts();
        let mut request = without_body(&head.method, head.uri.to_string(), &head.headers);
        let body = body.collect().await;
        let mut reading = reading.lock().unwrap();
        match body {
            Ok(body) => request.body = Some(body.to_bytes()),
            Err(error) if is_end_of_input(&error) => {}
            Err(error) => reading.error = Some(format!("{error:?}")),
        }
        reading.requests.push(request);
        http::Response::builder().body(Empty::<Bytes>::new())
    });
    let mut server = hyper::server::conn::http1::Builder::new();
    let outcome = server.half_close(true).serve_connection(TokioIo::new(stream), service).await;
    let mut reading = reading.into_inner().unwrap();
    reading.error = reading.error.or(outcome.err().map(|error| format!("{error:?}")));
    reading
}

fn is_end_of_input(error: &hyper::Error) -> bool {
    let cause = error.source().and_then(|cause| cause.downcast_ref::<io::Error>());
    cause.is_some_and(|cause| cause.kind() == io::ErrorKind::UnexpectedEof)
}

pub async fn read_with_pingora(bytes: &[u8]) -> Reading {
    let (stream, _client) = connection(bytes).await;
    let mut requests = Vec::new();
    let outcome = serve_with_pingora(HttpSession::new(Box::new(stream)), &mut requests).await;
    Reading { requests, error: outcome.err().map(|error| error.to_string()) }
}

async fn serve_with_pingora(mut session: HttpSession, requests: &mut Vec<Request>) -> pingora::Result<()> {
    loop {
        session.set_pipelining_enabled(true);
        if session.read_request().await?.is_none() {
            return Ok(());
        }
        let head = session.req_header();
        requests.push(without_body(&head.method, String::from_utf8_lossy(head.raw_path()).into(), &head.headers));
        let mut body = Vec::new();
        loop {
            match session.read_body_bytes().await {
                Ok(Some(data)) => body.extend(data),
                Ok(None) => break,
                Err(error) if error.etype == pingora::ErrorType::ConnectionClosed => return Ok(()),
                Err(error) => return Err(error),
            }
        }
        requests.last_mut().unwrap().body = Some(body.into());
        session.write_response_header(Box::new(ResponseHeader::build(204, None)?)).await?;
        session.finish_body().await?;
        let reusable = session.reuse().await?.ok_or_else(|| pingora::Error::new_str("it would read no further"))?;
        let (stream, next_request) = reusable.into_parts();
        session = HttpSession::new(stream);
        session.set_pipelined_prefix(next_request.unwrap_or_default());
    }
}

#[test]
fn both_servers_would_show_a_hidden_an_unfinished_or_a_malformed_request() {
    let start = "POST /a?\"\u{e9} HTTP/1.1\r\nHost: a\r\nContent-Length: 2\r\n\r\nab\
        PUT /hidden HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\n1\r\nc\r\n";
    super::runtime().block_on(async {
        for (ending, body, is_malformed) in
            [("0\r\n\r\n", Some("c"), false), ("", None, false), ("z\r\n", None, true), ("0\r\n\r\n?", Some("c"), true)]
        {
            let bytes = format!("{start}{ending}").into_bytes();
            for reading in [read_with_hyper(&bytes).await, read_with_pingora(&bytes).await] {
                let read: Vec<_> = reading.requests.iter().map(|seen| (&*seen.target, seen.body.clone())).collect();
                assert_eq!(read, [("/a?===", Some("ab".into())), ("/hidden", body.map(Bytes::from))], "{ending:?}");
                assert_eq!(reading.error.is_some(), is_malformed, "{ending:?}: {reading:?}");
            }
        }
    });
}
