//! HTTP/1.1 on a bare socket, so that tests see and send exact bytes.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::time::Duration;

use base64::Engine;
use serde_json::Value;

use super::tokens::HOST;

/// Only a broken test waits this long, even on a busy machine.
pub const TIMEOUT: Duration = Duration::from_secs(60);

/// A request or a response.
#[derive(Clone, Debug, Default)]
pub struct Message {
    pub method: String,
    pub target: String,
    pub status: u16,
    pub headers: Vec<(String, String)>,
    pub body: Vec<u8>,
}

pub fn request(method: &str, target: &str) -> Message {
    Message { method: method.into(), target: target.into(), ..Message::default() }.header("Host", HOST)
}

pub fn get(target: &str) -> Message {
    request("GET", target)
}

/// `GET /_api/web` with this token.
pub fn api(token: &str) -> Message {
    get("/_api/web").bearer(token)
}

pub fn response(status: u16) -> Message {
    Message { status, ..Message::default() }
}

/// The header (0) or the claims (1) of a token.
pub fn token_part(token: &str, index: usize) -> Value {
    let part = token.trim().split('.').nth(index).unwrap();
    serde_json::from_slice(&base64::engine::general_purpose::URL_SAFE_NO_PAD.decode(part).unwrap()).unwrap()
}

impl Message {
    pub fn header(mut self, name: &str, value: impl ToString) -> Self {
        self.headers.push((name.into(), value.to_string()));
        self
    }

    pub fn bearer(self, token: &str) -> Self {
        self.header("Authorization", format!("Bearer {token}"))
    }

    pub fn host(mut self, host: &str) -> Self {
        self.headers.retain(|(name, _)| name != "Host");
        self.header("Host", host)
    }

    /// Adds its `Content-Length` too.
    pub fn body(mut self, body: impl Into<Vec<u8>>) -> Self {
        self.body = body.into();
        let length = self.body.len();
        self.header("Content-Length", length)
    }

    pub fn all(&self, name: &str) -> Vec<&str> {
        self.headers
            .iter()
            .filter(|(candidate, _)| candidate.eq_ignore_ascii_case(name))
            .map(|(_, value)| value.as_str())
            .collect()
    }

    pub fn get(&self, name: &str) -> Option<&str> {
        self.all(name).first().copied()
    }

    /// An `X-Realmgate-*` header.
    pub fn field(&self, name: &str) -> Option<&str> {
        self.get(&format!("X-Realmgate-{name}"))
    }

    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.body).into()
    }

    pub fn json(&self) -> Value {
        serde_json::from_slice(&self.body).unwrap_or_else(|_| panic!("not JSON: {} {}", self.status, self.text()))
    }

    /// Such as "200" or "401 expired".
    pub fn verdict(&self) -> String {
        format!("{} {}", self.status, self.field("Reason").unwrap_or_default()).trim_end().into()
    }

    pub fn head(&self) -> Vec<u8> {
        let first = match self.status {
            0 => format!("{} {} HTTP/1.1", self.method, self.target),
            status => format!("HTTP/1.1 {status} X"),
        };
        let headers: String = self.headers.iter().map(|(name, value)| format!("{name}: {value}\r\n")).collect();
        format!("{first}\r\n{headers}\r\n").into()
    }

    pub fn read_head(reader: &mut impl BufRead) -> io::Result<Self> {
        let first = read_line(reader)?;
        let mut words = first.splitn(3, ' ');
        let mut message = match (words.next(), words.next()) {
            (Some(version), Some(status)) if version.starts_with("HTTP/") => {
                response(status.parse().map_err(io::Error::other)?)
            }
            (Some(method), Some(target)) => Self { method: method.into(), target: target.into(), ..Self::default() },
            _ => return Err(io::Error::other(format!("not HTTP: {first}"))),
        };
        while let Some((name, value)) = read_line(reader)?.split_once(':') {
            message = message.header(name, value.trim());
        }
        Ok(message)
    }

    pub fn read_body(&mut self, reader: &mut impl BufRead) -> io::Result<()> {
        let exactly = |reader: &mut dyn Read, length: usize, body: &mut Vec<u8>| {
            let start = body.len();
            body.resize(start + length, 0);
            reader.read_exact(&mut body[start..])
        };
        if self.get("Transfer-Encoding").is_some() {
            while let length @ 1.. = usize::from_str_radix(&read_line(reader)?, 16).map_err(io::Error::other)? {
                exactly(reader, length, &mut self.body)?;
                read_line(reader)?;
            }
            while !read_line(reader)?.is_empty() {}
        } else if let Some(length) = self.get("Content-Length") {
            exactly(reader, length.parse().map_err(io::Error::other)?, &mut self.body)?;
        } else if !matches!(self.status, ..200 | 204 | 304) {
            reader.read_to_end(&mut self.body)?;
        }
        Ok(())
    }
}

fn read_line(reader: &mut impl BufRead) -> io::Result<String> {
    let mut line = Vec::new();
    reader.read_until(b'\n', &mut line)?;
    let line = line.strip_suffix(b"\r\n").ok_or(io::ErrorKind::UnexpectedEof)?;
    Ok(String::from_utf8_lossy(line).into())
}

/// One client connection, over any stream.
pub struct Client<S = TcpStream>(pub BufReader<S>);

impl Client {
    pub fn connect(port: u16) -> Self {
        let stream = TcpStream::connect(("127.0.0.1", port)).unwrap();
        stream.set_read_timeout(Some(TIMEOUT)).unwrap();
        stream.set_nodelay(true).unwrap();
        Self(BufReader::new(stream))
    }
}

impl<S: Read + Write> Client<S> {
    pub fn try_send(&mut self, request: &Message) -> io::Result<Message> {
        self.0.get_mut().write_all(&[request.head(), request.body.clone()].concat())?;
        let mut reply = Message::read_head(&mut self.0)?;
        if request.method != "HEAD" {
            reply.read_body(&mut self.0)?;
        }
        Ok(reply)
    }

    pub fn send(&mut self, request: &Message) -> Message {
        self.try_send(request).unwrap()
    }
}

/// One request on a connection of its own.
pub fn call(port: u16, request: &Message) -> Message {
    Client::connect(port).send(request)
}
