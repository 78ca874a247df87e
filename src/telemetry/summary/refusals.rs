//! Requests that went wrong, counted in groups.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Instant;

use foldhash::HashMap;
use serde::{Deserialize, Serialize};

use super::recent_lines::RecentLine;
use crate::telemetry::per_thread::PerThread;
use crate::telemetry::record::{Outcome, Record};
use crate::validator::reason::Reason;
use crate::validator::text::printable;

/// The most groups for one reason. A flood of made-up apps fills its own reason's rows and no others.
const GROUPS_PER_REASON: usize = 32;
/// The age in seconds at which a group is the first to make room.
const STALE_AFTER: i64 = 3600;

/// The hint of a row that sums others.
const VARIOUS_CAUSES: &str = "These had various causes, and made room for other rows. The audit log has each.";
/// The reasons whose hints give a time, which differs from one request to the next.
const REASONS_WITH_TIMES: [Reason; 6] = [
    Reason::BadTime,
    Reason::Expired,
    Reason::NotYetValid,
    Reason::LifetimeTooLong,
    Reason::RateLimited,
    Reason::DirectoryUnavailable,
];

/// Who refused a request.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum RefusedBy {
    Gateway,
    /// Nobody did yet. The gateway would, once the site enforces.
    Trial,
    /// The backend refused a request that the gateway allowed.
    Backend,
}

/// Requests that went wrong in the same way.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct RefusalGroup {
    pub(crate) reason: String,
    pub(crate) decision: String,
    pub(crate) by: RefusedBy,
    pub(crate) site: Option<String>,
    pub(crate) app: Option<String>,
    /// The app is only what the token claimed.
    pub(crate) claimed: bool,
    /// This row sums those that made room for newer ones, and so names no site or app.
    pub(crate) others: bool,
    pub(crate) count: u64,
    /// In a trial: how many the backend let in, though enforcing would refuse them.
    pub(crate) backend_accepted: u64,
    /// In a trial: how many the backend refused too.
    pub(crate) backend_refused: u64,
    pub(crate) last_time: i64,
    pub(crate) request_id: String,
    pub(crate) status: u16,
    /// Our hint, or the backend's own diagnostics.
    pub(crate) hint: String,
    /// The record of `request_id`, which stays for as long as the row does.
    #[serde(skip)]
    example: Option<Arc<RecentLine>>,
}

