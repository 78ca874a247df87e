//! Backends: their resolved addresses, their health, and whose turn it is.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};
use std::time::Duration;

use arc_swap::ArcSwap;
use pingora::upstreams::peer::{HttpPeer, HttpUpstreamRequestPolicy};
use pingora::utils::tls::{WrappedX509, parse_x509};

use super::pool::IdlePool;
use crate::net::address::Address;
use crate::net::tls::{KeyWithChain, TrustRoots};

/// Enough for two lost SYNs.
pub(super) const CONNECT_TIMEOUT: Duration = Duration::from_secs(4);
/// Below the 120 s after which IIS closes, and above the time that a client may idle.
pub(crate) const IDLE_TIMEOUT: Duration = Duration::from_secs(100);

#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) struct BackendSettings {
    pub(crate) address: Address,
    /// For SNI and verification.
    pub(crate) name: Option<String>,
    pub(crate) authorities: TrustRoots,
    pub(crate) identity: Option<KeyWithChain>,
    /// The `Host` of its health checks, if it gets any.
    pub(crate) health_host: Option<String>,
}

pub(crate) struct Backend {
    pub(crate) settings: BackendSettings,
    targets: ArcSwap<Vec<Arc<Endpoint>>>,
}

/// One socket address of a backend.
pub(crate) struct Endpoint {
    pub(crate) label: String,
    socket: Option<SocketAddr>,
    peer: HttpPeer,
    healthy: AtomicBool,
    pub(crate) idle: IdlePool,
}

/// Pingora pools connections by group. These numbers never repeat, so a group is never shared by accident.
pub(super) fn new_group() -> u64 {
    static NEXT: AtomicU64 = AtomicU64::new(1);
    NEXT.fetch_add(1, Relaxed)
}

impl Backend {
    pub(crate) fn new(settings: BackendSettings) -> Self {
        let backend = Self { settings, targets: ArcSwap::default() };
        match &backend.settings.address {
            Address::Unix(_) => backend.targets.store(Arc::new(backend.target(None).into_iter().collect())),
            Address::Tcp { host, port, .. } => {
                backend.set_sockets(host.parse::<IpAddr>().map(|ip| SocketAddr::new(ip, *port)).into_iter().collect());
            }
        }
        backend
    }

    pub(crate) fn targets(&self) -> Arc<Vec<Arc<Endpoint>>> {
        self.targets.load_full()
    }

    pub(crate) fn is_up(&self) -> bool {
        self.targets.load().iter().any(|target| target.is_healthy())
    }

    /// An address that stays keeps its health and its pooled connections.
    pub(super) fn set_sockets(&self, sockets: Vec<SocketAddr>) {
        let old = self.targets();
        let kept = |socket| old.iter().find(|target| target.socket == Some(socket)).cloned();
        let all = sockets.into_iter().filter_map(|socket| kept(socket).or_else(|| self.target(Some(socket))));
        self.targets.store(Arc::new(all.collect()));
    }

    fn target(&self, socket: Option<SocketAddr>) -> Option<Arc<Endpoint>> {
        let BackendSettings { address, name, authorities, identity, .. } = &self.settings;
        let mut peer = match address {
            // Pingora skips verification when the name is empty; a host never is.
            Address::Tcp { tls, host, .. } => HttpPeer::new(socket?, *tls, name.as_ref().unwrap_or(host).clone()),
            Address::Unix(path) => HttpPeer::new_uds(path.to_str()?, false, String::new()).ok()?,
        };
        // The CA is not part of Pingora's pool key.
        peer.group_key = new_group();
        peer.client_cert_key = identity.as_ref().map(KeyWithChain::for_pingora);
        peer.options.ca =
            (authorities.as_ref()).map(|all| all.iter().map(|der| WrappedX509::new(der.clone(), parse_x509)).collect());
        peer.options.connection_timeout = Some(CONNECT_TIMEOUT);
        peer.options.total_connection_timeout = Some(CONNECT_TIMEOUT * 2);
        peer.options.idle_timeout = Some(IDLE_TIMEOUT);
        peer.options.http_upstream_request_policy = HttpUpstreamRequestPolicy::deny_upgrades();
        let label = match (address, socket) {
            (Address::Tcp { host, .. }, Some(socket)) if host.parse::<IpAddr>().is_err() => {
                format!("{address} ({})", socket.ip())
            }
            _ => address.to_string(),
        };
        Some(Arc::new(Endpoint { label, socket, peer, healthy: AtomicBool::new(true), idle: IdlePool::default() }))
    }
}

impl Endpoint {
    pub(crate) fn peer(&self) -> &HttpPeer {
        &self.peer
    }

    pub(crate) fn is_healthy(&self) -> bool {
        self.healthy.load(Relaxed)
    }

    /// `Err` holds the cause in plain words.
    pub(crate) fn report(&self, health: Result<(), &str>) {
        match (self.healthy.swap(health.is_ok(), Relaxed), health) {
            (true, Err(cause)) => tracing::warn!("backend {} is down: {cause}", self.label),
            (false, Ok(())) => tracing::info!("backend {} is up", self.label),
            _ => {}
        }
    }
}

/// A site's backends, used in turn.
pub(crate) struct RoundRobin {
    pub(crate) backends: Vec<Arc<Backend>>,
    turn: AtomicUsize,
}

impl RoundRobin {
    pub(crate) fn new(backends: Vec<Arc<Backend>>) -> Self {
        Self { backends, turn: AtomicUsize::new(0) }
    }

    /// The next healthy target that has not failed this request. If none is healthy, any that is left:
    /// a health check can be wrong, and trying costs little.
    pub(crate) fn pick(&self, failed: &[Arc<Endpoint>]) -> Option<Arc<Endpoint>> {
        let untried = |target: &Arc<Endpoint>| !failed.iter().any(|other| Arc::ptr_eq(other, target));
        let count = self.backends.len();
        let find = |turn: usize, fits: &dyn Fn(&Arc<Endpoint>) -> bool| {
            let targets = self.backends.get(turn % count)?.targets.load();
            let start = (turn / count).checked_rem(targets.len())?;
            targets[start..].iter().chain(&targets[..start]).find(|target| fits(target)).cloned()
        };
        let healthy = |target: &Arc<Endpoint>| target.is_healthy() && untried(target);
        // Each miss takes a turn too, so that a dead backend's share is spread over the rest.
        (0..count)
            .find_map(|_| find(self.turn.fetch_add(1, Relaxed), &healthy))
            .or_else(|| (0..count).find_map(|turn| find(turn, &healthy)))
            .or_else(|| (0..count).find_map(|turn| find(turn, &untried)))
    }

    pub(crate) fn has(&self, target: &Arc<Endpoint>) -> bool {
        self.backends.iter().any(|backend| backend.targets.load().iter().any(|own| Arc::ptr_eq(own, target)))
    }
}
