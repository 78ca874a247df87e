//! One socket address of a backend, with its health and its idle connections.

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use pingora::upstreams::peer::HttpPeer;

use super::affinity::EndpointId;
use super::connector::Connector;
use super::idle::IdlePool;
use crate::capacity::counter::{Counter, CounterPermit};
use crate::net::address::Address;
use crate::net::error::NetworkError;
use crate::transport::stream::Http1Stream;

/// Where one connection to a backend leads. A backend whose name has several addresses has one for each.
pub(crate) struct Endpoint {
    /// Its name in messages.
    pub(crate) label: Arc<str>,
    pub(crate) id: EndpointId,
    /// `None` for a Unix socket.
    pub(super) socket: Option<SocketAddr>,
    pub(super) pool: IdlePool,
    peer: HttpPeer,
    connector: Arc<Connector>,
    is_healthy: AtomicBool,
    /// Shared with the backend's other addresses.
    in_flight: Counter,
}

/// Why an endpoint counts as down.
#[derive(Clone, Copy, Debug, thiserror::Error)]
pub(super) enum Unhealthy {
    #[error(transparent)]
    Network(#[from] NetworkError),
    #[error("it answers {0}")]
    Status(u16),
}

impl Endpoint {
    /// `socket` is one of the addresses that the host has. `None` if Pingora cannot take a Unix socket's path.
    pub(super) fn new(
        address: &Address,
        socket: Option<SocketAddr>,
        connector: Arc<Connector>,
        in_flight: Counter,
    ) -> Option<Self> {
        let peer = match address {
            Address::Tcp { .. } => HttpPeer::new(socket?, false, String::new()),
            Address::Unix(path) => HttpPeer::new_uds(path.to_str()?, false, String::new()).ok()?,
        };
        let label = match (address, socket) {
            (Address::Tcp { host, .. }, Some(socket)) if host.parse::<std::net::IpAddr>().is_err() => {
                format!("{address} ({})", socket.ip())
            }
            _ => address.to_string(),
        };
        Some(Self {
            id: EndpointId::of(&label),
            in_flight,
            label: label.into(),
            socket,
            pool: IdlePool::default(),
            peer,
            connector,
            is_healthy: AtomicBool::new(true),
        })
    }

    /// Opens a new connection.
    pub(super) async fn connect(&self) -> Result<Http1Stream, NetworkError> {
        self.connector.connect(&self.peer).await
    }

    /// Counts a request as in flight at its backend, for as long as the permit is held.
    pub(crate) fn count_request(&self) -> CounterPermit {
        self.in_flight.take_unlimited()
    }

    pub(crate) fn is_tls(&self) -> bool {
        self.connector.is_tls()
    }

    pub(super) fn is_healthy(&self) -> bool {
        self.is_healthy.load(Ordering::Relaxed)
    }

    /// Notes the outcome of a health check or a connection attempt, and logs a change.
    pub(super) fn report(&self, health: Result<(), Unhealthy>) {
        // That is our own failure, and tells nothing about the backend.
        if matches!(health, Err(Unhealthy::Network(NetworkError::OutOfDescriptors))) {
            return;
        }
        match (self.is_healthy.swap(health.is_ok(), Ordering::Relaxed), health) {
            (true, Err(cause)) => tracing::warn!("backend {} is down: {cause}", self.label),
            (false, Ok(())) => tracing::info!("backend {} is up", self.label),
            _ => {}
        }
    }
}
