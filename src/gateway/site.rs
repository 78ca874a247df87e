//! One site of a running gateway.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use foldhash::{HashMap, HashSet};

use super::settings::{SiteForwarding, SiteSettings};
use super::site_load::SiteLoad;
use crate::proxy::admission::RequestLimit;
use crate::signing::signer::Signer;
use crate::telemetry::metrics::SiteMetrics;
use crate::upstream::kerberos::tickets::Delegator;
use crate::upstream::pool::BackendPool;
use crate::upstream::registry::BackendRegistry;
use crate::validator::policy::rules::{Rules, SiteRules};

/// A site's rules, with its backends, its signer, its load and its metrics.
pub(crate) struct Site {
    pub(crate) rules: Arc<SiteRules>,
    /// It stays through reloads, also if the site's first host changes, and no other site ever has it.
    serial: u64,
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
        previous: Option<&Self>,
        requests: &RequestLimit,
        delegator: Option<Arc<Delegator>>,
        backends: &mut BackendRegistry,
    ) -> Self {
        static NEXT_SERIAL: AtomicU64 = AtomicU64::new(0);
        let serial = previous.map_or_else(|| NEXT_SERIAL.fetch_add(1, Ordering::Relaxed), |previous| previous.serial);
        let mut start = |name: &str, all: &[_]| backends.pool(name, all, Some(&settings.pool));
        Self {
            serial,
            load: SiteLoad::new(settings, previous.map(|previous| &previous.load), requests),
            delegator,
            rules: settings.rules.clone(),
            backends: start(&format!("site {serial}"), &settings.backends),
            route_backends: settings
                .route_backends
                .iter()
                .map(|(route, all)| start(&format!("site {serial} {route}"), all))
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

/// For each site of `new`, the index of the site of `old` that it continues: the one with the same first host, or else
/// one that had another of its hosts. No old site is continued twice.
pub(super) fn predecessors(new: &Rules, old: &Rules) -> Vec<Option<usize>> {
    let by_label: HashMap<_, _> = old.sites.iter().enumerate().map(|(index, site)| (&site.label, index)).collect();
    let mut found: Vec<_> = new.sites.iter().map(|site| by_label.get(&site.label).copied()).collect();
    let mut taken: HashSet<_> = found.iter().flatten().copied().collect();
    for host in old.hosts.examples() {
        if let Some((before, now)) = old.hosts.find(&host).zip(new.hosts.find(&host))
            && let Some(place @ None) = found.get_mut(now.site_index)
            && taken.insert(before.site_index)
        {
            *place = Some(before.site_index);
        }
    }
    found
}
