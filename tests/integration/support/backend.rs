//! A backend that records what it gets.

use std::io::{self, BufReader, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};

use super::http::{Message, response};

/// Gets the request and its connection's number. `None` hangs up.
type Answer = dyn Fn(&Message, usize) -> Option<Message> + Send + Sync;

struct Shared {
    seen: Mutex<Vec<Message>>,
    answer: Mutex<Arc<Answer>>,
    stopped: AtomicBool,
}

/// An HTTP/1.1 server on loopback that records each request. It answers 200 unless told otherwise.
pub struct Backend {
    pub port: u16,
    pub url: String,
    shared: Arc<Shared>,
}

impl Backend {
    pub fn start() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let port = listener.local_addr().unwrap().port();
        let answer: Arc<Answer> = Arc::new(|_, _| Some(response(200)));
        let shared = Arc::new(Shared { seen: Mutex::default(), answer: Mutex::new(answer), stopped: false.into() });
        let state = shared.clone();
        std::thread::spawn(move || {
            let streams = listener.incoming().flatten().take_while(|_| !state.stopped.load(Ordering::Relaxed));
            for (connection_id, stream) in streams.enumerate() {
                let state = state.clone();
                std::thread::spawn(move || serve(stream, connection_id, &state));
            }
        });
        Self { port, url: format!("http://127.0.0.1:{port}"), shared }
    }

    /// Health checks are always answered with 401, and are not recorded.
    pub fn answer(&self, answer: impl Fn(&Message, usize) -> Option<Message> + Send + Sync + 'static) {
        *self.shared.answer.lock().unwrap() = Arc::new(answer);
    }

    pub fn seen(&self) -> Vec<Message> {
        self.shared.seen.lock().unwrap().clone()
    }

    pub fn count(&self) -> usize {
        self.shared.seen.lock().unwrap().len()
    }

    pub fn last(&self) -> Message {
        self.shared.seen.lock().unwrap().last().expect("the backend got no request").clone()
    }
}

impl Drop for Backend {
    fn drop(&mut self) {
        self.shared.stopped.store(true, Ordering::Relaxed);
        let _ = TcpStream::connect(("127.0.0.1", self.port));
    }
}

fn serve(stream: TcpStream, connection_id: usize, shared: &Shared) -> io::Result<()> {
    stream.set_nodelay(true)?;
    let mut reader = BufReader::new(stream);
    loop {
        let mut request = Message::read_head(&mut reader)?;
        if request.get("User-Agent") == Some("realmgate-health-check") {
            return reader.get_mut().write_all(&response(401).body("").head());
        }
        if request.get("Expect").is_some() {
            reader.get_mut().write_all(&response(100).head())?;
        }
        request.read_body(&mut reader)?;
        shared.seen.lock().unwrap().push(request.clone());
        let answer = shared.answer.lock().unwrap().clone();
        let Some(mut reply) = answer(&request, connection_id) else { return Ok(()) };
        if reply.get("Content-Length").or(reply.get("Transfer-Encoding")).is_none() {
            reply = reply.body("");
        }
        let body = if request.method == "HEAD" { &[][..] } else { &reply.body };
        reader.get_mut().write_all(&[&reply.head(), body].concat())?;
    }
}
