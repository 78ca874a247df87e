//! Recent requests in brief, for `status` and the admin page. Every table here is bounded.

mod recent_lines;
mod refusals;
mod traffic;
mod usage;

use std::sync::Mutex;

use recent_lines::RecentLines;
use refusals::Refusals;
pub(crate) use refusals::{RefusalGroup, RefusedBy};
pub(crate) use traffic::Sample;
use traffic::Traffic;
pub(crate) use usage::AppUse;
use usage::Usage;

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
}

impl Summary {
    pub(super) fn add(&self, record: &Record<'_>, replica: &str) {
        if let (Some(issuer), Some(key)) = (record.issuer, record.key) {
            self.usage.add(record.app, issuer, key, record.time.as_secs().cast_signed());
        }
        if let Some((reason, hint)) = reason_and_hint(record) {
            self.refusals.add(record, reason, hint);
            let recent = if reason == Reason::NoToken.code() { &self.recent_challenges } else { &self.recent_errors };
            recent.add(record, replica);
        }
    }

    /// The requests that went wrong, in groups, with the latest first and routine challenges last.
    pub(crate) fn groups(&self) -> Vec<RefusalGroup> {
        self.refusals.merged()
    }

    /// The audit line of a recent request that went wrong.
    pub(crate) fn find(&self, request_id: &str) -> Option<Vec<u8>> {
        self.recent_errors.find(request_id).or_else(|| self.recent_challenges.find(request_id))
    }

    /// The apps that were seen with a good signature, the busiest first.
    pub(crate) fn apps(&self) -> Vec<AppUse> {
        self.usage.apps()
    }

    /// When a token signed by the key with this label was last seen.
    pub(crate) fn last_use(&self, key: &str) -> Option<i64> {
        self.usage.last_use(key)
    }

    /// Closes an interval, given the totals since the start.
    pub(crate) fn sample(&self, time: i64, totals: OutcomeCounts) {
        lock(&self.traffic).close_interval(time, totals);
    }

    /// The closed intervals, and then the open one.
    pub(crate) fn traffic(&self, time: i64, totals: OutcomeCounts) -> Vec<Sample> {
        lock(&self.traffic).samples(time, totals)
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
