//! What all listeners share while the process runs.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use arc_swap::ArcSwap;

use super::http1_fallback::Http1Clients;
use super::settings::{Limits, ListenerSettings};
use crate::capacity::connection_table::ConnectionTable;
use crate::capacity::descriptors::DescriptorBudget;
use crate::capacity::per_client::ClientCounts;
use crate::telemetry::Telemetry;
use crate::telemetry::metrics::{NONE, SiteMetrics};
use crate::validator::policy::block::BlockLists;
use crate::validator::request::limits::SizeLimits;

/// The listeners' settings in force, their budgets, and where their requests are recorded.
pub(crate) struct ListenerState {
    settings: ArcSwap<ListenerSettings>,
    /// Those of `realmgate block add`.
    pub(crate) added_blocks: ArcSwap<BlockLists>,
    pub(crate) telemetry: Arc<Telemetry>,
    /// For requests that belong to no site.
    pub(super) no_site: SiteMetrics,
    pub(crate) connections: Arc<ConnectionTable>,
    pub(crate) descriptors: Arc<DescriptorBudget>,
    pub(super) clients: ClientCounts,
    pub(super) http1_clients: Http1Clients,
    is_draining: AtomicBool,
}

impl ListenerState {
    pub(crate) fn new(settings: ListenerSettings, telemetry: Arc<Telemetry>) -> Self {
        let connections = Arc::new(ConnectionTable::default());
        connections.set_memory_limit(settings.limits.anonymous_memory);
        let descriptors = Arc::new(DescriptorBudget::new());
        descriptors.add_holder(&connections);
        Self {
            connections,
            descriptors,
            clients: ClientCounts::default(),
            http1_clients: Http1Clients::new(),
            settings: ArcSwap::from_pointee(settings),
            added_blocks: ArcSwap::default(),
            telemetry,
            no_site: SiteMetrics::new(NONE),
            is_draining: AtomicBool::new(false),
        }
    }

    /// The settings in force.
    pub(crate) fn settings(&self) -> Arc<ListenerSettings> {
        self.settings.load_full()
    }

    /// The limits in force.
    pub(super) fn limits(&self) -> (Limits, SizeLimits) {
        let settings = self.settings.load();
        (settings.limits, settings.rules.sizes)
    }

    /// Applies reloaded settings to the requests that begin from now on.
    pub(crate) fn install(&self, settings: ListenerSettings) {
        self.connections.set_memory_limit(settings.limits.anonymous_memory);
        self.settings.store(Arc::new(settings));
    }

    /// Notes that the process is stopping.
    pub(crate) fn start_draining(&self) {
        self.is_draining.store(true, Ordering::Relaxed);
    }

    pub(crate) fn is_draining(&self) -> bool {
        self.is_draining.load(Ordering::Relaxed)
    }
}
