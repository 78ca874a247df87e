//! What the admin listener reports on. It reads the other roles' state, and changes none of it.

use std::sync::{Arc, Mutex};

use arc_swap::{ArcSwap, ArcSwapOption};

use super::config::AdminSettings;
use super::replicas::Replicas;
use crate::broker::state::BrokerState;
use crate::gateway::state::GatewayState;
use crate::listener::state::ListenerState;
use crate::outbound::state::OutboundState;
use crate::store::blocks::held::HeldBlocks;
use crate::system::{clock, lock};

/// The admin listener's view of the process.
pub(crate) struct AdminState {
    settings: ArcSwap<AdminSettings>,
    pub(super) listeners: Arc<ListenerState>,
    pub(super) gateway: Arc<GatewayState>,
    pub(super) outbound: Arc<OutboundState>,
    pub(super) broker: Arc<ArcSwapOption<BrokerState>>,
    pub(crate) replicas: Replicas,
    pub(super) blocks: Arc<HeldBlocks>,
    /// It started with a store. A reload that adds one does not take a serving replica out of service.
    needs_store: bool,
    /// In Unix seconds.
    pub(super) started: i64,
    last_reload: Mutex<LastReload>,
}

/// How the last reload went.
#[derive(Clone, Default)]
pub(crate) struct LastReload {
    pub(crate) time: Option<i64>,
    pub(crate) error: Option<String>,
    /// Settings that changed on disk and need a restart.
    pub(crate) needs_restart: Vec<String>,
}

/// Why `/readyz` fails.
#[derive(Clone, Copy, Debug, thiserror::Error)]
pub(super) enum NotReady {
    #[error("draining")]
    Draining,
    #[error("fetching keys")]
    FetchingKeys,
    #[error("no issuer has keys")]
    NoKeys,
    #[error("waiting for the store's blocks")]
    NoBlocks,
}

impl AdminState {
    pub(crate) fn new(
        settings: AdminSettings,
        listeners: Arc<ListenerState>,
        gateway: Arc<GatewayState>,
        outbound: Arc<OutboundState>,
        broker: Arc<ArcSwapOption<BrokerState>>,
        replicas: Replicas,
        blocks: Arc<HeldBlocks>,
    ) -> Self {
        let settings = ArcSwap::from_pointee(settings);
        Self {
            needs_store: replicas.store.is_configured(),
            settings,
            listeners,
            gateway,
            outbound,
            broker,
            replicas,
            blocks,
            started: clock::now(),
            last_reload: Mutex::default(),
        }
    }

    /// The settings in force.
    pub(super) fn settings(&self) -> Arc<AdminSettings> {
        self.settings.load_full()
    }

    /// Applies reloaded settings.
    pub(crate) fn install(&self, settings: AdminSettings) {
        self.settings.store(Arc::new(settings));
    }

    /// Notes the outcome of a reload, for the status and the metrics.
    pub(crate) fn report_reload(&self, error: Option<String>, needs_restart: Vec<String>) {
        let metrics = &self.listeners.telemetry.metrics;
        metrics.reloads.with_label_values(&[if error.is_none() { "success" } else { "failure" }]).inc();
        metrics.last_reload_ok.set(error.is_none().into());
        *lock(&self.last_reload) = LastReload { time: Some(clock::now()), error, needs_restart };
    }

    pub(crate) fn last_reload(&self) -> LastReload {
        lock(&self.last_reload).clone()
    }

    /// Whether a load balancer should send requests here.
    /// One dead key source must not take every replica out of service, so one issuer with keys is enough.
    pub(super) fn readiness(&self) -> Result<(), NotReady> {
        let snapshot = self.gateway.snapshot();
        let issuers = snapshot.gate.trust().issuers();
        let mut sources = snapshot.resources.key_sources.iter().flatten().map(|source| source.status());
        let is_starting = self.last_reload().time.is_none();
        if self.listeners.is_draining() {
            Err(NotReady::Draining)
        } else if is_starting && sources.any(|status| !status.tried && status.published.is_none()) {
            Err(NotReady::FetchingKeys)
        } else if self.needs_store && self.replicas.store.is_configured() && !self.blocks.was_store_read() {
            Err(NotReady::NoBlocks)
        } else if !issuers.is_empty() && issuers.iter().all(|issuer| issuer.keys.is_empty()) {
            Err(NotReady::NoKeys)
        } else {
            Ok(())
        }
    }
}
