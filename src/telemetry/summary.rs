//! Recent requests in brief, for `status` and the admin page. Every table here is bounded.

use std::collections::VecDeque;
use std::sync::Mutex;

use foldhash::HashMap;
use serde::{Deserialize, Serialize};

use super::record::{Outcome, Record};
use crate::system::lock;
use crate::validator::reason::Reason;
use crate::validator::text::{printable, sanitize};

/// Rows for one reason. A flood of made-up apps fills its own reason's rows and no others.
const GROUPS_PER_REASON: usize = 32;
const MAX_APPS: usize = 1000;
const MAX_RECENT: usize = 1000;
const MAX_LINE: usize = 8 << 10;
const MAX_SAMPLES: usize = 180;
/// The reasons under which a backend's own refusals are grouped.
const BACKEND_REFUSALS: [(u16, &str); 2] = [(401, "backend_401"), (403, "backend_403")];
const NO_DIAGNOSTICS: &str = "The backend gave no reason. Look in its own log, and at the site's `identity`.";

/// Who said no.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum RefusedBy {
    Gateway,
    /// Nobody yet: the gateway would, once the site enforces.
    Trial,
    /// The backend, to a request that the gateway allowed.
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
}

/// An app that was seen with a good signature.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct AppUse {
    pub(crate) app: String,
    pub(crate) name: Option<String>,
    pub(crate) issuer: String,
    pub(crate) key: String,
    pub(crate) count: u64,
    pub(crate) last_time: i64,
}

/// Requests in one interval, by decision.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Sample {
    pub(crate) time: i64,
    pub(crate) counts: [u64; Outcome::ALL.len()],
}

#[derive(Default)]
pub(crate) struct Summary {
    troubles: Mutex<RecentErrors>,
    usage: Mutex<Usage>,
    traffic: Mutex<Traffic>,
}

#[derive(Default)]
struct RecentErrors {
    groups: HashMap<&'static str, Vec<RefusalGroup>>,
    /// Audit lines by request id. Challenges are routine, and would push the rest out.
    recent: [VecDeque<(String, Vec<u8>)>; 2],
}

#[derive(Default)]
struct Usage {
    apps: HashMap<Box<str>, Vec<AppUse>>,
    /// Bounded by the keys that were ever trusted.
    keys: HashMap<Box<str>, i64>,
}

#[derive(Default)]
struct Traffic {
    totals: [u64; Outcome::ALL.len()],
    samples: VecDeque<Sample>,
}

impl Summary {
    pub(super) fn add(&self, record: &Record<'_>) {
        let now = record.time.as_secs().cast_signed();
        if let (Some(issuer), Some(key)) = (record.issuer, record.key) {
            lock(&self.usage).add(record.app, issuer, key, now);
        }
        // A login's 401s are its normal steps, and a trial shows the backend's answer in its own row.
        let theirs = record.backend.filter(|_| record.decision == Outcome::Allowed).and_then(|backend| {
            let (_, reason) = BACKEND_REFUSALS.iter().find(|(status, _)| *status == backend.status)?;
            Some((*reason, Some(backend.diagnostics.as_deref().unwrap_or(NO_DIAGNOSTICS))))
        });
        if let Some((reason, hint)) = record.reason.map(|reason| (reason, record.hint.as_deref())).or(theirs) {
            let mut line = Vec::with_capacity(768);
            super::audit_line::write_line(&mut line, record);
            let group = RefusalGroup::of(record, reason, hint.unwrap_or_default(), now);
            let mut troubles = lock(&self.troubles);
            troubles.count(reason, group);
            if line.len() <= MAX_LINE {
                let queue = &mut troubles.recent[usize::from(reason == Reason::NoToken.code())];
                push_bounded(queue, (record.request_id.into(), line), MAX_RECENT);
            }
        }
    }

    /// The latest first, and routine challenges last.
    pub(crate) fn groups(&self) -> Vec<RefusalGroup> {
        let mut all: Vec<_> = lock(&self.troubles).groups.values().flatten().cloned().collect();
        all.sort_by_key(|group| {
            std::cmp::Reverse((group.decision != Outcome::Challenged.name(), group.last_time, group.count))
        });
        all
    }

    /// The audit line of a recent request that went wrong.
    pub(crate) fn find(&self, request_id: &str) -> Option<Vec<u8>> {
        let troubles = lock(&self.troubles);
        let mut all = troubles.recent.iter().flatten();
        all.find(|(id, _)| id.eq_ignore_ascii_case(request_id)).map(|(_, line)| line.clone())
    }

    pub(crate) fn apps(&self) -> Vec<AppUse> {
        let mut all: Vec<_> = lock(&self.usage).apps.values().flatten().cloned().collect();
        all.sort_by_key(|row| std::cmp::Reverse(row.count));
        all
    }

    pub(crate) fn last_use(&self, key: &str) -> Option<i64> {
        lock(&self.usage).keys.get(key).copied()
    }

    /// Closes an interval, given the totals since the start.
    pub(crate) fn sample(&self, time: i64, totals: [u64; Outcome::ALL.len()]) {
        let mut traffic = lock(&self.traffic);
        let sample = traffic.since_last(time, totals);
        traffic.totals = totals;
        push_bounded(&mut traffic.samples, sample, MAX_SAMPLES);
    }

