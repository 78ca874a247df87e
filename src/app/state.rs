//! The snapshot in force, and how a new one replaces it: build everything, then swap.

use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;

use arc_swap::ArcSwap;
use foldhash::HashMap;
use tokio::runtime::Handle;

use super::config::Config;
use crate::gateway::signature_cache::MemorySignatureCache;
use crate::gateway::snapshot::{self, GatewaySnapshot, Resources};
use crate::keys::remote_source::{Fetched, RemoteKeySource, SourceSettings};
use crate::store::rate_limit::RateLimiter;
use crate::system::clock;
use crate::telemetry::metrics::{NONE, SiteMetrics};
use crate::telemetry::{Telemetry, lock};
use crate::upstream::backend::{Backend, BackendSettings, RoundRobin};
use crate::upstream::health;
use crate::validator::token::issuer_conflict::IssConflict;

/// How long a start or a reload waits for new backends' names. Later answers still arrive.
const RESOLVE_PATIENCE: Duration = Duration::from_secs(2);

pub(crate) struct AppState {
    current: ArcSwap<GatewaySnapshot>,
    pub(crate) telemetry: Telemetry,
    pub(crate) started: i64,
    builder: Builder,
    /// Held while a snapshot is built, so that a fetch and a reload cannot undo each other.
    swapping: Mutex<()>,
    /// Those that the log has been told of, so that each swap does not repeat them.
    logged_conflicts: Mutex<Vec<IssConflict>>,
    last_reload: Mutex<LastReload>,
    draining: AtomicBool,
}

#[derive(Clone, Default)]
pub(crate) struct LastReload {
    pub(crate) time: Option<i64>,
    pub(crate) error: Option<String>,
    /// Settings that changed on disk and need a restart.
    pub(crate) needs_restart: Vec<String>,
}

struct Builder {
    live: Weak<AppState>,
    state_dir: Option<PathBuf>,
    background: Handle,
    checker: health::HealthChecker,
}

impl AppState {
    /// Health checks run on `background`. Call it from outside any runtime.
    pub(crate) fn start(
        setup: Config,
        telemetry: Telemetry,
        state_dir: Option<PathBuf>,
        background: Handle,
    ) -> Arc<Self> {
        let live = Arc::new_cyclic(|live| {
            let builder = Builder { live: live.clone(), state_dir, background, checker: Default::default() };
            let first = assemble(builder.parts(setup, None, &telemetry), &telemetry);
            Self {
                current: ArcSwap::from_pointee(first),
                telemetry,
                started: clock::now(),
                builder,
                swapping: Mutex::default(),
                logged_conflicts: Mutex::default(),
                last_reload: Mutex::default(),
                draining: AtomicBool::new(false),
            }
        });
        // A fetch that finished just now had nobody to tell.
        live.apply_fetched_keys();
        live
    }

    pub(crate) fn snapshot(&self) -> Arc<GatewaySnapshot> {
        self.current.load_full()
    }

    pub(crate) fn install(&self, setup: Config) {
        let parts = self.builder.parts(setup, Some(&self.snapshot().parts), &self.telemetry);
        let _swapping = lock(&self.swapping);
        self.swap_in(parts);
    }

    fn apply_fetched_keys(&self) {
        let _swapping = lock(&self.swapping);
        self.swap_in(self.snapshot().parts.clone());
    }

    /// The caller holds `swapping`.
    fn swap_in(&self, parts: Arc<Resources>) {
        let snapshot = assemble(parts, &self.telemetry);
        let conflicts = snapshot.iss_conflicts();
        self.current.store(Arc::new(snapshot));
        let mut logged = lock(&self.logged_conflicts);
        for conflict in conflicts.iter().filter(|conflict| !logged.contains(conflict)) {
            tracing::warn!("{conflict}");
        }
        *logged = conflicts;
    }

    pub(crate) fn report_reload(&self, error: Option<String>, needs_restart: Vec<String>) {
        let metrics = &self.telemetry.metrics;
        metrics.reloads.with_label_values(&[if error.is_none() { "success" } else { "failure" }]).inc();
        metrics.last_reload_ok.set(error.is_none().into());
        *lock(&self.last_reload) = LastReload { time: Some(clock::now()), error, needs_restart };
    }

    pub(crate) fn last_reload(&self) -> LastReload {
        lock(&self.last_reload).clone()
    }

    pub(crate) fn start_draining(&self) {
        self.draining.store(true, Ordering::Relaxed);
    }

    pub(crate) fn is_draining(&self) -> bool {
        self.draining.load(Ordering::Relaxed)
    }

