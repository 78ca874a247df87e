//! The backends that are in use, so that a reload keeps their health and their pooled connections.

use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;

use foldhash::{HashMap, HashSet};
use tokio::runtime::Handle;
use tokio::sync::Semaphore;
use tokio::task::JoinHandle;

use super::backend::Backend;
use super::connector::ConnectorFactory;
use super::health;
use super::pool::BackendPool;
use super::settings::{BackendSettings, HealthSettings, PoolSettings};
use crate::capacity::counter::Counter;
use crate::capacity::descriptors::{DescriptorBudget, IdleKind, IdleSockets};
use crate::net::address::Address;
use crate::system::lock;

/// How long a start or a reload waits for new backends' names. Later answers still arrive.
const RESOLVE_TIMEOUT: Duration = Duration::from_secs(2);
/// Health checks may hold this fraction of the descriptors at once.
const HEALTH_CHECK_FRACTION: usize = 16;

/// What makes two backends one.
#[derive(Clone, PartialEq, Eq, Hash)]
struct BackendIdentity {
    settings: BackendSettings,
    is_checked: bool,
    /// A site with a `[site.health]` of its own shares no check that names another host.
    own_check: Option<(HealthSettings, Option<String>)>,
}

/// Every running backend. It stops when the last site or outbound listener that has it is gone.
#[derive(Default)]
struct RunningBackends(Mutex<HashMap<BackendIdentity, Weak<Backend>>>);

impl IdleSockets for RunningBackends {
    fn close_some(&self, kind: IdleKind) -> bool {
        if kind != IdleKind::Pooled {
            return false;
        }
        let mut closed = 0;
        for backend in lock(&self.0).values().filter_map(Weak::upgrade) {
            closed += backend.endpoints.load().iter().map(|endpoint| endpoint.pool.close_older_half()).sum::<usize>();
        }
        closed > 0
    }
}

/// Hands out one running backend for each distinct set of settings.
pub(crate) struct BackendRegistry {
    /// Where health checks and lookups run.
    background: Handle,
    connectors: ConnectorFactory,
    running: Arc<RunningBackends>,
    health_permits: Arc<Semaphore>,
    /// By server, so that a count holds whichever settings its requests began under.
    in_flight: HashMap<Address, Counter>,
    /// The backends that this load of the configuration has asked for so far, and the lookups that it began.
    in_this_load: HashSet<BackendIdentity>,
    lookups: Vec<JoinHandle<()>>,
}

impl BackendRegistry {
    pub(crate) fn new(background: Handle, descriptors: &Arc<DescriptorBudget>) -> Self {
        let running = Arc::new(RunningBackends::default());
        descriptors.add_holder(&running);
        Self {
            background,
            connectors: ConnectorFactory::new(descriptors.clone()),
            running,
            health_permits: Arc::new(Semaphore::new(descriptors.budget().div_ceil(HEALTH_CHECK_FRACTION))),
            in_flight: HashMap::default(),
            in_this_load: HashSet::default(),
            lookups: Vec::new(),
        }
    }

    /// Where work runs that no request waits in line for.
    pub(crate) fn background(&self) -> &Handle {
        &self.background
    }

    /// The pool named `owner`. Those of its backends that are not running yet are started.
    /// Without `settings`, they get no health checks.
    pub(crate) fn pool(
        &mut self,
        owner: &str,
        all: &[BackendSettings],
        settings: Option<&PoolSettings>,
    ) -> BackendPool {
        let backends = all.iter().map(|backend| self.backend(backend, settings)).collect();
        BackendPool::new(owner, backends, settings.unwrap_or(&PoolSettings::default()))
    }

    /// Waits a bounded time for the names of the backends that were just started. Call it from outside any runtime.
    pub(crate) fn finish_load(&mut self) {
        let mut running = lock(&self.running.0);
        running.retain(|_, backend| backend.strong_count() > 0);
        let addresses: HashSet<_> = running.keys().map(|key| &key.settings.address).collect();
        self.in_flight.retain(|address, _| addresses.contains(address));
        drop(running);
        self.in_this_load.clear();
        let lookups = std::mem::take(&mut self.lookups);
        let all = async {
            for lookup in lookups {
                // A failed lookup is tried again in the background.
                let _ = lookup.await;
            }
        };
        let _ = self.background.block_on(async { tokio::time::timeout(RESOLVE_TIMEOUT, all).await });
    }

    fn backend(&mut self, settings: &BackendSettings, pool: Option<&PoolSettings>) -> Arc<Backend> {
        let health_host = pool.map(|pool| pool.health_host.clone().unwrap_or_else(|| settings.address.authority()));
        let health = pool.and_then(|pool| pool.health.clone());
        let key = BackendIdentity {
            settings: settings.clone(),
            is_checked: pool.is_some(),
            own_check: health.clone().map(|health| (health, health_host.clone())),
        };
        let known = lock(&self.running.0).get(&key).and_then(Weak::upgrade);
        let is_new = known.is_none();
        let backend = known.unwrap_or_else(|| {
            let in_flight = self.in_flight.entry(settings.address.clone()).or_default().clone();
            let connector = self.connectors.connector(settings);
            Arc::new(Backend::new(settings.clone(), health.unwrap_or_default(), connector, in_flight))
        });
        let position = self.in_this_load.len();
        // Of the sites that share a backend, the first in the file names it in its checks.
        if self.in_this_load.insert(key.clone()) {
            backend.health_host.store(health_host.map(Arc::new));
        }
        if is_new {
            self.start(&backend, u32::try_from(position).unwrap_or(0));
            lock(&self.running.0).insert(key, Arc::downgrade(&backend));
        }
        backend
    }

    fn start(&mut self, backend: &Arc<Backend>, position: u32) {
        if backend.endpoints.load().is_empty() {
            let unresolved = backend.clone();
            self.lookups.push(self.background.spawn(async move { unresolved.resolve().await }));
        }
        self.background.spawn(health::watch(Arc::downgrade(backend), position, self.health_permits.clone()));
    }
}
