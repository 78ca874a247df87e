//! One site of a running gateway.

use std::sync::Arc;

use super::settings::SiteSettings;
use super::site_load::SiteLoad;
use crate::signing::signer::Signer;
use crate::telemetry::metrics::SiteMetrics;
use crate::upstream::balance::RoundRobin;
use crate::upstream::registry::{BackendRegistry, HealthChecks};
use crate::validator::policy::rules::SiteRules;

/// A site's rules, with its backends, its signer, its load and its metrics.
pub(crate) struct Site {
    pub(crate) rules: Arc<SiteRules>,
    pub(crate) backends: RoundRobin,
    pub(crate) signer: Option<Arc<Signer>>,
    pub(crate) metrics: SiteMetrics,
    pub(super) load: SiteLoad,
}

impl Site {
    pub(super) fn start(settings: &SiteSettings, load: SiteLoad, backends: &mut BackendRegistry) -> Self {
        let checks = HealthChecks::WithHost(settings.name.as_deref());
        Self {
            load,
            rules: settings.rules.clone(),
            backends: backends.round_robin(&settings.rules.label, &settings.backends, checks),
            signer: settings.signer.clone(),
            metrics: SiteMetrics::new(&settings.rules.label),
        }
    }
}