    /// One dead key source must not take every replica out of service, so one issuer with keys is enough.
    pub(crate) fn readiness(&self) -> Result<(), &'static str> {
        let snapshot = self.snapshot();
        let issuers = snapshot.gate.trust().issuers();
        let mut sources = snapshot.parts.sources.iter().flatten().map(|source| source.status());
        if self.is_draining() {
            Err("draining")
        } else if self.last_reload().time.is_none() && sources.any(|status| !status.tried && status.published.is_none())
        {
            Err("fetching keys")
        } else if !issuers.is_empty() && issuers.iter().all(|issuer| issuer.keys.is_empty()) {
            Err("no issuer has keys")
        } else {
            Ok(())
        }
    }
}

fn assemble(parts: Arc<Resources>, telemetry: &Telemetry) -> GatewaySnapshot {
    let gate = snapshot::gate(&parts.setup, |number, _| parts.sources.get(number)?.as_ref()?.status().published);
    GatewaySnapshot { gate, cache: MemorySignatureCache::new(&telemetry.metrics), parts }
}

impl Builder {
    /// Whatever is unchanged carries on: budgets, fetched keys, health and pooled connections.
    fn parts(&self, setup: Config, old: Option<&Resources>, telemetry: &Telemetry) -> Arc<Resources> {
        Arc::new(Resources {
            budgets: budgets(&setup, old),
            sources: self.sources(&setup, old, telemetry),
            rotations: self.rotations(&setup.backends, old),
            meters: setup.rules.sites.iter().map(|site| SiteMetrics::new(&site.label)).collect(),
            no_site: SiteMetrics::new(NONE),
            setup,
        })
    }

    fn sources(
        &self,
        setup: &Config,
        old: Option<&Resources>,
        telemetry: &Telemetry,
    ) -> Vec<Option<Arc<RemoteKeySource>>> {
        let running = old.iter().flat_map(|old| old.sources.iter().flatten());
        let mut known: HashMap<SourceSettings, _> =
            running.map(|source| (source.settings.clone(), source.clone())).collect();
        let start = |settings: &SourceSettings, issuer: &str| {
            let [successes, failures] =
                ["success", "failure"].map(|result| telemetry.metrics.key_fetches.with_label_values(&[issuer, result]));
            let live = self.live.clone();
            Arc::new(RemoteKeySource::start(settings.clone(), self.state_dir.clone(), move |fetched| {
                if let (Fetched::NewKeys, Some(live)) = (fetched, live.upgrade()) {
                    live.apply_fetched_keys();
                }
                if fetched == Fetched::Failure { &failures } else { &successes }.inc();
            }))
        };
        let sources = setup.issuers.iter().map(|issuer| {
            let settings = issuer.source.as_ref()?;
            Some(known.entry(settings.clone()).or_insert_with(|| start(settings, &issuer.rules.id)).clone())
        });
        sources.collect()
    }

    fn rotations(&self, lists: &[Vec<BackendSettings>], old: Option<&Resources>) -> Vec<RoundRobin> {
        let running = old.iter().flat_map(|old| &old.rotations).flat_map(|rotation| &rotation.backends);
        let mut known: HashMap<_, _> = running.map(|backend| (backend.settings.clone(), backend.clone())).collect();
        let mut lookups = Vec::new();
        let mut backend = |settings: &BackendSettings| {
            let start = || {
                let backend = Arc::new(Backend::new(settings.clone()));
                let unresolved = backend.targets().is_empty().then(|| backend.clone());
                lookups.extend(
                    unresolved.map(|backend| self.background.spawn(async move { health::resolve(&backend).await })),
                );
                self.background.spawn(self.checker.watch(&backend));
                backend
            };
            known.entry(settings.clone()).or_insert_with(start).clone()
        };
        let rotations = lists.iter().map(|list| RoundRobin::new(list.iter().map(&mut backend).collect())).collect();
        let all = async {
            for lookup in lookups {
                let _ = lookup.await;
            }
        };
        let _ = self.background.block_on(async { tokio::time::timeout(RESOLVE_PATIENCE, all).await });
        rotations
    }
}

fn budgets(setup: &Config, old: Option<&Resources>) -> Vec<Arc<RateLimiter>> {
    let running = old.iter().flat_map(|old| old.setup.rates.iter().map(|(app, _)| app).zip(&old.budgets));
    let known: HashMap<_, _> = running.collect();
    let budgets = setup.rates.iter().map(|(app, rate)| match known.get(app) {
        Some(budget) if budget.rate == *rate => Arc::clone(budget),
        Some(budget) => Arc::new(budget.changed_to(*rate)),
        None => Arc::new(RateLimiter::new(*rate)),
    });
    budgets.collect()
}
