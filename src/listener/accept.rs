//! The accept loop: it counts each connection against the limit, and hands it to a thread.
//!
//! Pingora's own `Server` sleeps through SIGTERM, dies on SIGHUP, survives a failed bind and has no connection limit.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::time::Duration;

use tokio::time::{Instant, timeout_at};

use super::connection::{ClientConnection, ConnectionPermit};
use super::context::RequestContext;
use super::drain::Drain;
use super::http1::Http1Connection;
use super::http2;
use super::service::Service;
use super::socket::{AcceptedSocket, Listener};
use super::state::ListenerState;
use super::tls::{self, Established, OfferedProtocols};
use super::workers::Workers;
use crate::http1::request::RequestHead;
use crate::net::error::NetworkError;
use crate::transport::deadline::Deadline;
use crate::validator::rejection::Rejection;
use crate::validator::request::client::{Peer, PeerInfo};

/// Connections over the limit that are told so, and for how long. Any more are closed without a word.
const MAX_SHED: usize = 256;
const SHED_TIMEOUT: Duration = Duration::from_secs(1);
/// The pause after a failed accept, as when descriptors have run out.
const ACCEPT_BACKOFF: Duration = Duration::from_millis(100);
/// The listening socket's queue, which a drain empties once.
const MAX_WAITING: usize = 4096;
const OVERLOADED: Rejection = Rejection::Overloaded(
    "The limit on open connections is reached. Raise `connections` in [limits], or add a replica.",
);

/// Counts the connections of a group of listeners.
#[derive(Default)]
pub(super) struct ConnectionLimit {
    /// Without one, `[limits]` gives it.
    pub(super) fixed_limit: Option<usize>,
    pub(super) open: Arc<AtomicUsize>,
    shed: Arc<AtomicUsize>,
}

impl ConnectionLimit {
    pub(super) fn new(fixed_limit: Option<usize>) -> Self {
        Self { fixed_limit, ..Self::default() }
    }
}

/// Accepts the connections of one listening socket, for one service.
pub(super) struct Acceptor<S> {
    pub(super) service: Arc<S>,
    pub(super) state: Arc<ListenerState>,
    pub(super) limit: Arc<ConnectionLimit>,
    pub(super) drain: Arc<Drain>,
    pub(super) workers: Arc<Workers>,
    pub(super) is_tls: bool,
    pub(super) is_local: bool,
}

impl<S: Service> Acceptor<S> {
    /// Accepts until a drain begins.
    pub(super) async fn run(self: Arc<Self>, listener: Listener) {
        let mut drain = self.drain.watch();
        loop {
            let accepted = tokio::select! {
                biased;
                () = drain.begun() => break,
                accepted = listener.accept() => accepted,
            };
            match accepted {
                Ok(socket) => self.dispatch(socket),
                Err(error) if error.kind() == std::io::ErrorKind::ConnectionAborted => {}
                Err(error) => {
                    tracing::warn!("cannot accept on {}: {error}", listener.address);
                    tokio::time::sleep(ACCEPT_BACKOFF).await;
                }
            }
        }
        // An inherited socket's queue outlives this process, and the next one answers it.
        if !listener.is_inherited {
            // These clients were told that they are connected, and closing the listener would reset them.
            for socket in std::iter::from_fn(|| listener.accept_waiting().ok()).take(MAX_WAITING) {
                self.dispatch(socket);
            }
        }
    }

    fn dispatch(self: &Arc<Self>, socket: AcceptedSocket) {
        let (limits, _) = self.state.limits();
        if let Some(permit) =
            ConnectionPermit::take(&self.limit.open, self.limit.fixed_limit.unwrap_or(limits.connections))
        {
            let (worker, share) = self.workers.least_busy();
            let connection = self.connection(socket.peer, std::iter::once(permit).chain(share).collect());
            worker.spawn(self.clone().serve(socket, connection, Instant::now() + limits.header_timeout));
        } else if let Some(permit) = ConnectionPermit::take(&self.limit.shed, MAX_SHED) {
            let connection = self.connection(socket.peer, vec![permit]);
            tokio::spawn(self.clone().shed(socket, connection));
        } else {
            let connection = self.connection(socket.peer, Vec::new());
            // Only the record is wanted.
            self.service.refuse_unread(&RequestContext::new(&connection, RequestHead::default()), &OVERLOADED);
        }
    }

    fn connection(&self, peer: Peer, permits: Vec<ConnectionPermit>) -> ClientConnection {
        ClientConnection {
            peer: PeerInfo { tls: self.is_tls, ..PeerInfo::plain(peer) },
            is_local: self.is_local,
            client_ca: None,
            state: self.state.clone(),
            drain: self.drain.clone(),
            _permits: permits,
        }
    }

    async fn serve(self: Arc<Self>, socket: AcceptedSocket, mut connection: ClientConnection, first_head_by: Instant) {
        // Boxed, here and below, so that an idle HTTP/1 connection keeps no room for what it does not do.
        let established = Box::pin(timeout_at(first_head_by, self.establish(socket, OfferedProtocols::Http1AndHttp2)));
        let Ok(Some(Established { transport, client_ca, is_http2 })) = established.await else { return };
        connection.client_ca = client_ca;
        if is_http2 {
            Box::pin(http2::serve(Arc::new(connection), transport, self.service.clone(), first_head_by)).await;
        } else {
            Http1Connection::new(&connection, transport, Deadline::new(first_head_by)).serve(&*self.service).await;
        }
    }

    async fn shed(self: Arc<Self>, socket: AcceptedSocket, connection: ClientConnection) {
        let context = RequestContext::new(&connection, RequestHead::default());
        let reply = self.service.refuse_unread(&context, &OVERLOADED);
        let until = Instant::now() + SHED_TIMEOUT;
        let refuse = async {
            let transport = self.establish(socket, OfferedProtocols::Http1).await?.transport;
            Http1Connection::new(&connection, transport, Deadline::new(until)).shed(&context, reply).await;
            Some(())
        };
        // Either way, the connection is over.
        let _ = timeout_at(until, refuse).await;
    }

    async fn establish(&self, socket: AcceptedSocket, offered: OfferedProtocols) -> Option<Established> {
        let peer = socket.peer;
        let stream = socket.into_stream().ok()?;
        if !self.is_tls {
            return Some(Established { transport: Box::new(stream), client_ca: None, is_http2: false });
        }
        let established = tls::handshake(stream, offered, &self.state, &self.drain).await;
        established
            .inspect_err(|error| tracing::debug!("no TLS with client {peer}: {}", NetworkError::of_handshake(error)))
            .ok()
    }
}
