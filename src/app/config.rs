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

pub struct Setup {
    pub rules: Arc<Rules>,
    pub issuers: Vec<IssuerSetup>,
    /// App ids with their rates, in the order of the apps' budget numbers.
    pub rates: Vec<(String, Rate)>,
    /// Those of the sites in their order, and then the outbound targets.
    pub backends: Vec<Vec<BackendSettings>>,
    pub tls: ServerTls,
    pub limits: Limits,
    pub admin_secret: Option<Secret>,
    pub forward_auth: Option<Style>,
    pub roles: Roles,
    /// The SHA-256 of the configuration file, as `sha256sum` prints it.
    pub hash: String,
}

pub struct IssuerSetup {
    pub rules: Arc<IssuerRules>,
    /// From files.
    pub keys: Vec<Arc<TrustedKey>>,
    pub source: Option<SourceSettings>,
}

/// The limits on connections. Those on sizes belong to the gate.
#[derive(Clone, Copy)]
pub struct Limits {
    pub connections: usize,
    pub header_timeout: Duration,
    pub backend_timeout: Duration,
    pub idle_timeout: Duration,
    pub drain_timeout: Duration,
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
pub enum Style {
    Traefik,
    Nginx,
    Envoy,
}
