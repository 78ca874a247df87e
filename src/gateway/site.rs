//! One site of a running gateway.

use std::sync::Arc;

use super::settings::{SiteForwarding, SiteSettings};
use super::site_load::SiteLoad;
use crate::signing::signer::Signer;
use crate::telemetry::metrics::SiteMetrics;
use crate::upstream::kerberos::tickets::Delegator;
use crate::upstream::pool::BackendPool;
use crate::upstream::registry::BackendRegistry;
use crate::validator::policy::rules::SiteRules;

/// A site's rules, with its backends, its signer, its load and its metrics.
pub(crate) struct Site {
    pub(crate) rules: Arc<SiteRules>,
    backends: BackendPool,
    route_backends: Vec<BackendPool>,
    pub(super) forwarding: SiteForwarding,
    pub(crate) signer: Option<Arc<Signer>>,
    /// Present if it signs in by Kerberos.
    pub(super) delegator: Option<Arc<Delegator>>,
    pub(crate) metrics: SiteMetrics,
    pub(super) load: SiteLoad,
}

impl Site {
    pub(super) fn start(
        settings: &SiteSettings,
        load: SiteLoad,
        delegator: Option<Arc<Delegator>>,
        backends: &mut BackendRegistry,
    ) -> Self {
        let label = &settings.rules.label;
        let mut start = |name: &str, all: &[_]| backends.pool(name, all, Some(&settings.pool));
        Self {
            load,
            delegator,
            rules: settings.rules.clone(),
            backends: start(label, &settings.backends),
            route_backends: settings
                .route_backends
                .iter()
                .map(|(route, all)| start(&format!("{label} {route}"), all))
                .collect(),
            forwarding: settings.forwarding.clone(),
            signer: settings.signer.clone(),
            metrics: SiteMetrics::new(&settings.rules.label),
        }
    }

    /// A route's own pool by its place, or else the site's.
    pub(super) fn pool(&self, of_route: Option<usize>) -> Option<&BackendPool> {
        of_route.map_or(Some(&self.backends), |index| self.route_backends.get(index))
    }

    /// The site's own pool, and those of its routes.
    pub(crate) fn pools(&self) -> impl Iterator<Item = &BackendPool> {
        std::iter::once(&self.backends).chain(&self.route_backends)
    }
}
