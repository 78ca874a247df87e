//! Choosing among a pool's backends, and failing over from one that cannot be reached.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Instant;

use super::affinity::{Affinity, EndpointId, HashRing};
use super::backend::Backend;
use super::connection::BackendConnection;
use super::endpoint::Endpoint;
use super::kerberos::tickets::TicketId;
use super::settings::PoolSettings;
use crate::capacity::descriptors::NoDescriptor;
use crate::net::error::NetworkError;

/// The backends of a site, or of one of its routes. They are used in turn, unless a request has an affinity.
pub(crate) struct BackendPool {
    pub(crate) members: Vec<PoolMember>,
    /// What tells its site and its route from all others. Pools may share backends, but no Windows login.
    pub(super) owner: Arc<str>,
    turn: AtomicUsize,
    ring: Option<HashRing>,
}

/// One backend of a pool.
pub(crate) struct PoolMember {
    pub(crate) backend: Arc<Backend>,
    /// It gets no new clients.
    pub(crate) is_draining: bool,
}

/// No backend could be reached.
#[derive(Debug, thiserror::Error)]
pub(crate) enum ConnectError {
    #[error("No backend's name resolves. Check `backend`, and this machine's DNS.")]
    Unresolved,
    #[error("Every backend that could serve this request is listed in `drain`. Take one off that list.")]
    AllDraining,
    #[error("{}", NoDescriptor)]
    OutOfDescriptors,
    /// The last one that was tried.
    #[error("Backend {label} cannot be reached: {source}.")]
    Unreachable { label: Arc<str>, source: NetworkError },
}

/// Whether a request may take a connection that others have used.
#[derive(Clone, Copy)]
pub(crate) enum Reuse {
    /// From the pool, if one there is still fresh at this moment.
    Pooled(Instant),
    /// Likewise, but only one that this ticket has signed in on.
    OfUser(TicketId, Instant),
    Never,
}

impl BackendPool {
    pub(super) fn new(owner: &str, backends: Vec<Arc<Backend>>, settings: &PoolSettings) -> Self {
        let ring = settings.is_hashed.then(|| HashRing::new(backends.iter().map(|backend| &backend.settings.address)));
        let member = |backend: Arc<Backend>| PoolMember {
            is_draining: settings.draining.contains(&backend.settings.address),
            backend,
        };
        Self {
            members: backends.into_iter().map(member).collect(),
            owner: owner.into(),
            turn: AtomicUsize::new(0),
            ring,
        }
    }

    /// A connection to the backend that suits the request. One that cannot be reached is marked down, and the next is tried:
    /// nothing has been sent, so that is safe for any request.
    pub(crate) async fn connect(&self, reuse: Reuse, affinity: &Affinity) -> Result<BackendConnection, ConnectError> {
        let mut failed = Vec::new();
        let mut error = None;
        while let Some(endpoint) = self.pick(affinity, &failed) {
            let idle = match reuse {
                Reuse::Pooled(now) => endpoint.pool.take(now).map(|stream| (stream, None)),
                Reuse::OfUser(ticket, now) => {
                    endpoint.pool.take_of(ticket, now).map(|(stream, login)| (stream, Some(login)))
                }
                Reuse::Never => None,
            };
            if let Some((stream, login)) = idle {
                return Ok(BackendConnection { stream, endpoint, is_from_pool: true, login });
            }
            // Boxed, so that the usual request carries no room for a handshake.
            match Box::pin(endpoint.connect()).await {
                Ok(stream) => return Ok(BackendConnection::new(stream, endpoint)),
                Err(NetworkError::OutOfDescriptors) => return Err(ConnectError::OutOfDescriptors),
                Err(source) => {
                    endpoint.report(Err(source.into()));
                    error = Some(ConnectError::Unreachable { label: endpoint.label.clone(), source });
                    failed.push(endpoint);
                }
            }
        }
        let are_all_draining = !self.members.is_empty() && self.members.iter().all(|member| member.is_draining);
        Err(error.unwrap_or(if are_all_draining { ConnectError::AllDraining } else { ConnectError::Unresolved }))
    }

    /// Whether it has a healthy backend for a new client.
    pub(crate) fn is_up(&self) -> bool {
        self.members.iter().any(|member| !member.is_draining && member.backend.is_up())
    }

    /// Whether the endpoint is one of these backends'.
    pub(super) fn has(&self, endpoint: &Arc<Endpoint>) -> bool {
        self.find(|other| Arc::ptr_eq(other, endpoint)).is_some()
    }

    /// Whether one of these backends has an endpoint with this id.
    pub(crate) fn has_id(&self, id: EndpointId) -> bool {
        self.find(|endpoint| endpoint.id == id).is_some()
    }

    /// The first endpoint that fits, of a draining backend too.
    fn find(&self, fits: impl Fn(&Arc<Endpoint>) -> bool) -> Option<Arc<Endpoint>> {
        self.members.iter().find_map(|member| member.backend.endpoints.load().iter().find(|other| fits(other)).cloned())
    }

    /// The endpoint that the affinity asks for, among those that fit.
    fn preferred(&self, affinity: &Affinity, fits: impl Fn(&Arc<Endpoint>) -> bool) -> Option<Arc<Endpoint>> {
        match affinity {
            Affinity::None => None,
            Affinity::Endpoints(ids) => ids.iter().find_map(|id| self.find(|other| other.id == *id && fits(other))),
            Affinity::Key(key) => self.ring.as_ref()?.order(key).find_map(|place| {
                let endpoints = self.members.get(place).filter(|member| !member.is_draining)?.backend.endpoints.load();
                endpoints.iter().filter(|other| fits(other)).max_by_key(|other| other.id.score_for(key)).cloned()
            }),
        }
    }

    /// The next healthy endpoint that has not failed this request. If none is healthy, any that is left: a health
    /// check can be wrong, and trying costs little.
    fn pick(&self, affinity: &Affinity, failed: &[Arc<Endpoint>]) -> Option<Arc<Endpoint>> {
        let is_untried = |endpoint: &Arc<Endpoint>| !failed.iter().any(|other| Arc::ptr_eq(other, endpoint));
        let is_healthy = |endpoint: &Arc<Endpoint>| endpoint.is_healthy() && is_untried(endpoint);
        if let Some(preferred) = self.preferred(affinity, is_healthy) {
            return Some(preferred);
        }
        let count = self.members.len();
        // Each miss takes a turn too, so that a dead backend's share is spread over the rest.
        (0..count)
            .find_map(|_| self.at_turn(self.turn.fetch_add(1, Ordering::Relaxed), is_healthy))
            .or_else(|| (0..count).find_map(|turn| self.at_turn(turn, is_healthy)))
            .or_else(|| self.preferred(affinity, is_untried))
            .or_else(|| {
                // The misses above took a whole round of turns, so this one more moves the start on.
                let first = self.turn.fetch_add(1, Ordering::Relaxed);
                (0..count).find_map(|step| self.at_turn(first.wrapping_add(step), is_untried))
            })
    }

    /// The first endpoint that fits, of the backend whose turn this is, unless that drains. Its addresses take turns too.
    fn at_turn(&self, turn: usize, fits: impl Fn(&Arc<Endpoint>) -> bool) -> Option<Arc<Endpoint>> {
        let count = self.members.len();
        let member = self.members.get(turn.checked_rem(count)?).filter(|member| !member.is_draining)?;
        let endpoints = member.backend.endpoints.load();
        let (before, after) = endpoints.split_at((turn / count).checked_rem(endpoints.len())?);
        after.iter().chain(before).find(|endpoint| fits(endpoint)).cloned()
    }
}
