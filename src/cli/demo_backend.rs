//! The sample backend behind the gateway of `realmgate demo`.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};

/// The path that the demo calls.
pub(super) const PATH: &str = "/_api/web";
/// How many requests the backend remembers until it is asked about them.
const REMEMBERED_REQUESTS: usize = 16;

/// A backend that answers with the head of the request that it got, and remembers those of the demo's calls.
pub(super) struct SampleBackend {
    pub(super) url: String,
    heads: Receiver<String>,
}

impl SampleBackend {
    pub(super) fn start() -> io::Result<Self> {
        let listener = TcpListener::bind("127.0.0.1:0")?;
        let url = format!("http://{}", listener.local_addr()?);
        let (sender, heads) = sync_channel(REMEMBERED_REQUESTS);
        std::thread::Builder::new().spawn(move || {
            for stream in listener.incoming().flatten() {
                let sender = sender.clone();
                let _ = std::thread::Builder::new().spawn(move || echo(stream, &sender));
            }
        })?;
        Ok(Self { url, heads })
    }

    /// Returns the request line and headers of each call that has arrived since the last time.
    pub(super) fn take_requests(&self) -> Vec<String> {
        self.heads.try_iter().collect()
    }
}

fn echo(mut stream: TcpStream, heads: &SyncSender<String>) -> io::Result<()> {
    let lines = BufReader::new((&stream).take(1 << 20)).lines().map_while(Result::ok);
    let head: String = lines.take_while(|line| !line.is_empty()).map(|line| line + "\n").collect();
    // The gateway's health checks ask for another path. Under `--stay` nobody asks, and a full channel drops the rest.
    if head.split(' ').nth(1) == Some(PATH) {
        let _ = heads.try_send(head.clone());
    }
    write!(
        stream,
        "HTTP/1.1 200 OK\r\nContent-Type: text/plain\r\nContent-Length: {}\r\nConnection: close\r\n\r\n{head}",
        head.len()
    )?;
    stream.shutdown(std::net::Shutdown::Write)?;
    io::copy(&mut stream, &mut io::sink()).map(drop)
}
