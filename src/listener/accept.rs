//! Our own accept loop. Pingora's `Server` sleeps through SIGTERM, dies on SIGHUP, survives a
//! failed bind and has no connection limit, so Pingora gets each connection from here instead.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use async_trait::async_trait;
use pingora::apps::{HttpServerApp, HttpServerOptions, ReusedHttpStream, ServerApp};
use pingora::protocols::http::ServerSession;
use pingora::protocols::http::v2::server::{H2Options, default_h2_options};
use pingora::server::ShutdownWatch;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::{Instant, sleep, timeout, timeout_at};
use tokio_rustls::LazyConfigAcceptor;

use super::connection::{CONNECTION, ClientConnection, Phase};
use super::context::RequestContext;
use super::reply::{LINGER_SILENCE, LINGER_TOTAL};
use super::socket::{AcceptedSocket, Listener};
use super::stream::{AbortReason, ClientStream, StreamParts, Transport};
use crate::listener::state::ListenerState;

use crate::net::error::in_plain_words;
use crate::validator::rejection::Rejection;
use crate::validator::request::client::{Peer, PeerInfo};

/// Connections over the limit that are told so. Any more are closed without a word.
const MAX_SHED: usize = 256;
const SHED_TIME: Duration = Duration::from_secs(1);
/// An HTTP/2 client sends window updates as it reads what the kernel holds, and one of those on a
/// closed socket would lose it the rest. So after a download it gets this long to close first.
const DOWNLOAD_TAIL: Duration = Duration::from_secs(20);
/// The default of 64 KiB for both slows a distant upload, and lets one stalled stream stop the others.
const STREAM_WINDOW: u32 = 256 << 10;
const CONNECTION_WINDOW: u32 = 1 << 20;
/// In a drain, a client that is about to send a request gets this long to do it, and is answered.
const DRAIN_GRACE: Duration = Duration::from_millis(400);

/// Counts the connections of a group of listeners.
#[derive(Default)]
pub(crate) struct ConnectionLimit {
    /// Without one, `[limits]` gives it.
    pub(crate) own_limit: Option<usize>,
    pub(crate) open: Arc<AtomicUsize>,
    pub(crate) shed: Arc<AtomicUsize>,
}

struct ConnectionPermit(Arc<AtomicUsize>);

impl ConnectionPermit {
    fn take(count: &Arc<AtomicUsize>, limit: usize) -> Option<Self> {
        count.fetch_update(Relaxed, Relaxed, |taken| (taken < limit).then_some(taken + 1)).ok()?;
        Some(Self(count.clone()))
    }
}

impl Drop for ConnectionPermit {
    fn drop(&mut self) {
        self.0.fetch_sub(1, Relaxed);
    }
}

/// What a role changes in the refusal of a request that was never read.
pub(crate) type EditRefusal = Box<dyn Fn(super::reply::Reply) -> super::reply::Reply + Send + Sync>;

pub(crate) struct Acceptor<A> {
    pub(crate) app: Arc<A>,
    pub(crate) live: Arc<ListenerState>,
    pub(crate) headcount: Arc<ConnectionLimit>,
    pub(crate) shutdown: ShutdownWatch,
    pub(crate) edit_refusal: EditRefusal,
}

#[derive(Clone, Copy)]
struct ListenerInfo {
    tls: bool,
    local: bool,
}

