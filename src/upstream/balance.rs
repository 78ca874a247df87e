//! Choosing among a site's backends, and failing over from one that cannot be reached.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Instant;

use super::backend::Backend;
use super::connection::BackendConnection;
use super::endpoint::Endpoint;
use crate::capacity::descriptors::NoDescriptor;
use crate::net::error::NetworkError;

/// A site's backends, used in turn.
pub(crate) struct RoundRobin {
    pub(crate) backends: Vec<Arc<Backend>>,
    /// The name of the site. Sites may share backends, but no Windows login.
    pub(super) owner: Arc<str>,
    turn: AtomicUsize,
}

/// No backend could be reached.
#[derive(Debug, thiserror::Error)]
pub(crate) enum ConnectError {
    #[error("No backend's name resolves. Check `backend`, and this machine's DNS.")]
    Unresolved,
    #[error("{}", NoDescriptor)]
    OutOfDescriptors,
    /// The last one that was tried.
    #[error("Backend {label} cannot be reached: {source}.")]
    Unreachable { label: String, source: NetworkError },
}

/// Whether a request may take a connection that others have used.
#[derive(Clone, Copy)]
pub(crate) enum Reuse {
    /// From the pool, if one there is still fresh at this moment.
    Pooled(Instant),
    Never,
}

impl RoundRobin {
    pub(super) fn new(owner: &str, backends: Vec<Arc<Backend>>) -> Self {
        Self { backends, owner: owner.into(), turn: AtomicUsize::new(0) }
    }

    /// A connection to the backend whose turn it is. One that cannot be reached is marked down, and the next is tried:
    /// nothing has been sent, so that is safe for any request.
    pub(crate) async fn connect(&self, reuse: Reuse) -> Result<BackendConnection, ConnectError> {
        let mut failed = Vec::new();
        let mut error = ConnectError::Unresolved;
        while let Some(endpoint) = self.pick(&failed) {
            if let Reuse::Pooled(now) = reuse
                && let Some(stream) = endpoint.pool.take(now)
            {
                return Ok(BackendConnection { stream, endpoint, is_from_pool: true });
            }
            // Boxed, so that the usual request carries no room for a handshake.
            match Box::pin(endpoint.connect()).await {
                Ok(stream) => return Ok(BackendConnection { stream, endpoint, is_from_pool: false }),
                Err(NetworkError::OutOfDescriptors) => return Err(ConnectError::OutOfDescriptors),
                Err(source) => {
                    endpoint.report(Err(source.into()));
                    error = ConnectError::Unreachable { label: endpoint.label.clone(), source };
                    failed.push(endpoint);
                }
            }
        }
        Err(error)
    }

    /// Whether the endpoint is one of these backends'.
    pub(super) fn has(&self, endpoint: &Arc<Endpoint>) -> bool {
        self.backends.iter().any(|backend| backend.endpoints.load().iter().any(|other| Arc::ptr_eq(other, endpoint)))
    }

    /// The next healthy endpoint that has not failed this request. If none is healthy, any that is left: a health
    /// check can be wrong, and trying costs little.
    fn pick(&self, failed: &[Arc<Endpoint>]) -> Option<Arc<Endpoint>> {
        let is_untried = |endpoint: &Arc<Endpoint>| !failed.iter().any(|other| Arc::ptr_eq(other, endpoint));
        let is_healthy = |endpoint: &Arc<Endpoint>| endpoint.is_healthy() && is_untried(endpoint);
        let count = self.backends.len();
        // Each miss takes a turn too, so that a dead backend's share is spread over the rest.
        (0..count)
            .find_map(|_| self.at_turn(self.turn.fetch_add(1, Ordering::Relaxed), is_healthy))
            .or_else(|| (0..count).find_map(|turn| self.at_turn(turn, is_healthy)))
            .or_else(|| (0..count).find_map(|turn| self.at_turn(turn, is_untried)))
    }

    /// The first endpoint that fits, of the backend whose turn this is. Its addresses take turns too.
    fn at_turn(&self, turn: usize, fits: impl Fn(&Arc<Endpoint>) -> bool) -> Option<Arc<Endpoint>> {
        let count = self.backends.len();
        let endpoints = self.backends.get(turn.checked_rem(count)?)?.endpoints.load();
        let (before, after) = endpoints.split_at((turn / count).checked_rem(endpoints.len())?);
        after.iter().chain(before).find(|endpoint| fits(endpoint)).cloned()
    }
}