/// The groups of each thread, by reason.
#[derive(Default)]
pub(super) struct Refusals(PerThread<HashMap<&'static str, ReasonGroups>>);

/// The groups of one reason.
#[derive(Default)]
struct ReasonGroups(Vec<TimedGroup>);

/// A group with the instant of its latest request, which tells whose example is the newest when threads are merged.
#[derive(Clone)]
struct TimedGroup {
    group: RefusalGroup,
    updated: Instant,
}

impl Refusals {
    pub(super) fn add(&self, record: &Record<'_>, reason: &'static str, hint: &str, example: Arc<RecentLine>) {
        let group = RefusalGroup::of(record, reason, hint, example);
        let now = group.last_time;
        let mut shard = self.0.local();
        let groups = shard.entry(reason).or_default();
        if !groups.0.iter().any(|row| row.group.is_like(&group)) {
            groups.shrink_to(GROUPS_PER_REASON - 1, now);
        }
        groups.join(TimedGroup { group, updated: Instant::now() });
    }

    /// The record of a group's latest request.
    pub(super) fn find(&self, id: &str) -> Option<Arc<RecentLine>> {
        self.0.shards().find_map(|shard| {
            let mut examples = shard.values().flat_map(|groups| &groups.0).filter_map(|row| row.group.example.as_ref());
            examples.find(|example| example.has_id(id)).cloned()
        })
    }

    /// The groups of all threads together, with the latest first and routine challenges last.
    pub(super) fn merged(&self) -> Vec<RefusalGroup> {
        // The map is ordered, so that groups which tie keep their order from one reading to the next.
        let mut by_reason = BTreeMap::<_, Vec<TimedGroup>>::default();
        for shard in self.0.shards() {
            for (reason, groups) in shard.iter() {
                by_reason.entry(*reason).or_default().extend_from_slice(&groups.0);
            }
        }
        let mut all: Vec<_> = by_reason.into_values().flat_map(ReasonGroups::merge).collect();
        RefusalGroup::sort(&mut all);
        all
    }
}

impl ReasonGroups {
    fn merge(mut rows: Vec<TimedGroup>) -> impl Iterator<Item = RefusalGroup> {
        rows.sort_by_key(|row| row.updated);
        let mut merged = Self::default();
        rows.into_iter().for_each(|row| merged.join(row));
        // The newest group always stays, as it does in a thread's own table.
        if let Some(newest) = merged.0.iter().rposition(|row| !row.group.others) {
            let newest = merged.0.remove(newest);
            merged.shrink_to(GROUPS_PER_REASON - 1, newest.group.last_time);
            merged.join(newest);
        }
        merged.0.into_iter().map(|row| row.group)
    }

    /// Adds a group at the end, where it takes over the counts of the one that is like it.
    fn join(&mut self, mut new: TimedGroup) {
        if let Some(index) = self.0.iter().position(|row| row.group.is_like(&new.group)) {
            new.group.add_counts(&self.0.remove(index).group);
        }
        self.0.push(new);
    }

    /// Sums groups up as "others" until `limit` are left. Stale ones go first, then unproven ones, then rare ones.
    fn shrink_to(&mut self, limit: usize, now: i64) {
        let worth =
            |group: &RefusalGroup| (group.others, now - group.last_time < STALE_AFTER, !group.claimed, group.count);
        let named = self.0.iter().filter(|row| !row.group.others).count();
        for _ in limit..named {
            let Some(least) = (0..self.0.len()).min_by_key(|index| worth(&self.0[*index].group)) else { return };
            let mut row = self.0.remove(least);
            row.group = RefusalGroup {
                site: None,
                app: None,
                claimed: false,
                others: true,
                hint: VARIOUS_CAUSES.into(),
                ..row.group
            };
            self.join(row);
        }
    }
}

impl RefusalGroup {
    /// The group of one request.
    fn of(record: &Record<'_>, reason: &str, hint: &str, example: Arc<RecentLine>) -> Self {
        let claimed_app = record.claimed.and_then(|claimed| claimed.apps.first()).map(String::as_str);
        let is_outage = [Reason::BackendUnreachable.code(), Reason::BackendTimeout.code()].contains(&reason);
        let by = if record.reason.is_none() {
            RefusedBy::Backend
        } else if record.decision == Outcome::Observed && !is_outage {
            RefusedBy::Trial
        } else {
            RefusedBy::Gateway
        };
        let trial_status = record.backend.filter(|_| by == RefusedBy::Trial).map_or(0, |backend| backend.status);
        let backend_refused = matches!(trial_status, 401 | 403);
        Self {
            reason: reason.into(),
            decision: record.decision.name().into(),
            by,
            site: record.site.map(Into::into),
            app: record.app.or(claimed_app).map(|app| printable_within(app, 200)),
            claimed: record.app.is_none() && claimed_app.is_some(),
            others: false,
            count: 1,
            // A 404 or a 409 comes after the farm has let the caller in.
            backend_accepted: ((200..500).contains(&trial_status) && !backend_refused).into(),
            backend_refused: backend_refused.into(),
            last_time: record.time.as_secs().cast_signed(),
            request_id: record.request_id.into(),
            status: record.status,
            hint: printable_within(hint, 1000),
            example: Some(example),
        }
    }

    /// Sums the groups of several replicas. Each shows the latest request of them all.
    pub(crate) fn sum(mut all: Vec<Self>) -> Vec<Self> {
        all.sort_by_key(|group| Reverse(group.last_time));
        let mut by_reason = BTreeMap::<String, Vec<Self>>::new();
        for group in all {
            let summed = by_reason.entry(group.reason.clone()).or_default();
            match summed.iter_mut().find(|known| known.is_like(&group)) {
                Some(known) => known.add_counts(&group),
                None => summed.push(group),
            }
        }
        let mut all: Vec<_> = by_reason.into_values().flatten().collect();
        Self::sort(&mut all);
        all
    }

    fn sort(all: &mut [Self]) {
        all.sort_by_key(|group| Reverse((group.decision != Outcome::Challenged.name(), group.last_time, group.count)));
    }

    fn add_counts(&mut self, other: &Self) {
        self.count = self.count.saturating_add(other.count);
        self.backend_accepted = self.backend_accepted.saturating_add(other.backend_accepted);
        self.backend_refused = self.backend_refused.saturating_add(other.backend_refused);
        self.last_time = self.last_time.max(other.last_time);
    }

    /// Whether both have one cause: the same hint, apart from the times and ids in it that differ with each request.
    fn has_same_cause(&self, other: &Self) -> bool {
        if self.by == RefusedBy::Backend {
            // `x-ms-diagnostics` starts with a code.
            let has_same_code = self.hint.split(';').next() == other.hint.split(';').next();
            return has_same_code && without_ids_and_times(&self.hint).eq(without_ids_and_times(&other.hint));
        }
        let has_times = Reason::from_code(&self.reason).is_some_and(|reason| REASONS_WITH_TIMES.contains(&reason));
        let words = |hint| str::split(hint, ' ').filter(|word| !word.contains(|c: char| c.is_ascii_digit()));
        if has_times { words(&self.hint).eq(words(&other.hint)) } else { self.hint == other.hint }
    }

    /// Whether two groups of one reason belong in one row.
    fn is_like(&self, other: &Self) -> bool {
        self.app == other.app
            && self.claimed == other.claimed
            && self.others == other.others
            && self.site == other.site
            && self.decision == other.decision
            && self.has_same_cause(other)
    }
}

/// The words of a backend's message, apart from GUIDs, numbers and times. A name such as `user1` stays.
fn without_ids_and_times(message: &str) -> impl Iterator<Item = &str> {
    let changes = |word: &str| {
        word.contains(|c: char| c.is_ascii_digit()) && word.chars().all(|c| c.is_ascii_hexdigit() || "-TZ".contains(c))
    };
    message.split(|c: char| !c.is_alphanumeric() && c != '-').filter(move |word| !changes(word))
}

/// Makes text safe to show and cuts it by bytes, since an escape takes up to nine for one character.
fn printable_within(text: &str, bytes: usize) -> String {
    let mut text = printable(text, bytes);
    if let Some(end) = (bytes..text.len()).find(|end| text.is_char_boundary(*end)) {
        text.truncate(end);
        text.push('…');
        text.shrink_to_fit();
    }
    text
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::telemetry::per_thread::on_separate_threads;

    fn refuse(refusals: &Refusals, app: &str, request_id: &str) {
        let record = Record { app: Some(app), request_id, reason: Some("expired"), ..Record::default() };
        refusals.add(&record, "expired", "hint", RecentLine::of(&record, ""));
    }

    #[test]
    fn a_group_sums_all_threads_and_shows_the_latest_request() {
        let refusals = Refusals::default();
        refuse(&refusals, "app", "first");
        on_separate_threads(["second", "third"], |id| refuse(&refusals, "app", id));
        assert_eq!(refusals.merged()[0].request_id, "third");
        refuse(&refusals, "app", "fourth");
        let groups = refusals.merged();
        assert_eq!(groups.len(), 1);
        assert_eq!(groups[0].count, 4);
        assert_eq!(groups[0].request_id, "fourth");
    }

    #[test]
    fn each_cause_has_a_row_whatever_the_times_in_its_hint() {
        let counts = |reason, hints: &[&str]| {
            let refusals = Refusals::default();
            let record = Record { reason: Some(reason), ..Record::default() };
            hints.iter().for_each(|hint| refusals.add(&record, reason, hint, RecentLine::of(&record, "")));
            refusals.merged().iter().map(|group| group.count).collect::<Vec<_>>()
        };
        assert_eq!(counts("unknown_host", &["No a1.test.", "No a1.test.", "No a1.test.", "No a2.test."]), [3, 1]);
        assert_eq!(
            counts("expired", &["The actor ended 5s ago.", "The actor ended 1m 5s ago.", "The outer ended 5s ago."]),
            [2, 1]
        );
    }

    #[test]
    fn a_backends_message_keeps_its_names_and_loses_its_ids_and_times() {
        let message = "No user1 at 2026-03-01T14:02:00Z;id=0b6a1c52-abcd-4e83-a1f0-5c2e7d94b368";
        assert!(without_ids_and_times(message).eq(["No", "user1", "at", "id"]));
    }

    #[test]
    fn a_flood_on_several_threads_keeps_the_bound_the_total_and_the_frequent_app() {
        let refusals = Refusals::default();
        on_separate_threads(0..3, |thread| {
            refuse(&refusals, "frequent", "id");
            refuse(&refusals, "frequent", "id");
            (0..100).for_each(|index| refuse(&refusals, &format!("{thread}-{index}"), "id"));
        });
        let groups = refusals.merged();
        let count_of = |app| groups.iter().find(|group| group.app.as_deref() == Some(app)).map(|group| group.count);
        assert_eq!(groups.len(), GROUPS_PER_REASON + 1);
        assert_eq!(groups.iter().map(|group| group.count).sum::<u64>(), 306);
        assert_eq!(count_of("frequent"), Some(6));
        assert_eq!(count_of("2-99"), Some(1));
    }
}
