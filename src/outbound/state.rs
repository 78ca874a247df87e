//! The running outbound listeners: their targets, and what they remember until the next reload.

use std::sync::Arc;

use arc_swap::{ArcSwap, ArcSwapOption};

use super::policy::TargetIdentity;
use super::settings::OutboundSettings;
use super::single_flight::SingleFlight;
use crate::net::address::Address;
use crate::signing::actor_tokens::ActorTokens;
use crate::telemetry::metrics::SiteMetrics;
use crate::upstream::balance::RoundRobin;
use crate::upstream::registry::BackendRegistry;

/// One `[[outbound]]` at work.
pub(crate) struct Outbound {
    pub(crate) settings: OutboundSettings,
    /// Its `site` in records and metrics.
    pub(super) label: String,
    pub(super) metrics: SiteMetrics,
    pub(super) backends: RoundRobin,
    /// What the target's challenge said.
    pub(super) target_identity: ArcSwapOption<TargetIdentity>,
    pub(super) tokens: ActorTokens,
    pub(super) discovering: SingleFlight,
    /// For requests to the token service.
    pub(super) fetching: SingleFlight,
}

/// Every `[[outbound]]` in force.
#[derive(Default)]
pub(crate) struct OutboundState(ArcSwap<Vec<Arc<Outbound>>>);

impl OutboundState {
    /// Applies settings to the calls that begin from now on.
    pub(crate) fn install(&self, all: Vec<OutboundSettings>, backends: &mut BackendRegistry) {
        let outbounds = all.into_iter().map(|settings| Arc::new(Outbound::start(settings, backends))).collect();
        backends.wait_for_lookups();
        self.0.store(Arc::new(outbounds));
    }

    /// All of them, in the order of the file.
    pub(crate) fn all(&self) -> Arc<Vec<Arc<Outbound>>> {
        self.0.load_full()
    }

    /// The entry for the listener that started at `index` with these addresses.
    /// A reload may reorder or split the entries, and a listener must never serve another's target.
    pub(super) fn find(&self, index: usize, listen: &[Address]) -> Option<Arc<Outbound>> {
        let all = self.0.load();
        if let Some(unmoved) = all.get(index).filter(|outbound| outbound.settings.listen == listen) {
            return Some(unmoved.clone());
        }
        let mut sharing =
            all.iter().filter(|outbound| outbound.settings.listen.iter().any(|address| listen.contains(address)));
        sharing.next().filter(|_| sharing.next().is_none()).cloned()
    }
}

impl Outbound {
    fn start(settings: OutboundSettings, backends: &mut BackendRegistry) -> Self {
        let label = format!("outbound:{}", settings.host);
        Self {
            metrics: SiteMetrics::new(&label),
            label,
            backends: backends.round_robin(std::slice::from_ref(&settings.backend)),
            settings,
            target_identity: ArcSwapOption::default(),
            tokens: ActorTokens::default(),
            discovering: SingleFlight::default(),
            fetching: SingleFlight::default(),
        }
    }
}
