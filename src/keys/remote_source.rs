//! The background thread that keeps one issuer's published keys fresh.

use std::path::PathBuf;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use super::fetch::{FetchError, KeySet, SourceSettings};
use super::key_cache;
use crate::system::{clock, lock};

const REFRESH_INTERVAL: Duration = Duration::from_secs(3600);
/// The least time between fetches that tokens with unknown keys ask for, since anyone can send those.
const COOL_DOWN: Duration = Duration::from_secs(30);
const FIRST_RETRY_DELAY: Duration = Duration::from_millis(500);
const MAX_RETRY_DELAY: Duration = Duration::from_secs(60);

/// A source's keys, and how its fetches have gone.
#[derive(Clone, Default)]
pub(crate) struct SourceStatus {
    /// The last good keys.
    pub(crate) published: Option<Arc<KeySet>>,
    /// Whether the first fetch has ended, well or not.
    pub(crate) tried: bool,
    pub(crate) last_success: Option<i64>,
    /// Why the last fetch failed, if it did.
    pub(crate) last_error: Option<String>,
    refresh_requested: bool,
    stopped: bool,
}

/// What a source shares with its thread.
#[derive(Default)]
struct SharedStatus {
    status: Mutex<SourceStatus>,
    changed: Condvar,
}

/// The outcome of one fetch.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Fetched {
    NewKeys,
    SameKeys,
    Failure,
}

/// The handle of a thread that fetches one source's keys. Dropping it ends the thread.
pub(crate) struct RemoteKeySource {
    pub(crate) settings: SourceSettings,
    shared: Arc<SharedStatus>,
}

impl RemoteKeySource {
    /// Starts with the keys in `state_dir`, if any, and calls `on_fetch` after each fetch.
    pub(crate) fn start(
        settings: SourceSettings,
        state_dir: Option<PathBuf>,
        on_fetch: impl Fn(Fetched) + Send + 'static,
    ) -> Self {
        let shared = Arc::new(SharedStatus::default());
        if let Some(cached) = state_dir.as_ref().and_then(|state_dir| key_cache::read(state_dir, &settings)) {
            let mut status = lock(&shared.status);
            status.published = Some(Arc::new(cached.key_set));
            status.last_success = Some(cached.fetched);
        }
        let fetcher = Fetcher { settings: settings.clone(), state_dir, shared: shared.clone() };
        if let Err(error) = std::thread::Builder::new().name("keys".into()).spawn(move || fetcher.run(on_fetch)) {
            tracing::error!("cannot start fetching {}: {error}", settings.url);
        }
        Self { settings, shared }
    }

    pub(crate) fn status(&self) -> SourceStatus {
        lock(&self.shared.status).clone()
    }

    /// Asks for an early fetch. Before any keys have come, the retries are already asking.
    pub(crate) fn wake(&self) {
        let mut status = lock(&self.shared.status);
        if status.published.is_some() && !status.refresh_requested {
            status.refresh_requested = true;
            self.shared.changed.notify_one();
        }
    }
}

impl Drop for RemoteKeySource {
    fn drop(&mut self) {
        lock(&self.shared.status).stopped = true;
        self.shared.changed.notify_one();
    }
}

/// The thread's side of a source.
struct Fetcher {
    settings: SourceSettings,
    state_dir: Option<PathBuf>,
    shared: Arc<SharedStatus>,
}

impl Fetcher {
    fn run(self, on_fetch: impl Fn(Fetched)) {
        let mut retry_delay = FIRST_RETRY_DELAY;
        let mut cool_down_ends = Instant::now();
        loop {
            let fetched = self.fetch();
            on_fetch(fetched);
            let mut delay = REFRESH_INTERVAL;
            if fetched == Fetched::Failure {
                delay = retry_delay;
                retry_delay = (retry_delay * 2).min(MAX_RETRY_DELAY);
            } else {
                retry_delay = FIRST_RETRY_DELAY;
            }
            // Jitter keeps replicas from asking together.
            let due = Instant::now() + delay.mul_f64(0.75 + fastrand::f64() / 4.0);

            let mut status = lock(&self.shared.status);
            status.tried = true;
            if fetched == Fetched::NewKeys {
                // Tokens that asked while these keys were on their way must not start a cool-down.
                status.refresh_requested = false;
            }
            let mut status = self.wait(status, due, cool_down_ends);
            if status.stopped {
                return;
            }
            if status.refresh_requested {
                status.refresh_requested = false;
                cool_down_ends = Instant::now() + COOL_DOWN;
            }
        }
    }

    /// Sleeps until a fetch is due, one is requested and the cool-down has ended, or the source is dropped.
    fn wait<'a>(
        &self,
        mut status: MutexGuard<'a, SourceStatus>,
        due: Instant,
        cool_down_ends: Instant,
    ) -> MutexGuard<'a, SourceStatus> {
        while !status.stopped {
            let until = if status.refresh_requested { due.min(cool_down_ends) } else { due };
            let Some(left) = until.checked_duration_since(Instant::now()) else { break };
            status = self.shared.changed.wait_timeout(status, left).unwrap_or_else(PoisonError::into_inner).0;
        }
        status
    }

    /// Fetches once. A failed or empty answer keeps the last good keys, and a good one replaces them all.
    fn fetch(&self) -> Fetched {
        match self.settings.fetch() {
            Ok(key_set) => self.record_success(key_set),
            Err(error) => self.record_failure(&error),
        }
    }

    fn record_success(&self, key_set: KeySet) -> Fetched {
        let now = clock::now();
        if let Some(state_dir) = &self.state_dir {
            key_cache::write(state_dir, &self.settings, &key_set, now);
        }
        let mut status = lock(&self.shared.status);
        status.last_success = Some(now);
        status.last_error = None;
        if status.published.as_ref().is_some_and(|previous| previous.is_same_as(&key_set)) {
            return Fetched::SameKeys;
        }
        let count = key_set.keys.len();
        status.published = Some(Arc::new(key_set));
        drop(status);
        tracing::info!("fetched {count} key(s) from {}", self.settings.url);
        Fetched::NewKeys
    }

    /// Keeps the cause for the status page, and logs it unless it repeats the last one.
    fn record_failure(&self, error: &FetchError) -> Fetched {
        let message = error.to_string();
        let previous = lock(&self.shared.status).last_error.replace(message.clone());
        if previous.as_ref() != Some(&message) {
            tracing::warn!("cannot fetch keys, so any last good ones stay: {message}");
        }
        Fetched::Failure
    }
}
