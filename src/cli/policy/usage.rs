//! What the logs show of one app.

use std::collections::{BTreeMap, BTreeSet};

use jiff::Timestamp;

use super::scope::scope_of;
use crate::cli::audit_log::{LoggedRecord, Tally};
use crate::gateway::config::route;
use crate::validator::decision::{LoggedCaller, LoggedRequest};
use crate::validator::host::HostPattern;
use crate::validator::identity::fold;
use crate::validator::request::operation::Operation;
use crate::validator::request::path::RequestPath;

/// The accepted calls of one app.
#[derive(Default)]
pub(super) struct AppUsage {
    /// The latest, with its time.
    pub(super) name: Option<(Timestamp, String)>,
    pub(super) all: Tally,
    pub(super) app_only: Tally,
    /// Each name of each user, with its case folded.
    pub(super) users: BTreeMap<String, Tally>,
    pub(super) entries: BTreeMap<EntryKey, EntryUsage>,
    /// Batches whose parts were not all logged.
    pub(super) unread_batches: Tally,
    pub(super) old_format: Tally,
    /// Calls with a host, a method or a path that no entry can name.
    pub(super) unnameable: Tally,
}

/// Calls that one `[[app.allow]]` would cover.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct EntryKey {
    pub(super) kind: EntryKind,
    pub(super) host: String,
    pub(super) path: String,
}

/// What an entry needs. All but the first are broad, and so left to a person.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum EntryKind {
    Plain,
    Csom,
    WebSocket,
    WholeHost,
}

#[derive(Default)]
pub(super) struct EntryUsage {
    pub(super) tally: Tally,
    pub(super) methods: BTreeSet<String>,
}

impl AppUsage {
    pub(super) fn add(&mut self, record: &LoggedRecord<'_>, request: &LoggedRequest<'_>, caller: &LoggedCaller<'_>) {
        let time = record.time;
        self.all.add(record);
        if let Some(name) =
            record.app_name.as_deref().filter(|_| self.name.as_ref().is_none_or(|(named, _)| *named < time))
        {
            self.name = Some((time, name.into()));
        }
        if record.is_old_format() {
            self.old_format.add(record);
        }
        match &caller.user {
            Some(user) => {
                let names: BTreeSet<_> = user.names().map(fold::strict).collect();
                names.into_iter().for_each(|name| self.users.entry(name.into()).or_default().add(record));
            }
            None => self.app_only.add(record),
        }
        for operation in request.parts.iter().chain([&request.operation]) {
            if self.add_operation(record, request, operation).is_none() {
                self.unnameable.add(record);
            }
        }
    }

    fn add_operation(
        &mut self,
        record: &LoggedRecord<'_>,
        request: &LoggedRequest<'_>,
        operation: &Operation,
    ) -> Option<()> {
        // Only an old record, which has its site's first host, can have a wildcard.
        let host = HostPattern::parse(request.host)?.to_string();
        let target = RequestPath::parse(operation.path.as_bytes()).ok()?;
        if target.is_batch() && !request.has_all_parts {
            self.unread_batches.add(record);
        }
        let own_method = Some(&operation.method).filter(|method| !(target.is_batch_endpoint() && *method == "POST"));
        let methods = own_method.into_iter().chain(&operation.overrides).map(|method| route::method(method).ok());
        let methods: Vec<_> = methods.collect::<Option<_>>()?;
        let destination =
            operation.destination.as_ref().map(|path| RequestPath::parse(path.as_bytes())).transpose().ok()?;
        for path in [target].iter().chain(&destination) {
            let scope = scope_of(path);
            let kind = match scope {
                None => EntryKind::WholeHost,
                Some(_) if path.is_csom() => EntryKind::Csom,
                Some(_) if request.is_websocket => EntryKind::WebSocket,
                Some(_) => EntryKind::Plain,
            };
            let key = EntryKey { kind, host: host.clone(), path: scope.unwrap_or_else(|| "/".into()) };
            let entry = self.entries.entry(key).or_default();
            entry.tally.add(record);
            entry.methods.extend(methods.iter().cloned());
        }
        Some(())
    }
}
