//! Name resolution and health checks, off the request path.

use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use pingora::connectors::TransportConnector;
use pingora::http::RequestHeader;
use pingora::protocols::http::v1::client::HttpSession;
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};

use super::backend::{Backend, Endpoint};
use crate::net::address::Address;
use crate::net::error::of_pingora;

const WHILE_UP: Duration = Duration::from_secs(5);
const WHILE_DOWN: Duration = Duration::from_secs(1);
/// SharePoint's first answer after a recycle is slow.
const PATIENCE: Duration = Duration::from_secs(10);

/// Looks a backend's name up. A failed lookup keeps the addresses that are known.
pub(crate) async fn resolve(backend: &Backend) {
    let Address::Tcp { host, port, .. } = &backend.settings.address else { return };
    match timeout(PATIENCE, tokio::net::lookup_host((host.as_str(), *port))).await {
        Ok(Ok(found)) => {
            let mut sockets: Vec<_> = found.collect();
            sockets.sort();
            sockets.dedup();
            backend.set_sockets(sockets);
        }
        _ => tracing::debug!("the name of backend {} does not resolve", backend.settings.address),
    }
}

pub(crate) struct HealthChecker(Arc<TransportConnector>);

impl Default for HealthChecker {
    fn default() -> Self {
        Self(Arc::new(TransportConnector::new(None)))
    }
}

impl HealthChecker {
    /// Runs for as long as a configuration holds the backend.
    pub(crate) fn watch(&self, backend: &Arc<Backend>) -> impl Future<Output = ()> + use<> {
        watch(Arc::downgrade(backend), self.0.clone())
    }
}

async fn watch(backend: Weak<Backend>, connector: Arc<TransportConnector>) {
    let mut checked: Option<Instant> = None;
    while let Some(backend) = backend.upgrade() {
        let targets = backend.targets();
        targets.iter().for_each(|target| target.idle.close_the_stale());
        let all_up = !targets.is_empty() && targets.iter().all(|target| target.is_healthy());
        let is_due = checked.is_none_or(|last| last.elapsed() >= WHILE_UP);
        if is_due {
            checked = Some(Instant::now());
        }
        if is_due || !all_up {
            resolve(&backend).await;
            let mut checks = JoinSet::new();
            for target in backend.targets().iter().filter(|target| is_due || !target.is_healthy()) {
                let (connector, target) = (connector.clone(), target.clone());
                let Some(host) = backend.settings.health_host.clone() else {
                    // Unchecked, it gets another chance with the next request.
                    target.report(Ok(()));
                    continue;
                };
                checks.spawn(async move {
                    let outcome = timeout(PATIENCE, check(&connector, &target, &host)).await;
                    target.report(outcome.unwrap_or(Err("it did not answer in time")));
                });
            }
            checks.join_all().await;
        }
        drop(backend);
        sleep(WHILE_DOWN).await;
    }
}

/// Any answer but a 503 shows life: SharePoint answers an anonymous request with 401.
async fn check(connector: &TransportConnector, target: &Endpoint, host: &str) -> Result<(), &'static str> {
    let ask = async {
        let mut session = HttpSession::new(connector.new_stream(target.peer()).await?);
        let mut request = RequestHeader::build("GET", b"/", None)?;
        request.insert_header("Host", host)?;
        request.insert_header("User-Agent", "realmgate-health-check")?;
        request.insert_header("Connection", "close")?;
        session.write_request_header(Box::new(request)).await?;
        session.read_response().await?;
        Ok::<_, Box<pingora::Error>>(session.get_status().map(|status| status.as_u16()))
    };
    match ask.await {
        Ok(Some(503)) => Err("it answers 503"),
        Ok(_) => Ok(()),
        Err(error) => Err(of_pingora(&error)),
    }
}
