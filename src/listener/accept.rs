//! The accept loop: it hands each connection to a thread, or refuses it if there is no room.
//!
//! Pingora's own `Server` sleeps through SIGTERM, dies on SIGHUP, survives a failed bind and has no connection limit.

use std::sync::{Arc, OnceLock};
use std::time::Duration;

use tokio::time::{Instant, timeout_at};

use super::admission::{ConnectionLimit, ConnectionPermits};
use super::connection::ClientConnection;
use super::context::RequestContext;
use super::drain::Drain;
use super::http1::Http1Connection;
use super::http2;
use super::metered::MeteredSocket;
use super::service::Service;
use super::socket::{AcceptedSocket, Listener};
use super::state::ListenerState;
use super::tls::{self, Established, OfferedProtocols};
use super::workers::Workers;
use crate::capacity::account::{ConnectionAccount, TableEntry};
use crate::capacity::counter::Counter;
use crate::capacity::descriptors::NoDescriptor;
use crate::capacity::usage::Phase;
use crate::http1::request::RequestHead;
use crate::net::error::NetworkError;
use crate::system::file::is_out_of_descriptors;
use crate::transport::deadline::Deadline;
use crate::validator::rejection::Rejection;
use crate::validator::request::client::{Peer, PeerInfo};

/// How long a connection over the limit gets to hear of that.
const SHED_TIMEOUT: Duration = Duration::from_secs(1);
/// The pause after a failed accept, as when descriptors have run out.
const ACCEPT_BACKOFF: Duration = Duration::from_millis(100);
/// The listening socket's queue, which a drain empties once.
const MAX_WAITING: usize = 4096;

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
                Ok(socket) => self.dispatch(socket).await,
                Err(error) if error.kind() == std::io::ErrorKind::ConnectionAborted => {}
                Err(error) => {
                    if is_out_of_descriptors(&error) {
                        tracing::warn!("cannot accept on {}. {NoDescriptor}", listener.address);
                        self.state.descriptors.reclaim();
                    } else {
                        tracing::warn!("cannot accept on {}: {error}", listener.address);
                    }
                    tokio::time::sleep(ACCEPT_BACKOFF).await;
                }
            }
        }
        // An inherited socket's queue outlives this process, and the next one answers it.
        if !listener.is_inherited {
            // These clients were told that they are connected, and closing the listener would reset them.
            for socket in std::iter::from_fn(|| listener.accept_waiting().ok()).take(MAX_WAITING) {
                self.dispatch(socket).await;
            }
        }
    }

    async fn dispatch(self: &Arc<Self>, socket: AcceptedSocket) {
        match self.limit.admit(socket.peer, &self.state).await {
            Ok(permits) => {
                let first_head_by = Instant::now() + self.state.limits().0.header_timeout;
                let (worker, of_worker) = self.workers.least_busy();
                let (connection, entry) = self.connection(socket.peer, permits.and(of_worker));
                let account = connection.account.clone();
                let open = OpenConnection { acceptor: self.clone(), connection: Arc::new(connection), _entry: entry };
                account.set_task(worker.spawn(open.serve(socket, first_head_by)).abort_handle());
            }
            Err(rejection) => {
                let permit = self.limit.shed.take(self.state.descriptors.shed_budget());
                // Only a few are told why, and the others are closed without a word.
                let is_told = permit.is_some();
                let permits = permit.into_iter().fold(ConnectionPermits::default(), ConnectionPermits::and);
                // It leaves the table at once, since its own limit and deadline bound it.
                let (connection, _) = self.connection(socket.peer, permits);
                if is_told {
                    tokio::spawn(self.clone().shed(socket, connection, rejection));
                } else {
                    self.record_unanswered(&connection, &rejection);
                }
            }
        }
    }

    fn connection(&self, peer: Peer, permits: ConnectionPermits) -> (ClientConnection, TableEntry) {
        let (account, entry) = ConnectionAccount::open(&self.state.connections, self.limit.group);
        let connection = ClientConnection {
            peer: PeerInfo { tls: self.is_tls, ..PeerInfo::plain(peer) },
            is_local: self.is_local,
            account,
            counted_requests: Counter::default(),
            client_ca: OnceLock::new(),
            state: self.state.clone(),
            drain: self.drain.clone(),
            _permits: permits,
        };
        (connection, entry)
    }

    fn record_unanswered(&self, connection: &ClientConnection, rejection: &Rejection) {
        self.service.refuse_unread(&RequestContext::new(connection, RequestHead::default()), rejection);
    }

    async fn shed(self: Arc<Self>, socket: AcceptedSocket, connection: ClientConnection, rejection: Rejection) {
        let context = RequestContext::new(&connection, RequestHead::default());
        let reply = self.service.refuse_unread(&context, &rejection);
        let until = Instant::now() + SHED_TIMEOUT;
        let refuse = async {
            let transport = self.establish(socket, &connection, OfferedProtocols::Http1).await?.transport;
            Http1Connection::new(&connection, transport, Deadline::new(until)).shed(&context, reply).await;
            Some(())
        };
        // Either way, the connection is over.
        let _ = timeout_at(until, refuse).await;
    }

    async fn establish(
        &self,
        socket: AcceptedSocket,
        connection: &ClientConnection,
        offered: OfferedProtocols,
    ) -> Option<Established> {
        let peer = socket.peer;
        let stream = socket.into_stream().ok()?;
        if !self.is_tls {
            let transport = Box::new(MeteredSocket::plain(stream, &connection.account));
            return Some(Established { transport, client_ca: None, is_http2: false });
        }
        let socket = MeteredSocket::for_tls(stream, &connection.account);
        let established = tls::handshake(socket, offered, &self.state, &self.drain).await;
        established
            .inspect_err(|error| tracing::debug!("no TLS with client {peer}: {}", NetworkError::of_handshake(error)))
            .ok()
    }
}

/// An admitted connection, as its task holds it.
struct OpenConnection<S: Service> {
    acceptor: Arc<Acceptor<S>>,
    connection: Arc<ClientConnection>,
    _entry: TableEntry,
}

impl<S: Service> OpenConnection<S> {
    async fn serve(self, socket: AcceptedSocket, first_head_by: Instant) {
        let Self { acceptor, connection, .. } = &self;
        // Boxed, here and below, so that an idle HTTP/1 connection keeps no room for what it does not do.
        let established = Box::pin(timeout_at(
            first_head_by,
            acceptor.establish(socket, connection, OfferedProtocols::Http1AndHttp2),
        ));
        let Ok(Some(Established { transport, client_ca, is_http2 })) = established.await else { return };
        if let Some(digest) = client_ca {
            connection.client_ca.get_or_init(|| digest);
        }
        if is_http2 {
            Box::pin(http2::serve(connection.clone(), transport, acceptor.service.clone(), first_head_by)).await;
        } else {
            Http1Connection::new(connection, transport, Deadline::new(first_head_by)).serve(&*acceptor.service).await;
        }
    }
}

impl<S: Service> Drop for OpenConnection<S> {
    /// Records the eviction of a connection whose request had not all come. One that had has its own record.
    fn drop(&mut self) {
        if let Some(rejection) = self.connection.eviction()
            && self.connection.account.phase() == Phase::Unfinished
        {
            self.acceptor.record_unanswered(&self.connection, &rejection);
        }
    }
}
