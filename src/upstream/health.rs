//! Health checks and name lookups, off the request path.

use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use tokio::sync::Semaphore;
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};

use super::backend::Backend;
use super::connection::BackendConnection;
use super::endpoint::{Endpoint, Unhealthy};
use crate::net::error::NetworkError;

const INTERVAL_WHILE_UP: Duration = Duration::from_secs(5);
const INTERVAL_WHILE_DOWN: Duration = Duration::from_secs(1);
/// SharePoint's first answer after a recycle is slow.
const CHECK_TIMEOUT: Duration = Duration::from_secs(10);

/// Between the first checks of two backends. Later ones keep that distance, so that they never all come at once.
const SPACING: Duration = Duration::from_millis(23);

/// Checks a backend for as long as a configuration holds it. `position` is its place among those that start together.
/// Each check needs one of the `permits`, so that hung backends cannot use up the descriptors.
pub(super) async fn watch(backend: Weak<Backend>, position: u32, permits: Arc<Semaphore>) {
    sleep(SPACING * (position % INTERVAL_WHILE_UP.div_duration_f32(SPACING) as u32)).await;
    let mut last_round: Option<Instant> = None;
    while let Some(backend) = backend.upgrade() {
        let endpoints = backend.endpoints.load_full();
        endpoints.iter().for_each(|endpoint| endpoint.pool.sweep());
        if last_round.is_none_or(|last| last.elapsed() >= INTERVAL_WHILE_UP) {
            last_round = Some(Instant::now());
            check_those(&backend, &permits, |_| true).await;
        } else if endpoints.is_empty() || endpoints.iter().any(|endpoint| !endpoint.is_healthy()) {
            check_those(&backend, &permits, |endpoint| !endpoint.is_healthy()).await;
        }
        drop((endpoints, backend));
        sleep(INTERVAL_WHILE_DOWN).await;
    }
}

/// Looks the name up, and checks the endpoints that are due, all at once.
async fn check_those(backend: &Backend, permits: &Arc<Semaphore>, is_due: impl Fn(&Endpoint) -> bool) {
    backend.resolve().await;
    let mut checks = JoinSet::new();
    for endpoint in backend.endpoints.load_full().iter().filter(|endpoint| is_due(endpoint)) {
        let Some(host) = backend.health_host.load_full() else {
            // Unchecked, it gets another chance with the next request.
            endpoint.report(Ok(()));
            continue;
        };
        let endpoint = Arc::clone(endpoint);
        let permits = permits.clone();
        checks.spawn(async move {
            let _permit = permits.acquire().await;
            let outcome = timeout(CHECK_TIMEOUT, check(&endpoint, &host)).await;
            endpoint.report(outcome.unwrap_or(Err(NetworkError::TimedOut.into())));
        });
    }
    checks.join_all().await;
}

/// Any answer but a 503 shows life: SharePoint answers an anonymous request with 401.
async fn check(endpoint: &Arc<Endpoint>, host: &str) -> Result<(), Unhealthy> {
    let connection =
        BackendConnection { stream: endpoint.connect().await?, endpoint: endpoint.clone(), is_from_pool: false };
    let head = connection.get(b"/", &[("Host", host), ("User-Agent", "realmgate-health-check")]).await;
    if head.map_err(|error| error.as_network_error())?.status == 503 { Err(Unhealthy::Unavailable) } else { Ok(()) }
}
