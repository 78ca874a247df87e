//! `[[app.allow]]`: where an app may call, and with which methods.

use std::fmt;

use super::route::first_unlisted_method;
use crate::validator::host::{HostMap, HostMatch, HostPattern};
use crate::validator::rejection::{EntryMismatch, NoEntry, PathSource, PolicyViolation, Rejection};
use crate::validator::request::parsed::ParsedRequest;
use crate::validator::request::path::{RequestPath, segments};
use crate::validator::text::printable;

/// The most characters of an entry that a hint shows.
const MAX_SHOWN: usize = 300;

/// One `[[app.allow]]`. `None` means that the key is not set, which allows any.
pub(crate) struct AllowEntry {
    /// Its line in the configuration.
    pub(crate) line: usize,
    pub(crate) hosts: Option<AllowedHosts>,
    /// Each as it is written, and as it is matched.
    pub(crate) paths: Option<Vec<(String, RequestPath)>>,
    pub(crate) methods: Option<Vec<String>>,
    pub(crate) csom: bool,
}

/// An entry's `hosts`.
pub(crate) struct AllowedHosts {
    names: Vec<String>,
    map: HostMap,
}

impl FromIterator<HostPattern> for AllowedHosts {
    fn from_iter<I: IntoIterator<Item = HostPattern>>(patterns: I) -> Self {
        let mut hosts = Self { names: Vec::new(), map: HostMap::default() };
        for pattern in patterns {
            hosts.map.insert(&pattern, 0);
            hosts.names.push(pattern.to_string());
        }
        hosts
    }
}

/// A request, as entries see it.
pub(crate) struct AppCall<'a> {
    pub(crate) request: &'a ParsedRequest<'a>,
    pub(crate) host: &'a HostMatch<'a>,
    pub(crate) destination_host: &'a HostMatch<'a>,
    pub(crate) opens_websocket: bool,
}

impl AppCall<'_> {
    /// Checks that one entry covers the target whole, and one any `Destination`.
    pub(crate) fn check(&self, app: &str, entries: &[AllowEntry]) -> Result<(), Rejection> {
        self.check_path(PathSource::Target, &self.request.path, app, entries)?;
        let Some(destination) = &self.request.destination else { return Ok(()) };
        Self { host: self.destination_host, ..*self }.check_path(
            PathSource::Destination,
            &destination.path,
            app,
            entries,
        )
    }

    fn check_path(
        &self,
        source: PathSource,
        path: &RequestPath,
        app: &str,
        entries: &[AllowEntry],
    ) -> Result<(), Rejection> {
        if self.entry_for(path, entries).is_some() {
            return Ok(());
        }
        let nearest = self.nearest(path, entries).map(|(entry, mismatch)| (entry.to_string(), mismatch));
        let denial = PolicyViolation::NoEntry(Box::new(NoEntry { nearest }));
        Err(Rejection::Denied { denial, by: format!("app {app}{}", source.suffix()) })
    }

    /// The entry that covers the target, or else the one that comes nearest.
    pub(crate) fn best_entry<'e>(&self, entries: &'e [AllowEntry]) -> Option<&'e AllowEntry> {
        let target = &self.request.path;
        self.entry_for(target, entries).or_else(|| Some(self.nearest(target, entries)?.0))
    }

    fn entry_for<'e>(&self, path: &RequestPath, entries: &'e [AllowEntry]) -> Option<&'e AllowEntry> {
        entries.iter().find(|entry| self.mismatch(path, entry).is_none())
    }

    /// Among entries that fail in the same way, that is the first whose path has the most in common with this one.
    fn nearest<'e>(&self, path: &RequestPath, entries: &'e [AllowEntry]) -> Option<(&'e AllowEntry, EntryMismatch)> {
        let mismatches = entries.iter().rev().filter_map(|entry| Some((entry, self.mismatch(path, entry)?)));
        mismatches.max_by_key(|(entry, mismatch)| (mismatch.clone(), entry.shared_segments(path)))
    }

    fn mismatch(&self, path: &RequestPath, entry: &AllowEntry) -> Option<EntryMismatch> {
        if entry.paths.as_ref().is_some_and(|paths| !paths.iter().any(|(_, prefix)| path.is_within(prefix))) {
            return Some(EntryMismatch::Path);
        }
        if entry.hosts.as_ref().is_some_and(|hosts| !hosts.map.covers(self.host)) {
            return Some(EntryMismatch::Host);
        }
        if !entry.csom && path.is_csom() {
            return Some(EntryMismatch::Csom);
        }
        let methods = entry.methods.as_ref()?;
        let unlisted = first_unlisted_method(methods, self.request.methods_beside_batch());
        unlisted.map(EntryMismatch::Method).or(self.opens_websocket.then_some(EntryMismatch::WebSocket))
    }
}

impl AllowEntry {
    fn shared_segments(&self, path: &RequestPath) -> usize {
        let shared = |prefix: &RequestPath| {
            let pairs = segments(prefix.primary.text()).zip(segments(path.primary.text()));
            pairs.take_while(|(left, right)| left == right).count()
        };
        self.paths.iter().flatten().map(|(_, prefix)| shared(prefix)).max().unwrap_or(0)
    }
}

impl fmt::Display for AllowEntry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let paths = self.paths.as_ref().map(|paths| paths.iter().map(|(name, _)| name.clone()).collect::<Vec<_>>());
        let hosts = self.hosts.as_ref().map(|hosts| &hosts.names);
        let lists = [("hosts", hosts), ("paths", paths.as_ref()), ("methods", self.methods.as_ref())];
        let keys: Vec<_> =
            lists.iter().filter_map(|(key, list)| Some(format!("{key} [{}]", (*list)?.join(", ")))).collect();
        write!(f, "on line {} ({})", self.line, printable(&keys.join(", "), MAX_SHOWN))
    }
}