impl<A: HttpServerApp + Send + Sync + 'static> Acceptor<A> {
    pub(crate) async fn run(self: Arc<Self>, listener: Listener) {
        let entrance = ListenerInfo { tls: listener.address.is_tls(), local: listener.address.is_local() };
        let mut shutdown = self.shutdown.clone();
        loop {
            let accepted = tokio::select! {
                biased;
                _ = shutdown.wait_for(|closing| *closing) => break,
                accepted = listener.accept() => accepted,
            };
            match accepted {
                Ok(accepted) => self.admit(accepted, entrance),
                Err(error) if error.kind() == std::io::ErrorKind::ConnectionAborted => {}
                Err(error) => {
                    tracing::warn!("cannot accept on {}: {error}", listener.address);
                    sleep(Duration::from_millis(100)).await;
                }
            }
        }
        // Its queue outlives this process, and the next one answers it.
        if listener.is_inherited {
            return;
        }
        // These clients were told that they are connected, and closing the listener would reset them.
        for accepted in std::iter::from_fn(|| listener.accept_waiting().ok()).take(4096) {
            self.admit(accepted, entrance);
        }
    }

    fn admit(self: &Arc<Self>, accepted: AcceptedSocket, entrance: ListenerInfo) {
        let limit = self.headcount.own_limit.unwrap_or_else(|| self.live.settings().limits.connections);
        let door = self.clone();
        if let Some(seat) = ConnectionPermit::take(&self.headcount.open, limit) {
            tokio::spawn(async move {
                door.serve(accepted, entrance).await;
                drop(seat);
            });
        } else if let Some(seat) = ConnectionPermit::take(&self.headcount.shed, MAX_SHED) {
            tokio::spawn(async move {
                let _ = timeout(SHED_TIME, door.shed(accepted, entrance)).await;
                drop(seat);
            });
        } else {
            self.refusal(PeerInfo::plain(peer(&accepted)), overloaded());
        }
    }

    async fn serve(&self, accepted: AcceptedSocket, entrance: ListenerInfo) {
        let (sizes, limits) = {
            let settings = self.live.settings();
            (settings.rules.sizes, settings.limits)
        };
        let deadline = Instant::now() + limits.header_timeout;
        // Boxed, so that an idle connection does not keep room for a handshake.
        let Ok(Some((transport, connection))) =
            Box::pin(timeout_at(deadline, self.open(accepted, entrance, true))).await
        else {
            return;
        };
        let connection = Arc::new(connection);
        let (stream, mut remains) = ClientStream::new(transport, connection.clone(), sizes, limits, deadline);
        let mut options = HttpServerOptions::default();
        options.h2_idle_timeout = Some(limits.idle_timeout);
        let head_size = u32::try_from(sizes.headers + sizes.target + 4096).unwrap_or(u32::MAX);
        let requests =
            Arc::new(ConnectionService { app: self.app.clone(), connection: connection.clone(), options, head_size });
        let drained = tokio::select! {
            biased;
            _ = requests.process_new(Box::new(stream), &self.shutdown) => false,
            () = self.quiet_in_a_drain(&connection) => true,
        };
        connection.unpin_all();
        let Ok(StreamParts { transport, unsent, cut, last_bulk }) = remains.try_recv() else { return };
        let tail = last_bulk.filter(|_| connection.http2).map(|last| DOWNLOAD_TAIL.saturating_sub(last.elapsed()));
        match cut {
            Some(AbortReason::Deadline) => Box::pin(close(transport, &[], Duration::ZERO)).await,
            Some(AbortReason::TooLarge(what, limit)) => {
                let reply = self.refusal(connection.hop, Rejection::TooLarge { what, limit });
                Box::pin(close(transport, &reply, LINGER_SILENCE)).await;
            }
            None => {
                let silence = if drained { Duration::ZERO } else { LINGER_SILENCE };
                Box::pin(close(transport, &unsent, silence.max(tail.unwrap_or_default()))).await;
            }
        }
    }

    async fn shed(&self, accepted: AcceptedSocket, entrance: ListenerInfo) {
        let reply = self.refusal(PeerInfo::plain(peer(&accepted)), overloaded());
        if let Some((transport, _)) = self.open(accepted, entrance, false).await {
            close(transport, &reply, SHED_TIME).await;
        }
    }

    /// Records a refusal that has no readable request, and returns its bytes.
    fn refusal(&self, hop: PeerInfo, rejection: Rejection) -> Vec<u8> {
        let exchange = RequestContext::new(&self.live, Arc::new(ClientConnection::new(hop, false, None, false)));
        (self.edit_refusal)(exchange.refuse_unread(&rejection)).to_http1()
    }

    async fn open(
        &self,
        accepted: AcceptedSocket,
        entrance: ListenerInfo,
        offer_h2: bool,
    ) -> Option<(Transport, ClientConnection)> {
        let hop = PeerInfo { peer: peer(&accepted), tls: entrance.tls, forward_auth: false };
        let plain = ClientConnection::new(hop, entrance.local, None, false);
        match accepted {
            AcceptedSocket::Unix(stream) => Some((Box::new(stream), plain)),
            AcceptedSocket::Tcp(stream, _) if !entrance.tls => Some((Box::new(stream), plain)),
            AcceptedSocket::Tcp(stream, peer) => match self.handshake(stream, offer_h2).await {
                Ok((transport, client_ca, http2)) => {
                    Some((transport, ClientConnection::new(hop, entrance.local, client_ca, http2)))
                }
                Err(error) => {
                    tracing::debug!("no TLS with client {peer}: {}", in_plain_words(&error));
                    None
                }
            },
        }
    }

    async fn handshake(
        &self,
        stream: TcpStream,
        offer_h2: bool,
    ) -> std::io::Result<(Transport, Option<[u8; 32]>, bool)> {
        let start = tokio::select! {
            biased;
            start = LazyConfigAcceptor::new(Default::default(), stream) => start?,
            // A client that has not said hello is idle, and must not hold up the exit.
            () = async { self.drain_begun().await; sleep(DRAIN_GRACE).await } => {
                return Err(std::io::ErrorKind::TimedOut.into());
            }
        };
        let (config, client_ca) = {
            let settings = self.live.settings();
            let served = settings.tls.pick(start.client_hello().server_name()).ok_or(std::io::ErrorKind::NotFound)?;
            (if offer_h2 { &served.config } else { &served.http1 }.clone(), served.client_ca)
        };
        let stream = start.into_stream(config).await?;
        let http2 = stream.get_ref().1.alpn_protocol() == Some(b"h2");
        Ok((Box::new(stream), client_ca, http2))
    }

    async fn drain_begun(&self) {
        let _ = self.shutdown.clone().wait_for(|closing| *closing).await;
    }

    /// Ends once a drain has begun and nothing moves. An idle HTTP/2 client may never leave by itself.
    async fn quiet_in_a_drain(&self, connection: &ClientConnection) {
        self.drain_begun().await;
        loop {
            let moves = connection.moves.load(Relaxed);
            Box::pin(sleep(DRAIN_GRACE)).await;
            let is_waiting = match connection.phase() {
                _ if connection.http2 => {
                    connection.active.load(Relaxed) == 0 && !connection.write_blocked.load(Relaxed)
                }
                Phase::Fresh => moves == 0,
                Phase::Idle => true,
                Phase::Head | Phase::Busy => false,
            };
            if is_waiting && moves == connection.moves.load(Relaxed) {
                return;
            }
        }
    }
}

