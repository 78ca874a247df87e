//! One site of a running gateway.

use std::sync::Arc;

use super::settings::SiteSettings;
use crate::signing::signer::Signer;
use crate::telemetry::metrics::SiteMetrics;
use crate::upstream::balance::RoundRobin;
use crate::upstream::registry::BackendRegistry;
use crate::validator::policy::rules::{SiteId, SiteRules};

/// A site's rules, with its backends, its signer and its metrics.
pub(crate) struct Site {
    pub(crate) id: SiteId,
    pub(crate) rules: Arc<SiteRules>,
    pub(crate) backends: RoundRobin,
    pub(crate) signer: Option<Arc<Signer>>,
    pub(crate) metrics: SiteMetrics,
}

impl Site {
    pub(super) fn start(id: SiteId, settings: &SiteSettings, backends: &mut BackendRegistry) -> Self {
        Self {
            id,
            rules: settings.rules.clone(),
            backends: backends.round_robin(&settings.backends),
            signer: settings.signer.clone(),
            metrics: SiteMetrics::new(&settings.rules.label),
        }
    }
}
