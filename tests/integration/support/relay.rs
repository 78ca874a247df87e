//! A TCP relay before a server that several tests share, so that one test can have it fail.

use std::io;
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::{Arc, Mutex};
use std::time::Duration;

#[derive(Clone, Copy, PartialEq)]
pub enum Link {
    Open,
    /// It closes every connection, as when the server has stopped.
    Stopped,
    /// It holds every byte back until it is open again.
    Silent,
}

pub struct Relay {
    pub port: u16,
    state: Arc<Mutex<RelayState>>,
}

struct RelayState {
    link: Link,
    clients: Vec<TcpStream>,
    accepted: usize,
    sent: usize,
}

impl Relay {
    pub fn to(target: String) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let port = listener.local_addr().unwrap().port();
        let state = Arc::new(Mutex::new(RelayState { link: Link::Open, clients: Vec::new(), accepted: 0, sent: 0 }));
        let shared = state.clone();
        std::thread::spawn(move || {
            for client in listener.incoming().flatten() {
                let mut state = shared.lock().unwrap();
                state.accepted += 1;
                let Some(server) = TcpStream::connect(&target).ok().filter(|_| state.link != Link::Stopped) else {
                    continue;
                };
                state.clients.push(client.try_clone().unwrap());
                let (to_client, to_server) = (client.try_clone().unwrap(), server.try_clone().unwrap());
                let (up, down) = (shared.clone(), shared.clone());
                std::thread::spawn(move || carry(client, to_server, &up));
                std::thread::spawn(move || carry(server, to_client, &down));
            }
        });
        Self { port, state }
    }

    pub fn set(&self, link: Link) {
        let mut state = self.state.lock().unwrap();
        state.link = link;
        if link == Link::Stopped {
            state.clients.drain(..).for_each(|client| drop(client.shutdown(Shutdown::Both)));
        }
    }

    pub fn connections(&self) -> usize {
        self.state.lock().unwrap().accepted
    }

    /// The bytes that it has read, from either side.
    pub fn bytes(&self) -> usize {
        self.state.lock().unwrap().sent
    }
}

impl Drop for Relay {
    fn drop(&mut self) {
        self.set(Link::Stopped);
    }
}

fn carry(mut from: TcpStream, mut to: TcpStream, state: &Mutex<RelayState>) {
    let mut buffer = [0; 16 << 10];
    let _ = to.set_nodelay(true);
    while let Ok(count @ 1..) = io::Read::read(&mut from, &mut buffer) {
        state.lock().unwrap().sent += count;
        while state.lock().unwrap().link == Link::Silent {
            std::thread::sleep(Duration::from_millis(10));
        }
        if io::Write::write_all(&mut to, &buffer[..count]).is_err() {
            break;
        }
    }
    let _ = to.shutdown(Shutdown::Both);
}
