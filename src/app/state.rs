//! The state of every role, and how one load of the configuration reaches them all.

use std::path::PathBuf;
use std::sync::{Arc, Mutex};

use arc_swap::ArcSwapOption;
use tokio::runtime::Handle;

use super::config::Config;
use crate::admin::replicas::Replicas;
use crate::admin::state::AdminState;
use crate::broker::state::BrokerState;
use crate::gateway::state::GatewayState;
use crate::listener::state::ListenerState;
use crate::outbound::state::OutboundState;
use crate::proxy::admission::RequestLimit;
use crate::store::blocks::held::HeldBlocks;
use crate::store::shared::SharedStore;
use crate::system::lock;
use crate::telemetry::Telemetry;
use crate::token_service::settings::TokenService;
use crate::upstream::registry::BackendRegistry;

/// Each role's state, as its listeners share it.
pub(crate) struct AppState {
    pub(crate) telemetry: Arc<Telemetry>,
    pub(super) listeners: Arc<ListenerState>,
    pub(super) gateway: Arc<GatewayState>,
    pub(super) outbound: Arc<OutboundState>,
    pub(super) token_service: Arc<ArcSwapOption<TokenService>>,
    pub(super) broker: Arc<ArcSwapOption<BrokerState>>,
    pub(super) admin: Arc<AdminState>,
    pub(super) store: Arc<SharedStore>,
    pub(super) blocks: Arc<HeldBlocks>,
    backends: Mutex<BackendRegistry>,
}

impl AppState {
    /// Health checks run on `background`. Call it from outside any runtime.
    pub(super) fn start(
        config: Config,
        telemetry: Telemetry,
        store: SharedStore,
        state_dir: Option<PathBuf>,
        background: Handle,
    ) -> Self {
        let telemetry = Arc::new(telemetry);
        let store = Arc::new(store);
        let blocks = Arc::<HeldBlocks>::default();
        store.install(config.store);
        telemetry.tracer.install(config.traces);
        telemetry.metrics.apps.install(config.counted_apps);
        let listeners = Arc::new(ListenerState::new(config.listeners, telemetry.clone()));
        let mut backends = BackendRegistry::new(background, &listeners.descriptors);
        let requests = RequestLimit::default();
        let gateway = GatewayState::start(
            config.gateway,
            &mut backends,
            requests.clone(),
            telemetry.clone(),
            store.clone(),
            state_dir,
        );
        let outbound = Arc::new(OutboundState::new(requests));
        outbound.install(config.outbounds, &mut backends);
        let broker = Arc::new(ArcSwapOption::from_pointee(config.broker.map(|broker| BrokerState::new(broker, None))));
        Self {
            admin: Arc::new(AdminState::new(
                config.admin,
                listeners.clone(),
                gateway.clone(),
                outbound.clone(),
                broker.clone(),
                Replicas::new(telemetry.audit.replica.clone(), store.clone()),
                blocks.clone(),
            )),
            token_service: Arc::new(ArcSwapOption::from_pointee(config.token_service)),
            broker,
            backends: Mutex::new(backends),
            telemetry,
            listeners,
            gateway,
            outbound,
            store,
            blocks,
        }
    }

    /// Applies a reloaded configuration to every role. A request keeps the settings that it began with.
    pub(super) fn install(&self, config: Config) {
        let mut backends = lock(&self.backends);

        self.store.install(config.store);
        self.telemetry.tracer.install(config.traces);
        self.telemetry.metrics.apps.install(config.counted_apps);
        self.listeners.install(config.listeners);
        self.token_service.store(config.token_service.map(Arc::new));
        let broker = config.broker.map(|broker| BrokerState::new(broker, self.broker.load().as_deref()));
        self.broker.store(broker.map(Arc::new));
        self.gateway.install(config.gateway, &mut backends);
        self.outbound.install(config.outbounds, &mut backends);
        // Last, so that the status shows the new file's hash only once all of it is in force.
        self.admin.install(config.admin);
    }
}
