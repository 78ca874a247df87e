//! Published keys, fetched in the background. Nothing in a token ever chooses a URL.

use std::path::PathBuf;
use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::time::{Duration, Instant};

use serde_json::Value;

use super::key_cache;
use crate::net::address::Url;
use crate::net::http_client::HttpClient;
use crate::net::tls::TrustRoots;
use crate::system::{clock, lock};
use crate::validator::token::key_documents::{self, DocumentError};
use crate::validator::token::trust::TrustedKey;

const REFRESH: Duration = Duration::from_secs(3600);
/// Between fetches that unknown keys ask for, which anyone can send.
const COOL_DOWN: Duration = Duration::from_secs(30);
const FIRST_RETRY: Duration = Duration::from_millis(500);
const LONGEST_RETRY: Duration = Duration::from_secs(60);

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct SourceSettings {
    pub(crate) url: Url,
    pub(crate) kind: SourceKind,
    pub(crate) authorities: TrustRoots,
}

/// What a source's URL answers with.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum SourceKind {
    /// An S2S issuer's `/metadata/json/1`.
    Metadata,
    /// An OpenID discovery document, which gives the `iss` and the URL of a JWK set.
    Discovery,
    /// A JWK set.
    Jwks,
}

pub(crate) struct KeySet {
    pub(crate) keys: Vec<Arc<TrustedKey>>,
    pub(crate) iss: Option<String>,
    /// The document that held the keys.
    pub(super) document: Value,
}

impl KeySet {
    /// `iss` is present for OpenID discovery.
    pub(crate) fn read(kind: SourceKind, iss: Option<String>, document: Value) -> Result<Self, DocumentError> {
        let keys = match kind {
            SourceKind::Metadata => key_documents::metadata_keys(&document)?,
            SourceKind::Discovery | SourceKind::Jwks => key_documents::web_keys(&document)?,
        };
        Ok(Self { keys, iss, document })
    }
}

impl SourceSettings {
    /// The error names the URL, without its query, and the cause.
    pub(crate) fn fetch(&self) -> Result<KeySet, String> {
        let client = HttpClient::new(&self.authorities);
        let get = |url: &Url| {
            let body = client.get(url, &[("Accept", "application/json")]).and_then(|response| response.document());
            key_documents::parse(&body.map_err(|cause| format!("{url}: {cause}"))?)
                .map_err(|error| format!("{url} {error}"))
        };
        let first = get(&self.url)?;
        if self.kind != SourceKind::Discovery {
            return KeySet::read(self.kind, None, first).map_err(|error| format!("{} {error}", self.url));
        }
        let found = key_documents::discovery(&first).map_err(|error| format!("{} {error}", self.url))?;
        let keys = Url::parse(found.jwks_uri).map_err(|cause| format!("the jwks_uri of {} {cause}", self.url))?;
        // A document from elsewhere may not point us at this machine's plain ports.
        let stays_local = keys.is_loopback() && self.url.is_loopback();
        if !keys.tls && !stays_local {
            return Err(format!("the jwks_uri of {} is not HTTPS", self.url));
        }
        KeySet::read(self.kind, Some(found.iss.into()), get(&keys)?).map_err(|error| format!("{keys} {error}"))
    }
}

#[derive(Clone, Default)]
pub(crate) struct SourceStatus {
    pub(crate) published: Option<Arc<KeySet>>,
    pub(crate) tried: bool,
    pub(crate) last_success: Option<i64>,
    pub(crate) last_error: Option<String>,
    wanted: bool,
    retired: bool,
}

#[derive(Default)]
struct SharedStatus {
    status: Mutex<SourceStatus>,
    changed: Condvar,
}

/// Dropping it ends its thread.
pub(crate) struct RemoteKeySource {
    pub(crate) settings: SourceSettings,
    signal: Arc<SharedStatus>,
}

/// What a fetch came to.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Fetched {
    NewKeys,
    SameKeys,
    Failure,
}

