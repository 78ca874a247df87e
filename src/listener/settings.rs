//! The settings that every listener applies, whichever role it serves.

use std::sync::Arc;
use std::time::Duration;

use crate::net::tls::ServerTls;
use crate::validator::policy::rules::Rules;

/// What one load of the configuration says about listeners.
pub(crate) struct ListenerSettings {
    pub(crate) limits: Limits,
    pub(crate) tls: Arc<ServerTls>,
    /// On the gateway's listeners, a trusted proxy begins with a PROXY header.
    pub(crate) proxy_protocol: bool,
    /// For the rules that hold in every role: size limits, trusted proxies and blocks.
    pub(crate) rules: Arc<Rules>,
}

/// The limits of `[limits]` on connections, load and time. Those on sizes belong to the validator.
#[derive(Clone, Copy)]
pub(crate) struct Limits {
    pub(crate) connections: usize,
    /// For one address that is no trusted proxy.
    pub(crate) connections_per_client: Option<usize>,
    /// Those that are being forwarded, or wait for that.
    pub(crate) requests: usize,
    /// The bytes that all connections without a verified caller may hold together.
    pub(crate) anonymous_memory: usize,
    pub(crate) header_timeout: Duration,
    pub(crate) backend_timeout: Duration,
    pub(crate) idle_timeout: Duration,
    pub(crate) drain_timeout: Duration,
}

impl Limits {
    /// How long a client may pause inside a request: as long as a backend, and never less than a minute.
    pub(crate) fn client_timeout(&self) -> Duration {
        self.backend_timeout.max(Duration::from_secs(60))
    }
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            connections: 10_000,
            connections_per_client: None,
            requests: 10_000,
            // With what the allocator keeps back and all else, the process stays under 256 MiB.
            anonymous_memory: 96 << 20,
            header_timeout: Duration::from_secs(10),
            backend_timeout: Duration::from_secs(300),
            // Above the 60 s of common load balancers, which should be the ones to close.
            idle_timeout: Duration::from_secs(75),
            // Inside the 30 s that Kubernetes waits.
            drain_timeout: Duration::from_secs(25),
        }
    }
}
