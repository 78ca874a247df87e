//! A backend that keeps the exact bytes of each connection.

use std::io::{self, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, Mutex};

use super::wire::is_probe;
use crate::support::*;

type Recording = Arc<Mutex<Vec<u8>>>;

/// Answers each whole request with an empty 200 that repeats its id in `request-id`.
pub struct RecordingBackend {
    pub url: String,
    recordings: Arc<Mutex<Vec<Recording>>>,
}

impl RecordingBackend {
    pub fn start() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let backend = Self { url: format!("http://{}", listener.local_addr().unwrap()), recordings: Arc::default() };
        let recordings = backend.recordings.clone();
        std::thread::spawn(move || {
            for stream in listener.incoming().flatten() {
                let recording = Recording::default();
                recordings.lock().unwrap().push(recording.clone());
                std::thread::spawn(move || {
                    let mut reader = BufReader::new(Recorder { stream, recording });
                    let _ = serve(&mut reader);
                    // What this backend could not read is recorded too.
                    let _ = io::copy(&mut reader, &mut io::sink());
                });
            }
        });
        backend
    }

    /// What has come so far on each connection but those of probes.
    pub fn connections(&self) -> Vec<Vec<u8>> {
        let recordings = self.recordings.lock().unwrap();
        let all = recordings.iter().map(|recording| recording.lock().unwrap().clone());
        all.filter(|bytes| !is_probe(&Message::read_head(&mut &bytes[..]).unwrap_or_default())).collect()
    }

    /// Whether a request has come with exactly this method and target.
    pub fn has_got(&self, method: &str, target: &[u8]) -> bool {
        let line = [method.as_bytes(), b" ", target, b" HTTP/1.1\r\n"].concat();
        let has_line = |bytes: &Vec<u8>| bytes.split_inclusive(|byte| *byte == b'\n').any(|seen| seen == line);
        self.connections().iter().any(has_line)
    }
}

struct Recorder {
    stream: TcpStream,
    recording: Recording,
}

impl Read for Recorder {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.stream.read(buffer)?;
        self.recording.lock().unwrap().extend(&buffer[..count]);
        Ok(count)
    }
}

fn serve(reader: &mut BufReader<Recorder>) -> io::Result<()> {
    reader.get_ref().stream.set_nodelay(true)?;
    loop {
        let mut request = Message::read_head(reader)?;
        request.read_body(reader)?;
        let reply = response(200).header("request-id", request.field("Request-Id").unwrap_or("none")).body("");
        reader.get_mut().stream.write_all(&reply.head())?;
    }
}
