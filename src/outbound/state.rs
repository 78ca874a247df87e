//! The running outbound listeners: their targets, and what they remember of them.

use std::sync::Arc;

use arc_swap::{ArcSwap, ArcSwapOption};

use super::policy::TargetIdentity;
use super::settings::OutboundSettings;
use super::single_flight::SingleFlight;
use crate::capacity::shares::Callers;
use crate::net::address::Address;
use crate::proxy::admission::{RequestLimit, RequestShare};
use crate::signing::actor_tokens::ActorTokens;
use crate::telemetry::metrics::SiteMetrics;
use crate::upstream::pool::BackendPool;
use crate::upstream::registry::BackendRegistry;

/// One `[[outbound]]` at work.
pub(crate) struct Outbound {
    pub(crate) settings: OutboundSettings,
    /// Its `site` in records and metrics.
    pub(super) label: String,
    /// The thumbprint of its signer's certificate, for records.
    pub(super) key_label: Option<String>,
    pub(super) metrics: SiteMetrics,
    pub(super) backends: BackendPool,
    pub(super) memory: Arc<OutboundMemory>,
}

/// What an `[[outbound]]` has learned and has in flight. A reload keeps it while the target and the app stay.
pub(super) struct OutboundMemory {
    pub(super) share: RequestShare,
    /// What the target's challenge said.
    pub(super) target_identity: ArcSwapOption<TargetIdentity>,
    pub(super) tokens: ActorTokens,
    pub(super) discovering: SingleFlight,
    /// For requests to the token service.
    pub(super) fetching: SingleFlight,
}

/// Every `[[outbound]]` in force.
pub(crate) struct OutboundState {
    current: ArcSwap<Vec<Arc<Outbound>>>,
    requests: RequestLimit,
}

impl OutboundState {
    /// With no entry so far.
    pub(crate) fn new(requests: RequestLimit) -> Self {
        Self { current: ArcSwap::default(), requests }
    }

    /// Applies settings to the calls that begin from now on.
    pub(crate) fn install(&self, all: Vec<OutboundSettings>, backends: &mut BackendRegistry) {
        let mut unclaimed = self.all().to_vec();
        let outbounds = all.into_iter().map(|settings| {
            let memory = match unclaimed.iter().position(|old| old.settings.calls_like(&settings)) {
                Some(index) => unclaimed.remove(index).memory.clone(),
                None => Arc::new(OutboundMemory::new(self.requests.new_share(Callers::Verified))),
            };
            Arc::new(Outbound::start(settings, memory, backends))
        });
        let outbounds = outbounds.collect();
        backends.finish_load();
        self.current.store(Arc::new(outbounds));
    }

    /// All of them, in the order of the file.
    pub(crate) fn all(&self) -> Arc<Vec<Arc<Outbound>>> {
        self.current.load_full()
    }

    /// The entry for the listener that started at `index` with these addresses.
    /// A reload may reorder or split the entries, and a listener must never serve another's target.
    pub(super) fn find(&self, index: usize, listen: &[Address]) -> Option<Arc<Outbound>> {
        let all = self.current.load();
        if let Some(unmoved) = all.get(index).filter(|outbound| outbound.settings.listen == listen) {
            return Some(unmoved.clone());
        }
        let mut sharing =
            all.iter().filter(|outbound| outbound.settings.listen.iter().any(|address| listen.contains(address)));
        sharing.next().filter(|_| sharing.next().is_none()).cloned()
    }
}

impl Outbound {
    fn start(settings: OutboundSettings, memory: Arc<OutboundMemory>, backends: &mut BackendRegistry) -> Self {
        let label = format!("outbound:{}", settings.host);
        // Someone else's server gets no traffic that a caller did not ask for.
        let backends = backends.pool(&label, std::slice::from_ref(&settings.backend), None);
        let key_label = settings.source.signer().map(|signer| signer.certificate.thumbprint.to_string());
        Self { metrics: SiteMetrics::new(&label), label, key_label, backends, settings, memory }
    }
}

impl OutboundMemory {
    fn new(share: RequestShare) -> Self {
        Self {
            share,
            target_identity: ArcSwapOption::default(),
            tokens: ActorTokens::default(),
            discovering: SingleFlight::default(),
            fetching: SingleFlight::default(),
        }
    }
}
