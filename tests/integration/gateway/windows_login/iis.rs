//! A backend whose connections stay signed in, as IIS's do. `NTLM jane` signs Jane in at once.
//!
//! It answers with the connection's user, even to a token, so that a lent identity shows.
//! `/early` is refused before its body is read, `/drop` gets no answer, and `/close` is a connection's last.

use std::collections::BTreeMap;
use std::io::{self, BufReader, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::{Arc, Mutex};

use crate::support::*;

#[derive(Default)]
struct State {
    open: BTreeMap<usize, (TcpStream, Option<String>)>,
    stopped: bool,
}

pub struct Iis {
    pub port: u16,
    state: Arc<Mutex<State>>,
}

pub fn page() -> Message {
    get("/default.aspx")
}

pub fn sign_in(name: &str) -> Message {
    page().header("Authorization", format!("NTLM {name}"))
}

/// The `backend` key for these.
pub fn backends(all: &[&Iis]) -> String {
    format!("backend = {:?}", all.iter().map(|iis| format!("http://127.0.0.1:{}", iis.port)).collect::<Vec<_>>())
}

impl Iis {
    pub fn start() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let iis = Self { port: listener.local_addr().unwrap().port(), state: Arc::default() };
        let shared = iis.state.clone();
        std::thread::spawn(move || {
            for (connection_id, stream) in listener.incoming().flatten().enumerate() {
                let mut state = shared.lock().unwrap();
                if state.stopped {
                    return;
                }
                state.open.insert(connection_id, (stream.try_clone().unwrap(), None));
                let shared = shared.clone();
                std::thread::spawn(move || {
                    let _ = serve(stream, connection_id, &shared);
                    shared.lock().unwrap().open.remove(&connection_id);
                });
            }
        });
        iis
    }

    /// The users of the open connections.
    pub fn signed_in(&self) -> Vec<String> {
        self.state.lock().unwrap().open.values().filter_map(|(_, user)| user.clone()).collect()
    }

    pub fn drop_connections(&self) {
        for (stream, _) in self.state.lock().unwrap().open.values() {
            let _ = stream.shutdown(Shutdown::Both);
        }
    }
}

impl Drop for Iis {
    fn drop(&mut self) {
        self.state.lock().unwrap().stopped = true;
        let _ = TcpStream::connect(("127.0.0.1", self.port));
        self.drop_connections();
    }
}

fn serve(stream: TcpStream, connection_id: usize, state: &Mutex<State>) -> io::Result<()> {
    stream.set_nodelay(true)?;
    let mut reader = BufReader::new(stream);
    let mut user = None;
    let refusal = || response(401).header("WWW-Authenticate", "NTLM").header("X-Connection", connection_id).body("");
    loop {
        let mut request = Message::read_head(&mut reader)?;
        if request.target == "/early" {
            reader.get_mut().write_all(&refusal().head())?;
            request.read_body(&mut reader)?;
            continue;
        }
        request.read_body(&mut reader)?;
        let credential = request.get("Authorization").and_then(|value| value.split_once([' ', '\t']));
        let is_login = |scheme: &str| ["ntlm", "negotiate", "kerberos", "digest"].contains(&&*scheme.to_lowercase());
        if let Some((_, name)) = credential.filter(|(scheme, _)| is_login(scheme)) {
            user = Some(name.trim().to_string());
            state.lock().unwrap().open.get_mut(&connection_id).unwrap().1.clone_from(&user);
        }
        let mut reply = match user.as_deref().or(request.field("App")) {
            Some(name) => response(200).header("X-Connection", connection_id).body(name),
            None => refusal(),
        };
        match &*request.target {
            "/drop" => return Ok(()),
            "/close" => reply = reply.header("Connection", "close"),
            _ => {}
        }
        reader.get_mut().write_all(&[reply.head(), reply.body].concat())?;
        if request.target == "/close" {
            return Ok(());
        }
    }
}
