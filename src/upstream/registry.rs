//! The backends that are in use, so that a reload keeps their health and their pooled connections.

use std::sync::{Arc, Weak};
use std::time::Duration;

use foldhash::HashMap;
use tokio::runtime::Handle;
use tokio::task::JoinHandle;

use super::backend::Backend;
use super::balance::RoundRobin;
use super::connector::ConnectorFactory;
use super::health;
use super::settings::BackendSettings;

/// How long a start or a reload waits for new backends' names. Later answers still arrive.
const RESOLVE_TIMEOUT: Duration = Duration::from_secs(2);

/// Hands out one running backend for each distinct set of settings.
pub(crate) struct BackendRegistry {
    /// Where health checks and lookups run.
    background: Handle,
    connectors: ConnectorFactory,
    /// A backend stops when the last site or outbound listener that has it is gone.
    running: HashMap<BackendSettings, Weak<Backend>>,
    lookups: Vec<JoinHandle<()>>,
}

impl BackendRegistry {
    pub(crate) fn new(background: Handle) -> Self {
        Self { background, connectors: ConnectorFactory::default(), running: HashMap::default(), lookups: Vec::new() }
    }

    /// The backends with these settings. Those that are not running yet are started.
    pub(crate) fn round_robin(&mut self, all: &[BackendSettings]) -> RoundRobin {
        RoundRobin::new(all.iter().map(|settings| self.backend(settings)).collect())
    }

    /// Waits a bounded time for the names of the backends that were just started. Call it from outside any runtime.
    pub(crate) fn wait_for_lookups(&mut self) {
        self.running.retain(|_, backend| backend.strong_count() > 0);
        let lookups = std::mem::take(&mut self.lookups);
        let all = async {
            for lookup in lookups {
                // A failed lookup is tried again in the background.
                let _ = lookup.await;
            }
        };
        let _ = self.background.block_on(async { tokio::time::timeout(RESOLVE_TIMEOUT, all).await });
    }

    fn backend(&mut self, settings: &BackendSettings) -> Arc<Backend> {
        if let Some(backend) = self.running.get(settings).and_then(Weak::upgrade) {
            return backend;
        }
        let backend = Arc::new(Backend::new(settings.clone(), self.connectors.connector(settings)));
        if backend.endpoints.load().is_empty() {
            let unresolved = backend.clone();
            self.lookups.push(self.background.spawn(async move { unresolved.resolve().await }));
        }
        self.background.spawn(health::watch(Arc::downgrade(&backend)));
        self.running.insert(settings.clone(), Arc::downgrade(&backend));
        backend
    }
}
