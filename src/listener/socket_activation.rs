//! Listening sockets that a service manager holds open, so that clients wait through a restart.

use std::net::{SocketAddr, ToSocketAddrs};
use std::path::Path;

use listenfd::ListenFd;
use socket2::{SockAddr, Socket};

use crate::net::address::Address;

/// Why the sockets that were passed cannot be used.
#[derive(Debug, thiserror::Error)]
pub(crate) enum ActivationError {
    #[error("an inherited descriptor is no listening stream socket; use ListenStream= with Accept=no")]
    NotListening,
    #[error("the inherited socket {0} is in no `listen`; write the same address there and in ListenStream=")]
    Unwanted(String),
}

/// The sockets that systemd passed, each with its address.
#[derive(Default)]
pub(crate) struct ActivatedSockets(Vec<(SockAddr, Socket)>);

impl ActivatedSockets {
    /// It changes the environment, so call it before any thread starts.
    pub(crate) fn from_environment() -> Result<Self, ActivationError> {
        let mut passed = ListenFd::from_env();
        let count = passed.len();
        let take = |index| {
            let socket = match passed.take_tcp_listener(index) {
                Ok(listener) => listener.map(Socket::from),
                Err(_) => passed.take_unix_listener(index).ok()?.map(Socket::from),
            };
            // `Accept=yes` passes a connection, which has a peer.
            let socket = socket.filter(|socket| socket.peer_addr().is_err())?;
            Some((socket.local_addr().ok()?, socket))
        };
        let sockets: Option<_> = (0..count).map(take).collect();
        sockets.map(Self).ok_or(ActivationError::NotListening)
    }

    /// A socket that no role serves would keep its clients waiting for ever.
    pub(crate) fn all_wanted_by(&self, addresses: &[&Address]) -> Result<(), ActivationError> {
        let Some((stray, _)) = self.0.iter().find(|(bound, _)| !addresses.iter().any(|address| names(address, bound)))
        else {
            return Ok(());
        };
        let name = match (stray.as_socket(), stray.as_pathname()) {
            (Some(address), _) => address.to_string(),
            (None, Some(path)) => format!("unix:{}", path.display()),
            (None, None) => "with no path".into(),
        };
        Err(ActivationError::Unwanted(name))
    }

    /// The socket at this address, if one was passed.
    pub(crate) fn take_tcp(&mut self, address: SocketAddr) -> Option<Socket> {
        self.take(|bound| bound.as_socket() == Some(address))
    }

    /// The socket at this path, if one was passed.
    pub(crate) fn take_unix(&mut self, path: &Path) -> Option<Socket> {
        self.take(|bound| is_at(bound, path))
    }

    fn take(&mut self, is_wanted: impl Fn(&SockAddr) -> bool) -> Option<Socket> {
        let place = self.0.iter().position(|(bound, _)| is_wanted(bound))?;
        Some(self.0.swap_remove(place).1)
    }
}

fn names(address: &Address, bound: &SockAddr) -> bool {
    match address {
        Address::Unix(path) => is_at(bound, path),
        Address::Tcp { host, port, .. } => {
            (host.as_str(), *port).to_socket_addrs().is_ok_and(|mut all| all.any(|one| bound.as_socket() == Some(one)))
        }
    }
}

/// `/var/run` is `/run`, and a configured path may be relative.
fn is_at(bound: &SockAddr, path: &Path) -> bool {
    let real = |path: &Path| path.canonicalize().unwrap_or_else(|_| path.into());
    bound.as_pathname().is_some_and(|bound| real(bound) == real(path))
}
