//! One configured backend, and the addresses that its name resolves to.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use arc_swap::{ArcSwap, ArcSwapOption};

use super::connector::Connector;
use super::endpoint::Endpoint;
use super::settings::{BackendSettings, HealthSettings};
use crate::capacity::counter::Counter;
use crate::net::address::Address;

const LOOKUP_TIMEOUT: Duration = Duration::from_secs(10);

/// A running backend.
pub(crate) struct Backend {
    pub(crate) settings: BackendSettings,
    /// Empty until a name has resolved.
    pub(super) endpoints: ArcSwap<Vec<Arc<Endpoint>>>,
    /// The `Host` of its health checks, if it gets any.
    pub(super) health_host: ArcSwapOption<String>,
    pub(super) health: HealthSettings,
    connector: Arc<Connector>,
    in_flight: Counter,
}

impl Backend {
    pub(super) fn new(
        settings: BackendSettings,
        health: HealthSettings,
        connector: Connector,
        in_flight: Counter,
    ) -> Self {
        let backend = Self {
            settings,
            health,
            in_flight,
            endpoints: ArcSwap::default(),
            health_host: ArcSwapOption::empty(),
            connector: Arc::new(connector),
        };
        match &backend.settings.address {
            Address::Unix(_) => backend.endpoints.store(Arc::new(backend.endpoint(None).into_iter().collect())),
            Address::Tcp { host, port, .. } => {
                backend.set_sockets(host.parse::<IpAddr>().map(|ip| SocketAddr::new(ip, *port)).into_iter().collect());
            }
        }
        backend
    }

    /// Whether any of its addresses is healthy.
    pub(crate) fn is_up(&self) -> bool {
        self.endpoints.load().iter().any(|endpoint| endpoint.is_healthy())
    }

    /// The requests and WebSockets that its server has from this process, of every site.
    pub(crate) fn in_flight(&self) -> usize {
        self.in_flight.held()
    }

    /// Looks the backend's name up. A failed lookup keeps the addresses that are known.
    pub(super) async fn resolve(&self) {
        let Address::Tcp { host, port, .. } = &self.settings.address else { return };
        match tokio::time::timeout(LOOKUP_TIMEOUT, tokio::net::lookup_host((host.as_str(), *port))).await {
            Ok(Ok(found)) => {
                let mut sockets: Vec<_> = found.collect();
                sockets.sort();
                sockets.dedup();
                self.set_sockets(sockets);
            }
            _ => tracing::debug!("the name of backend {} does not resolve", self.settings.address),
        }
    }

    /// An address that stays keeps its health and its pooled connections.
    fn set_sockets(&self, sockets: Vec<SocketAddr>) {
        // Repeated if another lookup has finished meanwhile, so that no address gets two endpoints.
        self.endpoints.rcu(|old| {
            let kept = |socket| old.iter().find(|endpoint| endpoint.socket == Some(socket)).cloned();
            sockets
                .iter()
                .filter_map(|socket| kept(*socket).or_else(|| self.endpoint(Some(*socket))))
                .collect::<Vec<_>>()
        });
    }

    fn endpoint(&self, socket: Option<SocketAddr>) -> Option<Arc<Endpoint>> {
        Endpoint::new(&self.settings.address, socket, self.connector.clone(), self.in_flight.clone()).map(Arc::new)
    }
}
