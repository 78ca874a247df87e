//! The accept loop: it hands each connection to a thread, or refuses it if there is no room.
//!
//! Pingora's own `Server` sleeps through SIGTERM, dies on SIGHUP, survives a failed bind and has no connection limit.

use std::sync::Arc;
use std::time::Duration;

use pingora::protocols::l4::stream::Stream;
use tokio::time::{Instant, timeout_at};

use super::admission::{ConnectionLimit, ConnectionPermits};
use super::connection::ClientConnection;
use super::context::RequestContext;
use super::drain::Drain;
use super::http1::Http1Connection;
use super::http2;
use super::metered::MeteredSocket;
use super::proxy_protocol;
use super::service::Service;
use super::socket::{AcceptedSocket, Listener};
use super::state::ListenerState;
use super::tls::{self, Established, OfferedProtocols};
use super::workers::{UnstartedPermit, Workers};
use crate::capacity::account::{ConnectionAccount, TableEntry};
use crate::capacity::counter::Counter;
use crate::capacity::descriptors::NoDescriptor;
use crate::capacity::usage::Phase;
use crate::http1::request::RequestHead;
use crate::net::error::NetworkError;
use crate::system::file::is_out_of_descriptors;
use crate::transport::deadline::Deadline;
use crate::transport::stream::Transport;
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
        let unstarted = self.workers.ready().await;
        match self.limit.admit(socket.peer, &self.state).await {
            Ok(permits) => {
                let first_head_by = Instant::now() + self.state.limits().0.header_timeout;
                let (worker, of_worker) = self.workers.least_busy();
                let (connection, entry) = self.connection(socket.peer, permits.and(of_worker));
                let account = connection.account.clone();
                let open = OpenConnection { acceptor: self.clone(), connection: Arc::new(connection), _entry: entry };
                account.set_task(worker.spawn(open.serve(socket, first_head_by, unstarted)).abort_handle());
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
            client_ca: None,
            fallback: None,
            state: self.state.clone(),
            drain: self.drain.clone(),
            permits,
        };
        (connection, entry)
    }

    fn record_unanswered(&self, connection: &ClientConnection, rejection: &Rejection) {
        self.service.refuse_unread(&RequestContext::new(connection, RequestHead::default()), rejection);
    }

    async fn shed(self: Arc<Self>, socket: AcceptedSocket, mut connection: ClientConnection, rejection: Rejection) {
        match timeout_at(Instant::now() + SHED_TIMEOUT, self.find_peer(socket, &mut connection)).await {
            Ok(Some(stream)) => self.refuse(stream, &connection, &rejection).await,
            Ok(None) | Err(_) => self.record_unanswered(&connection, &rejection),
        }
    }

    /// Answers a connection for which there is no room, without reading its request.
    async fn refuse(&self, stream: Stream, connection: &ClientConnection, rejection: &Rejection) {
        let context = RequestContext::new(connection, RequestHead::default());
        let reply = self.service.refuse_unread(&context, rejection);
        let until = Instant::now() + SHED_TIMEOUT;
        let refuse = async {
            let transport = self.establish(stream, connection, OfferedProtocols::Http1).await?.transport;
            Http1Connection::new(connection, transport, Deadline::new(until)).shed(&context, reply).await;
            Some(())
        };
        // Either way, the connection is over.
        let _ = timeout_at(until, refuse).await;
    }

    /// Puts the socket on this thread. Where a PROXY header is due, it reads that, and makes its client the peer.
    async fn find_peer(&self, socket: AcceptedSocket, connection: &mut ClientConnection) -> Option<Stream> {
        let mut stream = socket.into_stream().ok()?;
        if self.expects_proxy_header(connection.peer.peer) {
            match proxy_protocol::read_header(&mut stream).await {
                Ok(client) => connection.peer.peer = client,
                Err(error) => {
                    error.rejection().inspect(|rejection| self.record_unanswered(connection, rejection));
                    return None;
                }
            }
        }
        Some(stream)
    }

    fn expects_proxy_header(&self, peer: Peer) -> bool {
        let settings = self.state.settings();
        S::TAKES_PROXY_HEADER && settings.proxy_protocol && settings.rules.proxies.trusted.has_peer(peer)
    }

    async fn establish(
        &self,
        stream: Stream,
        connection: &ClientConnection,
        offered: OfferedProtocols,
    ) -> Option<Established> {
        let peer = connection.peer.peer;
        if !self.is_tls {
            let transport = Box::new(MeteredSocket::plain(stream, &connection.account));
            return Some(Established { transport, client_ca: None, is_http2: false, fallback: None });
        }
        let socket = MeteredSocket::for_tls(stream, &connection.account);
        let established = tls::handshake(socket, peer, offered, &self.state, &self.drain).await;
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
    async fn serve(mut self, socket: AcceptedSocket, first_head_by: Instant, unstarted: UnstartedPermit) {
        drop(unstarted);
        // Boxed, here and below, so that an idle HTTP/1 connection keeps no room for what it does not do.
        let Some((transport, is_http2)) = Box::pin(self.open(socket, first_head_by)).await else { return };
        let Self { acceptor, connection, .. } = &self;
        if is_http2 {
            Box::pin(http2::serve(connection.clone(), transport, acceptor.service.clone(), first_head_by)).await;
        } else {
            Http1Connection::new(connection, transport, Deadline::new(first_head_by)).serve(&*acceptor.service).await;
        }
    }

    /// Does all that comes before HTTP. Returns the transport, and whether it speaks HTTP/2.
    async fn open(&mut self, socket: AcceptedSocket, deadline: Instant) -> Option<(Transport, bool)> {
        let acceptor = &self.acceptor;
        // No request shares it yet.
        let connection = Arc::get_mut(&mut self.connection)?;
        let socket_peer = socket.peer;
        let stream = timeout_at(deadline, acceptor.find_peer(socket, connection)).await.ok()??;
        if connection.peer.peer != socket_peer
            && let Err(rejection) = connection.permits.count_for(connection.peer.peer, &acceptor.state)
        {
            acceptor.refuse(stream, connection, &rejection).await;
            return None;
        }
        let established = acceptor.establish(stream, connection, OfferedProtocols::Http1AndHttp2);
        let Established { transport, client_ca, is_http2, fallback } =
            timeout_at(deadline, established).await.ok()??;
        connection.client_ca = client_ca;
        connection.fallback = fallback;
        Some((transport, is_http2))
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
