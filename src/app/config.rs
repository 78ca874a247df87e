//! What one load of the configuration gives the running program. A reload replaces all of it.

use std::sync::Arc;
use std::time::Duration;

use crate::keys::remote_source::SourceSettings;
use crate::net::tls::ServerTls;
use crate::outbound::state::Roles;
use crate::store::rate_limit::Rate;
use crate::upstream::backend::BackendSettings;
use crate::validator::policy::rules::Rules;
use crate::validator::secret::Secret;
use crate::validator::token::trust::{IssuerRules, TrustedKey};

pub(crate) struct Config {
    pub(crate) rules: Arc<Rules>,
    pub(crate) issuers: Vec<IssuerSettings>,
    /// App ids with their rates, in the order of the apps' budget numbers.
    pub(crate) rates: Vec<(String, Rate)>,
    /// Those of the sites in their order, and then the outbound targets.
    pub(crate) backends: Vec<Vec<BackendSettings>>,
    pub(crate) tls: ServerTls,
    pub(crate) limits: Limits,
    pub(crate) admin_secret: Option<Secret>,
    pub(crate) forward_auth: Option<ForwardAuthStyle>,
    pub(crate) roles: Roles,
    /// The SHA-256 of the configuration file, as `sha256sum` prints it.
    pub(crate) hash: String,
}

pub(crate) struct IssuerSettings {
    pub(crate) rules: Arc<IssuerRules>,
    /// From files.
    pub(crate) keys: Vec<Arc<TrustedKey>>,
    pub(crate) source: Option<SourceSettings>,
}

/// The limits on connections. Those on sizes belong to the gate.
#[derive(Clone, Copy)]
pub(crate) struct Limits {
    pub(crate) connections: usize,
    pub(crate) header_timeout: Duration,
    pub(crate) backend_timeout: Duration,
    pub(crate) idle_timeout: Duration,
    pub(crate) drain_timeout: Duration,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            connections: 10_000,
            header_timeout: Duration::from_secs(10),
            backend_timeout: Duration::from_secs(300),
            // Above the 60 s of common load balancers, which should be the ones to close.
            idle_timeout: Duration::from_secs(75),
            // Inside the 30 s that Kubernetes waits.
            drain_timeout: Duration::from_secs(25),
        }
    }
}

/// How a proxy in front describes the request that it asks about.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum ForwardAuthStyle {
    Traefik,
    Nginx,
    Envoy,
}