    /// The closed intervals, and then the open one.
    pub(crate) fn traffic(&self, time: i64, totals: [u64; Outcome::ALL.len()]) -> Vec<Sample> {
        let traffic = lock(&self.traffic);
        traffic.samples.iter().cloned().chain([traffic.since_last(time, totals)]).collect()
    }
}

impl Traffic {
    fn since_last(&self, time: i64, totals: [u64; Outcome::ALL.len()]) -> Sample {
        Sample { time, counts: std::array::from_fn(|at| totals[at].saturating_sub(self.totals[at])) }
    }
}

fn push_bounded<T>(queue: &mut VecDeque<T>, item: T, bound: usize) {
    if queue.len() == bound {
        queue.pop_front();
    }
    queue.push_back(item);
}

impl RecentErrors {
    fn count(&mut self, reason: &'static str, new: RefusalGroup) {
        let groups = self.groups.entry(reason).or_default();
        let is_new = !groups.iter().any(|group| group.is_like(&new));
        if is_new && groups.iter().filter(|group| !group.others).count() >= GROUPS_PER_REASON {
            // Of the rows that are an hour old or else of all, the least proven and least frequent goes.
            let worth = |group: &RefusalGroup| {
                (group.others, new.last_time - group.last_time < 3600, !group.claimed, group.count)
            };
            if let Some((least, _)) = groups.iter().enumerate().min_by_key(|(_, group)| worth(group)) {
                let old = groups.remove(least);
                RefusalGroup { site: None, app: None, claimed: false, others: true, ..old }.join(groups);
            }
        }
        new.join(groups);
    }
}

impl RefusalGroup {
    fn of(record: &Record<'_>, reason: &str, hint: &str, now: i64) -> Self {
        let claimed = record.claimed.and_then(|claimed| claimed.apps.first()).map(String::as_str);
        let is_outage = [Reason::BackendUnreachable, Reason::BackendTimeout].iter().any(|own| own.code() == reason);
        let by = match record.decision {
            _ if record.reason.is_none() => RefusedBy::Backend,
            Outcome::Observed if !is_outage => RefusedBy::Trial,
            _ => RefusedBy::Gateway,
        };
        let answer = record.backend.filter(|_| by == RefusedBy::Trial).map_or(0, |backend| backend.status);
        let is_refused = matches!(answer, 401 | 403);
        Self {
            reason: reason.into(),
            decision: record.decision.name().into(),
            by,
            site: record.site.map(Into::into),
            app: record.app.or(claimed).map(|app| within(app, 200)),
            claimed: record.app.is_none() && claimed.is_some(),
            others: false,
            count: 1,
            // A 404 or a 409 comes after the farm has let the caller in.
            backend_accepted: ((200..500).contains(&answer) && !is_refused).into(),
            backend_refused: is_refused.into(),
            last_time: now,
            request_id: record.request_id.into(),
            status: record.status,
            hint: within(hint, 1000),
        }
    }

    fn is_like(&self, other: &Self) -> bool {
        (&self.app, self.claimed, self.others, &self.site, &self.decision)
            == (&other.app, other.claimed, other.others, &other.site, &other.decision)
    }

    /// Takes the place and the counts of the row that is like it.
    fn join(mut self, groups: &mut Vec<Self>) {
        if let Some(old) = groups.iter().position(|group| group.is_like(&self)).map(|at| groups.remove(at)) {
            self.count += old.count;
            self.backend_accepted += old.backend_accepted;
            self.backend_refused += old.backend_refused;
            self.last_time = self.last_time.max(old.last_time);
        }
        groups.push(self);
    }
}

/// Bounded in bytes, since an escape takes up to nine for one character.
fn within(text: &str, bytes: usize) -> String {
    let mut text = printable(text, bytes);
    if let Some(end) = (bytes..text.len()).find(|end| text.is_char_boundary(*end)) {
        text.truncate(end);
        text.push('…');
        text.shrink_to_fit();
    }
    text
}

impl Usage {
    fn add(&mut self, app: Option<&str>, issuer: &str, key: &str, now: i64) {
        match self.keys.get_mut(key) {
            // A long upload is recorded after later requests, with the time of its start.
            Some(last) => *last = now.max(*last),
            None => drop(self.keys.insert(key.into(), now)),
        }
        let Some(app) = app.filter(|app| app.len() <= 256) else { return };
        let row = || AppUse {
            app: sanitize(app),
            name: None,
            issuer: issuer.into(),
            key: key.into(),
            count: 1,
            last_time: now,
        };
        let Some(rows) = self.apps.get_mut(app) else {
            if self.apps.len() >= MAX_APPS {
                self.forget_the_older_apps();
            }
            self.apps.insert(app.into(), vec![row()]);
            return;
        };
        match rows.iter_mut().find(|row| row.key == key && row.issuer == issuer) {
            Some(row) => (row.count, row.last_time) = (row.count + 1, now.max(row.last_time)),
            None => rows.push(row()),
        }
    }

    /// A tenth at a time, so that a flood of new apps does not sort the table for each.
    fn forget_the_older_apps(&mut self) {
        let mut all: Vec<_> = self.apps.drain().collect();
        all.sort_by_key(|(_, rows)| std::cmp::Reverse(rows.iter().map(|row| (row.count > 1, row.last_time)).max()));
        self.apps.extend(all.into_iter().take(MAX_APPS * 9 / 10));
    }
}
