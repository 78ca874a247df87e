//! The process's one way to the store, and what its callers go by while that is down or slow.

use std::num::NonZeroU32;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering};
use std::time::{Duration, Instant};

use arc_swap::ArcSwapOption;
use redis::{Cmd, FromRedisValue};
use tokio::runtime::Handle;

use super::connection::{StoreConnection, StoreError, StoreSettings};
use crate::telemetry::service_health::ServiceHealth;

/// The longest that a request waits for the store. After one such wait, none does until the store is quick again.
const PATIENCE: Duration = Duration::from_millis(250);

/// The store, if one is configured. It outlives reloads, so that budgets can hold it. The default has none.
#[derive(Default)]
pub(crate) struct SharedStore {
    /// Where the connection runs, and the calls that no request waits for.
    runtime: Option<Handle>,
    configured: ArcSwapOption<ConfiguredStore>,
    /// How many replicas ran before this process started. It counts until a store tells.
    replicas_at_start: u32,
}

/// The store of one `[store]` table.
pub(crate) struct ConfiguredStore {
    settings: StoreSettings,
    pub(crate) health: ServiceHealth,
    connection: ArcSwapOption<StoreConnection>,
    /// The last heartbeat was answered in time, and no call has failed since.
    is_usable: AtomicBool,
    /// The replicas that were running when the store last told.
    replicas: AtomicU32,
}

impl SharedStore {
    pub(crate) fn new(runtime: Handle, replicas_at_start: u32) -> Self {
        Self { runtime: Some(runtime), configured: ArcSwapOption::empty(), replicas_at_start }
    }

    /// Applies loaded settings. Unchanged ones keep their connection.
    pub(crate) fn install(&self, settings: Option<StoreSettings>) {
        if self.configured.load().as_ref().map(|store| &store.settings) != settings.as_ref() {
            let replicas = if self.is_configured() { self.replicas().get() } else { self.replicas_at_start };
            self.configured.store(settings.map(|settings| {
                Arc::new(ConfiguredStore {
                    health: ServiceHealth::new("store", settings.url.clone()),
                    settings,
                    connection: ArcSwapOption::empty(),
                    is_usable: AtomicBool::new(false),
                    replicas: AtomicU32::new(replicas),
                })
            }));
        }
    }

    pub(crate) fn configured(&self) -> Option<Arc<ConfiguredStore>> {
        self.configured.load_full()
    }

    pub(crate) fn is_configured(&self) -> bool {
        self.configured.load().is_some()
    }

    /// Whether a request may ask the store now.
    pub(super) fn is_usable(&self) -> bool {
        self.configured.load().as_ref().is_some_and(|store| store.is_usable.load(Ordering::Relaxed))
    }

    /// The connection that a request's call would go over now.
    pub(super) fn usable_connection(&self) -> Option<Arc<StoreConnection>> {
        self.configured().filter(|_| self.is_usable())?.connection().ok()
    }

    /// How many replicas share each budget. Without a store, that is one.
    pub(crate) fn replicas(&self) -> NonZeroU32 {
        let counted = self.configured.load().as_ref().map(|store| store.replicas.load(Ordering::Relaxed));
        counted.and_then(NonZeroU32::new).unwrap_or(NonZeroU32::MIN)
    }

    /// This replica's share of a limit, for while the store cannot be asked. It is at least one.
    pub(super) fn own_share(&self, limit: u32) -> NonZeroU32 {
        NonZeroU32::new(limit / self.replicas()).unwrap_or(NonZeroU32::MIN)
    }

    /// Makes a call that a request waits for. It gives `None` without a store, and while that is down or slow.
    pub(super) async fn ask<T: FromRedisValue>(&self, command: impl FnOnce(&StoreConnection) -> Cmd) -> Option<T> {
        let store = self.configured().filter(|store| store.is_usable.load(Ordering::Relaxed))?;
        let connection = store.note(store.connection()).ok()?;
        let answer = tokio::time::timeout(PATIENCE, connection.run(&command(&connection))).await;
        store.note(answer.unwrap_or(Err(StoreError::Slow))).ok()
    }

    /// Like `ask`, on a thread that may block.
    pub(super) fn ask_blocking<T: FromRedisValue>(&self, command: impl FnOnce(&StoreConnection) -> Cmd) -> Option<T> {
        self.runtime.as_ref().filter(|_| self.is_usable())?.block_on(self.ask(command))
    }

    /// Sends a call whose answer nobody needs.
    pub(super) fn tell(self: &Arc<Self>, command: impl FnOnce(&StoreConnection) -> Cmd + Send + 'static) {
        if self.is_usable() {
            let store = self.clone();
            self.spawn(async move {
                store.ask::<redis::Value>(command).await;
            });
        }
    }

    /// Runs a task beside the connection.
    pub(super) fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) {
        if let Some(runtime) = &self.runtime {
            runtime.spawn(task);
        }
    }
}

impl ConfiguredStore {
    /// The connection, for work that may wait for a slow store.
    pub(crate) fn connection(&self) -> Result<Arc<StoreConnection>, StoreError> {
        self.connection.load_full().ok_or(StoreError::NotConnected)
    }

    /// Connects if that is needed, and sends a heartbeat, whose answer is the number of running replicas.
    /// Only this makes the store usable, since it shows that the store takes writes, and does so quickly.
    pub(crate) async fn heartbeat<F>(&self, send: impl FnOnce(Arc<StoreConnection>) -> F)
    where
        F: Future<Output = Result<usize, StoreError>>,
    {
        let beat = async {
            if self.connection.load().is_none() {
                self.connection.store(Some(Arc::new(StoreConnection::open(&self.settings).await?)));
            }
            let started = Instant::now();
            let replicas = send(self.connection()?).await?;
            self.replicas.store(replicas.try_into().unwrap_or(u32::MAX), Ordering::Relaxed);
            if started.elapsed() < PATIENCE { Ok(()) } else { Err(StoreError::Slow) }
        };
        if let Ok(()) = self.note(beat.await) {
            self.is_usable.store(true, Ordering::Relaxed);
            self.health.report(&Ok::<_, StoreError>(()));
        }
    }

    /// Notes a call that failed, and hands its outcome on.
    pub(crate) fn note<T>(&self, outcome: Result<T, StoreError>) -> Result<T, StoreError> {
        if let Err(error) = &outcome {
            self.is_usable.store(false, Ordering::Relaxed);
            self.health.report(&outcome);
            if error.needs_new_connection() {
                self.connection.store(None);
            }
        }
        outcome
    }
}
