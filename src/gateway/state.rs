//! The gateway's snapshot in force, and how a new one replaces it: build everything, then swap.

use std::path::PathBuf;
use std::sync::{Arc, Mutex, Weak};

use arc_swap::ArcSwap;
use foldhash::HashMap;

use super::app_budgets::AppBudgets;
use super::settings::GatewaySettings;
use super::site::{Site, predecessors};
use super::snapshot::{GatewaySnapshot, Resources};
use crate::directory::lookup::AccountLookup;
use crate::keys::fetch::SourceSettings;
use crate::keys::remote_source::{Fetched, RemoteKeySource};
use crate::proxy::admission::RequestLimit;
use crate::store::shared::SharedStore;
use crate::system::lock;
use crate::telemetry::Telemetry;
use crate::upstream::kerberos::tickets::Delegator;
use crate::upstream::registry::BackendRegistry;
use crate::validator::policy::block::BlockLists;
use crate::validator::token::issuer_conflict::IssConflict;

/// The running gateway, shared by its listeners, the reloader and the threads that fetch keys.
pub(crate) struct GatewayState {
    current: ArcSwap<GatewaySnapshot>,
    builder: ResourceBuilder,
    added_blocks: ArcSwap<BlockLists>,
    /// The conflicts that the log has been told of. The lock is held through each swap, so that a fetch and a reload
    /// cannot undo each other.
    logged_conflicts: Mutex<Vec<IssConflict>>,
}

impl GatewayState {
    /// Starts the backends' health checks and the fetching of keys.
    pub(crate) fn start(
        settings: GatewaySettings,
        backends: &mut BackendRegistry,
        requests: RequestLimit,
        telemetry: Arc<Telemetry>,
        store: Arc<SharedStore>,
        state_dir: Option<PathBuf>,
    ) -> Arc<Self> {
        let state = Arc::new_cyclic(|state| {
            let builder = ResourceBuilder { state: state.clone(), requests, telemetry, store, state_dir };
            let first = GatewaySnapshot::new(
                builder.build(settings, None, backends),
                None,
                Arc::default(),
                &builder.telemetry.metrics,
            );
            Self {
                current: ArcSwap::from_pointee(first),
                builder,
                added_blocks: ArcSwap::default(),
                logged_conflicts: Mutex::default(),
            }
        });
        // A fetch that finished just now had nobody to tell.
        state.apply_fetched_keys();
        state
    }

    /// The snapshot in force.
    pub(crate) fn snapshot(&self) -> Arc<GatewaySnapshot> {
        self.current.load_full()
    }

    /// Applies reloaded settings to the requests that begin from now on.
    pub(crate) fn install(&self, settings: GatewaySettings, backends: &mut BackendRegistry) {
        let resources = self.builder.build(settings, Some(&self.snapshot().resources), backends);
        self.swap_in(|| resources);
    }

    /// Applies the blocks of `realmgate block`, to open WebSockets too.
    pub(crate) fn set_added_blocks(&self, added: Arc<BlockLists>) {
        self.added_blocks.store(added);
        self.swap_in(|| self.snapshot().resources.clone());
    }

    fn apply_fetched_keys(&self) {
        self.swap_in(|| self.snapshot().resources.clone());
    }

    fn swap_in(&self, resources: impl FnOnce() -> Arc<Resources>) {
        let mut logged = lock(&self.logged_conflicts);
        let snapshot = GatewaySnapshot::new(
            resources(),
            Some(&self.snapshot()),
            self.added_blocks.load_full(),
            &self.builder.telemetry.metrics,
        );
        let conflicts = snapshot.iss_conflicts();
        self.current.store(Arc::new(snapshot));
        for conflict in conflicts.iter().filter(|conflict| !logged.contains(conflict)) {
            tracing::warn!("{conflict}");
        }
        *logged = conflicts;
    }
}

/// Starts what settings call for. Whatever is unchanged carries on: budgets, queues, fetched keys, accounts, tickets,
/// health and pools.
struct ResourceBuilder {
    state: Weak<GatewayState>,
    requests: RequestLimit,
    telemetry: Arc<Telemetry>,
    store: Arc<SharedStore>,
    state_dir: Option<PathBuf>,
}

impl ResourceBuilder {
    fn build(
        &self,
        settings: GatewaySettings,
        old: Option<&Resources>,
        backends: &mut BackendRegistry,
    ) -> Arc<Resources> {
        let app_budgets = AppBudgets::new(&settings.app_limits, &self.store, old.map(|old| &old.app_budgets));
        let key_sources = self.key_sources(&settings, old);
        let runtime = backends.background();
        let old_lookup = old.and_then(|old| old.lookup.as_ref());
        let lookup = settings.lookup.as_ref().map(|settings| match old_lookup {
            Some(old) if old.settings == *settings => old.clone(),
            old => AccountLookup::new(settings, old.map(AsRef::as_ref), runtime).watched(runtime),
        });
        let old_delegator = old.and_then(|old| old.delegator.as_ref());
        let delegator = settings.kerberos.as_ref().map(|settings| match old_delegator {
            Some(old) if old.settings == *settings => old.clone(),
            _ => Delegator::new(settings, runtime).watched(runtime),
        });
        let sites = self.sites(&settings, old, delegator.as_ref(), backends);
        backends.finish_load();
        Arc::new(Resources { settings, sites, app_budgets, key_sources, lookup, delegator })
    }

    fn sites(
        &self,
        settings: &GatewaySettings,
        old: Option<&Resources>,
        delegator: Option<&Arc<Delegator>>,
        backends: &mut BackendRegistry,
    ) -> Vec<Arc<Site>> {
        let predecessors = old.map(|old| predecessors(&settings.rules, &old.settings.rules)).unwrap_or_default();
        let sites = settings.sites.iter().enumerate().map(|(index, site)| {
            let previous = predecessors.get(index).and_then(|old_index| old?.sites.get((*old_index)?));
            let delegator = delegator.filter(|_| site.rules.identity.kerberos_apps.is_some()).cloned();
            Arc::new(Site::start(site, previous.map(AsRef::as_ref), &self.requests, delegator, backends))
        });
        sites.collect()
    }

    fn key_sources(&self, settings: &GatewaySettings, old: Option<&Resources>) -> Vec<Option<Arc<RemoteKeySource>>> {
        let running = old.iter().flat_map(|old| old.key_sources.iter().flatten());
        let mut known: HashMap<_, _> = running.map(|source| (source.settings.clone(), source.clone())).collect();
        let sources = settings.issuers.iter().map(|issuer| {
            let source = issuer.source.as_ref()?;
            Some(known.entry(source.clone()).or_insert_with(|| self.start_key_source(source, &issuer.rules.id)).clone())
        });
        sources.collect()
    }

    fn start_key_source(&self, settings: &SourceSettings, issuer: &str) -> Arc<RemoteKeySource> {
        let fetches = &self.telemetry.metrics.key_fetches;
        let successes = fetches.with_label_values(&[issuer, "success"]);
        let failures = fetches.with_label_values(&[issuer, "failure"]);
        let state = self.state.clone();
        Arc::new(RemoteKeySource::start(settings.clone(), self.state_dir.clone(), move |fetched| {
            if let (Fetched::NewKeys, Some(state)) = (fetched, state.upgrade()) {
                state.apply_fetched_keys();
            }
            let counter = if fetched == Fetched::Failure { &failures } else { &successes };
            counter.inc();
        }))
    }
}