fn peer(accepted: &AcceptedSocket) -> Peer {
    match accepted {
        AcceptedSocket::Tcp(_, peer) => Peer::Ip(*peer),
        AcceptedSocket::Unix(_) => Peer::Unix,
    }
}

fn overloaded() -> Rejection {
    Rejection::Overloaded(
        "The limit on open connections is reached. Raise `connections` in [limits], or add a replica.",
    )
}

/// Sends the last bytes, and reads until the client has closed too or falls silent.
async fn close(mut transport: Transport, last: &[u8], silence: Duration) {
    let closing = async {
        transport.write_all(last).await.ok()?;
        transport.shutdown().await.ok()?;
        let mut sink = vec![0; 16 << 10];
        while !silence.is_zero() && timeout(silence, transport.read(&mut sink)).await.ok()?.ok()? > 0 {}
        Some(())
    };
    let _ = timeout(LINGER_TOTAL.max(silence), closing).await;
}

/// Hands one connection's requests to the app.
struct ConnectionService<A> {
    app: Arc<A>,
    connection: Arc<ClientConnection>,
    options: HttpServerOptions,
    head_size: u32,
}

#[async_trait]
impl<A: HttpServerApp + Send + Sync + 'static> HttpServerApp for ConnectionService<A> {
    async fn process_new_http(
        self: &Arc<Self>,
        mut session: ServerSession,
        shutdown: &ShutdownWatch,
    ) -> Option<ReusedHttpStream> {
        let connection = &self.connection;
        // The stream keeps the deadlines, so Pingora needs no timer. `None` is a close that must stand.
        if session.get_keepalive().is_some() {
            session.set_keepalive(Some(0));
        }
        session.set_pipelining_enabled(true);
        connection.active.fetch_add(1, Relaxed);
        let reused = CONNECTION.scope(connection.clone(), self.app.process_new_http(session, shutdown)).await;
        connection.active.fetch_sub(1, Relaxed);
        if !connection.http2 {
            connection.enter(Phase::Idle);
        }
        reused
    }

    fn h2_options(&self) -> Option<H2Options> {
        // Pingora's defaults bound the streams; the bare builder would not.
        let mut options = default_h2_options();
        options.max_header_list_size(self.head_size);
        options.initial_window_size(STREAM_WINDOW).initial_connection_window_size(CONNECTION_WINDOW);
        Some(options)
    }

    fn server_options(&self) -> Option<&HttpServerOptions> {
        Some(&self.options)
    }
}
