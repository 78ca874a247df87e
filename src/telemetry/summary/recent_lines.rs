//! The audit lines of the latest requests that went wrong, to be looked up by request id.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};

use crate::system::lock;
use crate::telemetry::audit_line::write_line;
use crate::telemetry::record::{Record, is_id};
use crate::validator::text::sanitize;

const MAX_LINES: usize = 1000;
const MAX_LINE_BYTES: usize = 8 << 10;

/// A ring in which each new line replaces the oldest. Each slot has its own lock, so requests do not wait for each other.
pub(super) struct RecentLines {
    slots: Vec<Mutex<Option<Arc<RecentLine>>>>,
    /// How many lines have ever been added.
    added: AtomicUsize,
}

/// The audit line of one request, with the ids that find it.
pub(super) struct RecentLine {
    request_id: String,
    backend_request_id: Option<String>,
    pub(super) line: Vec<u8>,
}

impl RecentLine {
    pub(super) fn of(record: &Record<'_>, replica: &str) -> Arc<Self> {
        let mut line = Vec::with_capacity(768);
        write_line(&mut line, record, replica);
        if line.len() > MAX_LINE_BYTES {
            // These can be long, and the hint says which part, group or name matters.
            let short = Record {
                batch: None,
                groups: None,
                names: None,
                scopes: None,
                claimed: None,
                destination: None,
                ..record.clone()
            };
            let path = sanitize(&record.path).into();
            let user = record.user.map(sanitize);
            line = Vec::new();
            write_line(&mut line, &Record { path, user: user.as_deref(), overrides: Vec::new(), ..short }, replica);
        }
        if line.len() > MAX_LINE_BYTES {
            let Record { time, request_id, status, decision, reason, .. } = *record;
            line = Vec::new();
            write_line(&mut line, &Record { time, request_id, status, decision, reason, ..Record::default() }, replica);
        }
        let backend_request_id = record.backend.and_then(|backend| backend.request_id.clone());
        Arc::new(Self { request_id: record.request_id.into(), backend_request_id, line })
    }

    /// Whether this finds our id or the backend's.
    pub(super) fn has_id(&self, wanted: &str) -> bool {
        std::iter::once(&self.request_id).chain(&self.backend_request_id).any(|id| is_id(id, wanted))
    }
}

impl Default for RecentLines {
    fn default() -> Self {
        Self { slots: (0..MAX_LINES).map(|_| Mutex::default()).collect(), added: AtomicUsize::new(0) }
    }
}

impl RecentLines {
    pub(super) fn add(&self, line: Arc<RecentLine>) {
        *lock(&self.slots[self.added.fetch_add(1, Ordering::Relaxed) % MAX_LINES]) = Some(line);
    }

    pub(super) fn find(&self, id: &str) -> Option<Arc<RecentLine>> {
        self.slots.iter().find_map(|slot| lock(slot).as_ref().filter(|line| line.has_id(id)).cloned())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_latest_lines_are_kept_and_a_long_one_in_short() {
        let recent = RecentLines::default();
        let add = |request_id: &str, path: &str| {
            recent.add(RecentLine::of(&Record { request_id, path: path.into(), ..Record::default() }, "a:1"))
        };
        (0..MAX_LINES).for_each(|index| add(&format!("id-{index}"), "/"));
        add("0123456789", &"a".repeat(MAX_LINE_BYTES));
        assert!(recent.find("id-0").is_none() && recent.find("0123456").is_none());
        assert!(recent.find("01234567").unwrap().line.len() < MAX_LINE_BYTES);
        assert!(str::from_utf8(&recent.find("ID-1").unwrap().line).unwrap().contains(r#""request_id":"id-1""#));
    }
}