impl RemoteKeySource {
    pub(crate) fn start(
        settings: SourceSettings,
        state_dir: Option<PathBuf>,
        report: impl Fn(Fetched) + Send + 'static,
    ) -> Self {
        let signal = Arc::new(SharedStatus::default());
        if let Some((published, fetched)) = state_dir.as_ref().and_then(|dir| key_cache::read(dir, &settings)) {
            let mut status = lock(&signal.status);
            (status.published, status.last_success) = (Some(Arc::new(published)), Some(fetched));
        }
        let fetcher = Fetcher { settings: settings.clone(), state_dir, signal: signal.clone() };
        if let Err(error) = std::thread::Builder::new().name("keys".into()).spawn(move || fetcher.run(report)) {
            tracing::error!("cannot start fetching {}: {error}", settings.url);
        }
        Self { settings, signal }
    }

    pub(crate) fn status(&self) -> SourceStatus {
        lock(&self.signal.status).clone()
    }

    /// Asks for a fetch. Before any keys have come, the retries are already asking.
    pub(crate) fn wake(&self) {
        let mut status = lock(&self.signal.status);
        if status.published.is_some() && !std::mem::replace(&mut status.wanted, true) {
            self.signal.changed.notify_one();
        }
    }
}

impl Drop for RemoteKeySource {
    fn drop(&mut self) {
        lock(&self.signal.status).retired = true;
        self.signal.changed.notify_one();
    }
}

struct Fetcher {
    settings: SourceSettings,
    state_dir: Option<PathBuf>,
    signal: Arc<SharedStatus>,
}

impl Fetcher {
    fn run(self, report: impl Fn(Fetched)) {
        let (mut retry, mut cool_at) = (FIRST_RETRY, Instant::now());
        loop {
            let fetched = self.fetch();
            report(fetched);
            let pause = if fetched == Fetched::Failure { retry } else { REFRESH };
            retry = if fetched == Fetched::Failure { (retry * 2).min(LONGEST_RETRY) } else { FIRST_RETRY };
            // Jitter keeps replicas from asking together.
            let due = Instant::now() + pause.mul_f64(0.75 + fastrand::f64() / 4.0);
            let mut status = lock(&self.signal.status);
            status.tried = true;
            // Tokens that asked while these keys were on their way must not start a cool-down.
            status.wanted &= fetched != Fetched::NewKeys;
            loop {
                let until = if status.wanted { due.min(cool_at) } else { due };
                match until.checked_duration_since(Instant::now()) {
                    _ if status.retired => return,
                    Some(left) => {
                        status =
                            self.signal.changed.wait_timeout(status, left).unwrap_or_else(PoisonError::into_inner).0
                    }
                    None => break,
                }
            }
            if std::mem::take(&mut status.wanted) {
                cool_at = Instant::now() + COOL_DOWN;
            }
        }
    }

    /// A failed or empty answer keeps the last good keys; a good one replaces them all.
    fn fetch(&self) -> Fetched {
        let (outcome, now) = (self.settings.fetch(), clock::now());
        if let (Ok(published), Some(dir)) = (&outcome, &self.state_dir) {
            key_cache::write(dir, &self.settings, published, now);
        }
        let mut status = lock(&self.signal.status);
        match outcome {
            Ok(published) => {
                (status.last_success, status.last_error) = (Some(now), None);
                let old = status.published.as_ref();
                if old.is_some_and(|old| (&old.iss, &old.document) == (&published.iss, &published.document)) {
                    return Fetched::SameKeys;
                }
                let count = published.keys.len();
                status.published = Some(Arc::new(published));
                drop(status);
                tracing::info!("fetched {count} key(s) from {}", self.settings.url);
                Fetched::NewKeys
            }
            Err(cause) => {
                let is_new = status.last_error.replace(cause.clone()).is_none_or(|last| last != cause);
                drop(status);
                if is_new {
                    tracing::warn!("cannot fetch keys, so any last good ones stay: {cause}");
                }
                Fetched::Failure
            }
        }
    }
}
