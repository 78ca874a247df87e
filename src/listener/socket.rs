//! Listening sockets.

use std::io;
use std::net::{SocketAddr, ToSocketAddrs};
use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};

use pingora::protocols::l4::stream::Stream;
use socket2::{Domain, SockAddr, SockRef, Socket, Type};
use tokio::net::{TcpListener, TcpStream, UnixListener, UnixStream};

use super::socket_activation::ActivatedSockets;
use crate::net::address::Address;
use crate::validator::request::client::Peer;

/// The kernel lowers it to `net.core.somaxconn`.
const BACKLOG: i32 = 4096;

/// An address cannot be listened on.
#[derive(Debug, thiserror::Error)]
#[error("cannot listen on {address}: {source}; {}", self.remedy())]
pub(crate) struct BindError {
    address: Address,
    source: io::Error,
}

impl BindError {
    fn remedy(&self) -> &'static str {
        match self.source.kind() {
            io::ErrorKind::AddrInUse => "stop the program that holds it, or choose another address",
            io::ErrorKind::PermissionDenied => {
                "choose a port above 1023 or a folder that may be written, or grant CAP_NET_BIND_SERVICE"
            }
            _ => "choose an address of this machine",
        }
    }
}

/// A listening socket that is bound, and not yet on any runtime.
pub(crate) struct BoundSocket {
    /// With the real port, where 0 was asked for.
    pub(crate) address: Address,
    socket: Socket,
    is_inherited: bool,
    _file: Option<SocketFile>,
}

/// Removes the socket's file when the listener closes.
struct SocketFile(PathBuf);

impl Drop for SocketFile {
    fn drop(&mut self) {
        let _ = std::fs::remove_file(&self.0);
    }
}

/// A name may stand for several addresses. `[::]` takes IPv4 too, unless another listener has its port.
pub(crate) fn bind(
    address: &Address,
    all: &[&Address],
    inherited: &mut ActivatedSockets,
) -> Result<Vec<BoundSocket>, BindError> {
    let bound = match address {
        Address::Unix(path) => {
            let passed = inherited.take_unix(path);
            let is_inherited = passed.is_some();
            passed.map_or_else(|| bind_unix(path), Ok).map(|socket| {
                let _file = (!is_inherited).then(|| SocketFile(path.clone()));
                vec![BoundSocket { address: address.clone(), socket, is_inherited, _file }]
            })
        }
        Address::Tcp { tls, host, port } => {
            let sharing = all.iter().filter(|other| matches!(other, Address::Tcp { port: other, .. } if other == port));
            bind_name(*tls, host, *port, *port != 0 && sharing.count() > 1, inherited)
        }
    };
    bound.map_err(|source| BindError { address: address.clone(), source })
}

fn bind_name(
    tls: bool,
    host: &str,
    mut port: u16,
    only_v6: bool,
    inherited: &mut ActivatedSockets,
) -> io::Result<Vec<BoundSocket>> {
    let mut addresses: Vec<_> = (host, port).to_socket_addrs()?.map(|address| address.ip()).collect();
    addresses.sort();
    addresses.dedup();
    let mut bound = Vec::new();
    for ip in addresses {
        let passed = inherited.take_tcp(SocketAddr::new(ip, port));
        let is_inherited = passed.is_some();
        match passed.map_or_else(|| bind_tcp(SocketAddr::new(ip, port), only_v6), Ok) {
            Ok(socket) => {
                port = socket.local_addr()?.as_socket().map_or(port, |other| other.port());
                let address = Address::Tcp { tls, host: ip.to_string(), port };
                bound.push(BoundSocket { address, socket, is_inherited, _file: None });
            }
            // `localhost` names ::1 even on a machine without IPv6.
            Err(error) if !bound.is_empty() && error.kind() != io::ErrorKind::AddrInUse => {}
            Err(error) => return Err(error),
        }
    }
    Ok(bound)
}

