//! What the configuration says about backends.

use std::time::Duration;

use crate::net::address::Address;
use crate::net::thumbprints::CertificateDigest;
use crate::net::tls::{KeyWithChain, TrustRoots};

/// One backend's settings. Sites with equal ones share their health checks and their idle connections.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) struct BackendSettings {
    pub(crate) address: Address,
    /// For SNI and verification. By default, the host in the address.
    pub(crate) name: Option<String>,
    pub(crate) authorities: TrustRoots,
    /// The very certificates to accept, in place of `authorities`.
    pub(crate) thumbprints: Option<Vec<CertificateDigest>>,
    /// Our TLS client certificate.
    pub(crate) identity: Option<KeyWithChain>,
}

/// How a backend's health is checked.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) struct HealthSettings {
    pub(crate) path: String,
    /// The statuses of a healthy backend. Without a list, any but 503 shows life: SharePoint answers 401.
    pub(crate) statuses: Option<Vec<u16>>,
    pub(crate) interval: Duration,
}

impl Default for HealthSettings {
    fn default() -> Self {
        Self { path: "/".into(), statuses: None, interval: Duration::from_secs(5) }
    }
}

impl HealthSettings {
    pub(super) fn is_healthy(&self, status: u16) -> bool {
        self.statuses.as_ref().map_or(status != 503, |statuses| statuses.contains(&status))
    }
}

/// What a site's pools have in common.
#[derive(Default)]
pub(crate) struct PoolSettings {
    /// The site's own `[site.health]`.
    pub(crate) health: Option<HealthSettings>,
    /// IIS picks its site by `Host`, so a health check names this one, or else the backend's own address.
    pub(crate) health_host: Option<String>,
    /// The backends that get no new clients.
    pub(crate) draining: Vec<Address>,
    /// Whether requests come with a key that picks their backend.
    pub(crate) is_hashed: bool,
}
