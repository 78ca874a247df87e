//! A backend connection that belongs to one client connection.
//!
//! NTLM and Negotiate authenticate a connection, so one that carried them must never serve anyone
//! else. A `PinnedConnection` has a pool group that nothing else has or will have, and closes its socket when dropped.

use std::net::Shutdown;
use std::sync::{Arc, Mutex};

use async_trait::async_trait;
use pingora::connectors::L4Connect;
use pingora::protocols::l4::socket::SocketAddr;
use pingora::protocols::l4::stream::Stream;
use pingora::upstreams::peer::HttpPeer;
use pingora::{ErrorType, OrErr};
use socket2::{SockRef, Socket};
use tokio::net::{TcpStream, UnixStream};

use super::backend::{Endpoint, new_group};
use crate::system::lock;

pub(crate) struct PinnedConnection {
    pub(crate) target: Arc<Endpoint>,
    group: u64,
    socket: Arc<Tether>,
}

/// Connects as Pingora would, and keeps a second handle, since Pingora's pool holds the first.
#[derive(Debug, Default)]
struct Tether(Mutex<Option<Socket>>);

impl PinnedConnection {
    pub(crate) fn new(target: Arc<Endpoint>) -> Self {
        Self { target, group: new_group(), socket: Arc::default() }
    }

    pub(crate) fn peer(&self) -> HttpPeer {
        let mut peer = self.target.peer().clone();
        peer.group_key = self.group;
        peer.options.custom_l4 = Some(self.socket.clone());
        peer
    }
}

impl Drop for PinnedConnection {
    fn drop(&mut self) {
        self.socket.hold(None);
    }
}

impl Tether {
    fn hold(&self, socket: Option<Socket>) {
        if let Some(old) = std::mem::replace(&mut *lock(&self.0), socket) {
            let _ = old.shutdown(Shutdown::Both);
        }
    }

    async fn open(&self, address: &SocketAddr) -> std::io::Result<Stream> {
        let (handle, stream) = match address {
            SocketAddr::Inet(address) => {
                let stream =
                    tokio::time::timeout(super::backend::CONNECT_TIMEOUT, TcpStream::connect(address)).await??;
                (SockRef::from(&stream).try_clone()?, stream.into())
            }
            SocketAddr::Unix(address) => {
                let stream = UnixStream::connect(address.as_pathname().ok_or(std::io::ErrorKind::NotFound)?).await?;
                (SockRef::from(&stream).try_clone()?, stream.into())
            }
        };
        self.hold(Some(handle));
        Ok(stream)
    }
}

#[async_trait]
impl L4Connect for Tether {
    async fn connect(&self, address: &SocketAddr) -> pingora::Result<Stream> {
        self.open(address).await.or_err(ErrorType::ConnectError, "connecting for one client")
    }
}