fn bind_tcp(address: SocketAddr, only_v6: bool) -> io::Result<Socket> {
    let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
    socket.set_reuse_address(true)?;
    if address.is_ipv6() {
        socket.set_only_v6(only_v6)?;
    }
    socket.bind(&address.into())?;
    socket.listen(BACKLOG)?;
    Ok(socket)
}

fn bind_unix(path: &Path) -> io::Result<Socket> {
    // A socket that a crash left behind refuses connections. Anything else there is not ours to remove.
    let is_socket = std::fs::symlink_metadata(path).is_ok_and(|file| file.file_type().is_socket());
    let refuses =
        || std::os::unix::net::UnixStream::connect(path).is_err_and(|e| e.kind() == io::ErrorKind::ConnectionRefused);
    if is_socket && refuses() {
        std::fs::remove_file(path)?;
    }
    let socket = Socket::new(Domain::UNIX, Type::STREAM, None)?;
    socket.bind(&SockAddr::unix(path)?)?;
    socket.listen(BACKLOG)?;
    Ok(socket)
}

/// A listening socket on a runtime.
pub(super) struct Listener {
    socket: ListeningSocket,
    pub(crate) address: Address,
    pub(crate) is_inherited: bool,
    _file: Option<SocketFile>,
}

enum ListeningSocket {
    Tcp(TcpListener),
    Unix(UnixListener),
}

/// A new connection that is on no runtime yet, so that any thread can take it.
pub(super) struct AcceptedSocket {
    socket: Socket,
    pub(super) peer: Peer,
}

impl AcceptedSocket {
    fn new(socket: Socket, peer: Option<SocketAddr>) -> Self {
        Self { socket, peer: peer.map_or(Peer::Unix, |peer| Peer::Ip(peer.ip().to_canonical())) }
    }

    /// Call it on the runtime that will serve the connection.
    pub(super) fn into_stream(self) -> io::Result<Stream> {
        Ok(match self.peer {
            Peer::Ip(_) | Peer::Unknown => {
                self.socket.set_tcp_nodelay(true)?;
                TcpStream::from_std(self.socket.into())?.into()
            }
            Peer::Unix => UnixStream::from_std(self.socket.into())?.into(),
        })
    }
}

impl Listener {
    /// Call it on the runtime that will accept.
    pub(crate) fn new(bound: BoundSocket) -> io::Result<Self> {
        bound.socket.set_nonblocking(true)?;
        let socket = match bound.address {
            Address::Tcp { .. } => ListeningSocket::Tcp(TcpListener::from_std(bound.socket.into())?),
            Address::Unix(_) => ListeningSocket::Unix(UnixListener::from_std(bound.socket.into())?),
        };
        Ok(Self { socket, address: bound.address, is_inherited: bound.is_inherited, _file: bound._file })
    }

    /// Waits for a connection.
    pub(super) async fn accept(&self) -> io::Result<AcceptedSocket> {
        Ok(match &self.socket {
            ListeningSocket::Tcp(listener) => {
                let (stream, peer) = listener.accept().await?;
                AcceptedSocket::new(stream.into_std()?.into(), Some(peer))
            }
            ListeningSocket::Unix(listener) => AcceptedSocket::new(listener.accept().await?.0.into_std()?.into(), None),
        })
    }

    /// Takes a connection that the kernel already holds, even if the runtime has not heard of it.
    pub(super) fn accept_waiting(&self) -> io::Result<AcceptedSocket> {
        let (socket, peer) = match &self.socket {
            ListeningSocket::Tcp(listener) => {
                let (socket, peer) = SockRef::from(listener).accept()?;
                (socket, Some(peer.as_socket().ok_or(io::ErrorKind::InvalidData)?))
            }
            ListeningSocket::Unix(listener) => (SockRef::from(listener).accept()?.0, None),
        };
        socket.set_nonblocking(true)?;
        Ok(AcceptedSocket::new(socket, peer))
    }
}
