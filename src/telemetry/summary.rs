//! Recent requests in brief, for `status` and the admin page. Every table here is bounded.

mod recent_lines;
mod refusals;
mod traffic;
mod usage;
mod user_sample;

use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering};

use recent_lines::{RecentLine, RecentLines};
use refusals::Refusals;
pub(crate) use refusals::{RefusalGroup, RefusedBy};
pub(crate) use traffic::Sample;
use traffic::Traffic;
use usage::Usage;
pub(crate) use usage::{AppUse, Signed};

use super::record::{Outcome, OutcomeCounts, Record};
use crate::system::lock;
use crate::validator::reason::Reason;

const NO_DIAGNOSTICS: &str = "The backend gave no reason. Look in its own log, and at the site's `identity`.";

/// What the process remembers about the requests that it has served.
#[derive(Default)]
pub(crate) struct Summary {
    refusals: Refusals,
    recent_errors: RecentLines,
    /// Challenges are kept apart, since they are routine and would push the errors out.
    recent_challenges: RecentLines,
    usage: Usage,
    traffic: Mutex<Traffic>,
    /// By their outcome, the requests that were let through and then got a 5xx.
    failed: [AtomicU64; Outcome::ALL.len()],
}

impl Summary {
    pub(super) fn add(&self, record: &Record<'_>, replica: &str) {
        if let (Some(issuer), Some(key)) = (record.issuer, record.key) {
            self.usage.add(Signed { app: record.app, issuer, key }, record);
        }
        let has_failed = record.status >= 500 && record.decision != Outcome::Refused;
        if has_failed {
            self.failed[record.decision as usize].fetch_add(1, Ordering::Relaxed);
        }
        if let Some((reason, hint)) = reason_and_hint(record) {
            let line = RecentLine::of(record, replica);
            self.refusals.add(record, reason, hint, line.clone());
            let recent = if reason == Reason::NoToken.code() { &self.recent_challenges } else { &self.recent_errors };
            recent.add(line);
        } else if has_failed {
            self.recent_errors.add(RecentLine::of(record, replica));
        }
    }

    /// Counts a request as in flight, until its record comes with `was_in_flight`.
    pub(crate) fn begin(&self, signed: Signed<'_>) {
        self.usage.begin(signed);
    }

    /// The requests that went wrong, in groups, with the latest first and routine challenges last.
    pub(crate) fn groups(&self) -> Vec<RefusalGroup> {
        self.refusals.merged()
    }

    /// The audit line of a recent request that went wrong, by our id or the backend's.
    pub(crate) fn find(&self, id: &str) -> Option<Vec<u8>> {
        let recent = self.recent_errors.find(id).or_else(|| self.recent_challenges.find(id));
        recent.or_else(|| self.refusals.find(id)).map(|found| found.line.clone())
    }

    /// The apps that were seen with a good signature, the busiest first.
    pub(crate) fn apps(&self) -> Vec<AppUse> {
        self.usage.apps()
    }

    /// When a token signed by the key with this label was last seen.
    pub(crate) fn last_use(&self, key: &str) -> Option<i64> {
        self.usage.last_use(key)
    }

    /// All requests until `time`, given the counts of their outcomes.
    pub(crate) fn totals(&self, time: i64, counts: OutcomeCounts) -> Sample {
        Sample { time, counts, failed: self.failed.each_ref().map(|count| count.load(Ordering::Relaxed)) }
    }

    /// Closes an interval.
    pub(crate) fn sample(&self, totals: Sample) {
        lock(&self.traffic).close_interval(totals);
    }

    /// The closed intervals, and then the open one.
    pub(crate) fn traffic(&self, totals: Sample) -> Vec<Sample> {
        lock(&self.traffic).samples(totals)
    }
}

/// Why a request went wrong, if it did: our reason, or the backend's refusal of a request that we allowed.
fn reason_and_hint<'a>(record: &'a Record<'_>) -> Option<(&'static str, &'a str)> {
    if let Some(reason) = record.reason {
        return Some((reason, record.hint.as_deref().unwrap_or("")));
    }
    // A login's 401s are its normal steps, and a trial shows the backend's answer in its own row.
    let backend = record.backend.filter(|_| record.decision == Outcome::Allowed)?;
    let reason = match backend.status {
        401 => "backend_401",
        403 => "backend_403",
        _ => return None,
    };
    Some((reason, backend.diagnostics.as_deref().unwrap_or(NO_DIAGNOSTICS)))
}
