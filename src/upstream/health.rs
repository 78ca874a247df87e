//! Health checks and name lookups, off the request path.

use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use tokio::sync::Semaphore;
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};

use super::backend::Backend;
use super::connection::BackendConnection;
use super::endpoint::{Endpoint, Unhealthy};
use super::settings::HealthSettings;
use crate::net::error::NetworkError;

const INTERVAL_WHILE_DOWN: Duration = Duration::from_secs(1);
/// SharePoint's first answer after a recycle is slow.
const CHECK_TIMEOUT: Duration = Duration::from_secs(10);

/// Between the first checks of two backends. Later ones keep that distance, so that they never all come at once.
const SPACING: Duration = Duration::from_millis(23);
/// After so many, the first checks begin at the start of the usual interval again.
const SPACED_BACKENDS: u32 = 217;

/// Checks a backend for as long as a configuration holds it. `position` is its place among those that start together.
/// Each check needs one of the `permits`, so that hung backends cannot use up the descriptors.
pub(super) async fn watch(backend: Weak<Backend>, position: u32, permits: Arc<Semaphore>) {
    sleep(SPACING * (position % SPACED_BACKENDS)).await;
    let mut last_round: Option<Instant> = None;
    while let Some(backend) = backend.upgrade() {
        let endpoints = backend.endpoints.load_full();
        endpoints.iter().for_each(|endpoint| endpoint.pool.sweep());
        if last_round.is_none_or(|last| last.elapsed() >= backend.health.interval) {
            last_round = Some(Instant::now());
            check_those(&backend, &permits, |_| true).await;
        } else if endpoints.is_empty() || endpoints.iter().any(|endpoint| !endpoint.is_healthy()) {
            check_those(&backend, &permits, |endpoint| !endpoint.is_healthy()).await;
        }
        let pause = INTERVAL_WHILE_DOWN.min(backend.health.interval);
        drop((endpoints, backend));
        sleep(pause).await;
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
        let settings = backend.health.clone();
        checks.spawn(async move {
            let _permit = permits.acquire().await;
            let outcome = timeout(CHECK_TIMEOUT, check(&endpoint, &host, &settings)).await;
            endpoint.report(outcome.unwrap_or(Err(NetworkError::TimedOut.into())));
        });
    }
    checks.join_all().await;
}

async fn check(endpoint: &Arc<Endpoint>, host: &str, settings: &HealthSettings) -> Result<(), Unhealthy> {
    let connection = BackendConnection::new(endpoint.connect().await?, endpoint.clone());
    let head =
        connection.get(settings.path.as_bytes(), &[("Host", host), ("User-Agent", "realmgate-health-check")]).await;
    let status = head.map_err(|error| error.as_network_error())?.status;
    if settings.is_healthy(status) { Ok(()) } else { Err(Unhealthy::Status(status)) }
}
