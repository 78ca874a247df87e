//! The audit lines of the latest requests that went wrong, to be looked up by request id.

use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering};

use crate::system::lock;
use crate::telemetry::audit_line::write_line;
use crate::telemetry::record::Record;

const MAX_LINES: usize = 1000;
const MAX_LINE_BYTES: usize = 8 << 10;

/// A ring in which each new line replaces the oldest. Each slot has its own lock, so requests do not wait for each other.
pub(super) struct RecentLines {
    slots: Vec<Mutex<Option<RecentLine>>>,
    /// How many lines have ever been added.
    added: AtomicUsize,
}

struct RecentLine {
    request_id: String,
    line: Vec<u8>,
}

impl Default for RecentLines {
    fn default() -> Self {
        Self { slots: (0..MAX_LINES).map(|_| Mutex::default()).collect(), added: AtomicUsize::new(0) }
    }
}

impl RecentLines {
    pub(super) fn add(&self, record: &Record<'_>, replica: &str) {
        let mut line = Vec::with_capacity(768);
        write_line(&mut line, record, replica);
        if line.len() > MAX_LINE_BYTES {
            // These two can be long, and the hint says which part or group matters.
            line = Vec::new();
            write_line(&mut line, &Record { batch: None, groups: &[], ..record.clone() }, replica);
        }
        if line.len() <= MAX_LINE_BYTES {
            let slot = &self.slots[self.added.fetch_add(1, Ordering::Relaxed) % MAX_LINES];
            *lock(slot) = Some(RecentLine { request_id: record.request_id.into(), line });
        }
    }

    pub(super) fn find(&self, request_id: &str) -> Option<Vec<u8>> {
        self.slots.iter().find_map(|slot| {
            let slot = lock(slot);
            let recent = slot.as_ref()?;
            recent.request_id.eq_ignore_ascii_case(request_id).then(|| recent.line.clone())
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_latest_lines_of_a_usual_length_are_kept() {
        let recent = RecentLines::default();
        for index in 0..=MAX_LINES {
            recent.add(&Record { request_id: &format!("id-{index}"), ..Record::default() }, "a:1");
        }
        recent.add(&Record { request_id: "long", path: "a".repeat(MAX_LINE_BYTES).into(), ..Record::default() }, "a:1");
        assert_eq!(recent.find("id-0"), None);
        assert_eq!(recent.find("long"), None);
        assert!(String::from_utf8(recent.find("ID-1").unwrap()).unwrap().contains(r#""request_id":"id-1""#));
    }
}
