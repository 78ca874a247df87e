//! Recent requests in brief, for `status` and the admin page. Every table here is bounded.

use std::collections::VecDeque;
use std::sync::Mutex;

use foldhash::HashMap;
use serde::{Deserialize, Serialize};

use super::lock;
use super::record::{Outcome, Record};
use crate::jose::text::{clip, printable};

/// Rows for one reason. A flood of made-up apps fills its own reason's rows and no others.
const GROUPS_PER_REASON: usize = 16;
const MAX_APPS: usize = 1000;
/// Each of these holds a record of at most a few KiB.
const MAX_RECENT: usize = 1000;
const MAX_SAMPLES: usize = 180;
/// The reasons under which a backend's own refusals are grouped.
const BACKEND_REFUSALS: [(u16, &str); 2] = [(401, "backend_401"), (403, "backend_403")];

/// Requests that went wrong in the same way.
#[derive(Clone, Serialize, Deserialize)]
pub struct Group {
    pub reason: String,
    pub decision: String,
    pub site: Option<String>,
    pub app: Option<String>,
    /// The app is only what the token claimed.
    pub claimed: bool,
    pub count: u64,
    /// Of an observed group: how many the backend accepted, though enforcing would refuse them.
    pub backend_accepted: u64,
    pub last_time: i64,
    pub request_id: String,
    pub status: u16,
    /// Our hint, or the backend's own diagnostics.
    pub hint: String,
}

/// An app that was seen with a good signature.
#[derive(Clone, Serialize, Deserialize)]
pub struct AppUse {
    pub app: String,
    pub name: Option<String>,
    pub issuer: String,
    pub key: String,
    pub count: u64,
    pub last_time: i64,
}

/// Requests in one interval, by decision.
#[derive(Clone, Serialize, Deserialize)]
pub struct Sample {
    pub time: i64,
    pub counts: [u64; Outcome::ALL.len()],
}

#[derive(Default)]
pub struct Summary {
    troubles: Mutex<Troubles>,
    usage: Mutex<Usage>,
    traffic: Mutex<Traffic>,
}

#[derive(Default)]
struct Troubles {
    groups: HashMap<&'static str, Vec<Group>>,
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
            Some((*reason, backend.diagnostics.as_deref()))
        });
        if let Some((reason, hint)) = record.reason.map(|reason| (reason, record.hint.as_deref())).or(theirs) {
            let mut line = Vec::with_capacity(768);
            record.write_json(&mut line);
            lock(&self.troubles).add(record, reason, hint.unwrap_or_default(), line, now);
        }
    }

    /// The latest first.
    pub fn groups(&self) -> Vec<Group> {
        let mut all: Vec<_> = lock(&self.troubles).groups.values().flatten().cloned().collect();
        all.sort_by_key(|group| std::cmp::Reverse((group.last_time, group.count)));
        all
    }

    /// The audit line of a recent request that went wrong.
    pub fn find(&self, request_id: &str) -> Option<Vec<u8>> {
        let troubles = lock(&self.troubles);
        let mut all = troubles.recent.iter().flatten();
        all.find(|(id, _)| id.eq_ignore_ascii_case(request_id)).map(|(_, line)| line.clone())
    }

    pub fn apps(&self) -> Vec<AppUse> {
        let mut all: Vec<_> = lock(&self.usage).apps.values().flatten().cloned().collect();
        all.sort_by_key(|row| std::cmp::Reverse(row.count));
        all
    }

    pub fn last_use(&self, key: &str) -> Option<i64> {
        lock(&self.usage).keys.get(key).copied()
    }

    /// Closes an interval, given the totals since the start.
    pub fn sample(&self, time: i64, totals: [u64; Outcome::ALL.len()]) {
        let mut traffic = lock(&self.traffic);
        let sample = traffic.since_last(time, totals);
        traffic.totals = totals;
        push_bounded(&mut traffic.samples, sample, MAX_SAMPLES);
    }

    /// The closed intervals, and then the open one.
    pub fn traffic(&self, time: i64, totals: [u64; Outcome::ALL.len()]) -> Vec<Sample> {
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

impl Troubles {
    fn add(&mut self, record: &Record<'_>, reason: &'static str, hint: &str, line: Vec<u8>, now: i64) {
        let claimed = record.claimed.and_then(|claimed| claimed.apps.first()).map(String::as_str);
        let (app, claimed) = (record.app.or(claimed).map(clip), record.app.is_none() && claimed.is_some());
        let (decision, groups) = (record.decision.name(), self.groups.entry(reason).or_default());
        let same = |group: &Group| {
            (&group.app, group.claimed, group.site.as_deref(), &*group.decision)
                == (&app, claimed, record.site, decision)
        };
        let (count, accepted) = match groups.iter().position(same) {
            Some(at) => groups.remove(at).counts(),
            None if groups.len() < GROUPS_PER_REASON => (0, 0),
            None => {
                // Of the rows that are an hour old or else of all, the least proven and least frequent goes.
                let worth = |group: &Group| (now - group.last_time < 3600, !group.claimed, group.count);
                let least = groups.iter().enumerate().min_by_key(|(_, group)| worth(group)).map(|(at, _)| at);
                groups.remove(least.unwrap_or_default());
                (0, 0)
            }
        };
        let is_accepted =
            record.decision == Outcome::Observed && record.backend.is_some_and(|b| (200..400).contains(&b.status));
        groups.push(Group {
            reason: reason.into(),
            decision: decision.into(),
            site: record.site.map(Into::into),
            app,
            claimed,
            count: count + 1,
            backend_accepted: accepted + u64::from(is_accepted),
            last_time: now,
            request_id: record.request_id.into(),
            status: record.status,
            hint: printable(hint, 1000),
        });
        if line.len() <= 8192 {
            let queue = &mut self.recent[usize::from(record.token.is_none())];
            push_bounded(queue, (record.request_id.into(), line), MAX_RECENT);
        }
    }
}

impl Group {
    /// Whether it was the backend that refused.
    pub fn is_backends(&self) -> bool {
        BACKEND_REFUSALS.iter().any(|(_, reason)| *reason == self.reason)
    }

    fn counts(self) -> (u64, u64) {
        (self.count, self.backend_accepted)
    }
}

impl Usage {
    fn add(&mut self, app: Option<&str>, issuer: &str, key: &str, now: i64) {
        match self.keys.get_mut(key) {
            Some(last) => *last = now,
            None => drop(self.keys.insert(key.into(), now)),
        }
        let Some(app) = app.filter(|app| app.len() <= 256) else { return };
        let row =
            || AppUse { app: clip(app), name: None, issuer: issuer.into(), key: key.into(), count: 1, last_time: now };
        let Some(rows) = self.apps.get_mut(app) else {
            if self.apps.len() >= MAX_APPS {
                self.forget_the_older_apps();
            }
            self.apps.insert(app.into(), vec![row()]);
            return;
        };
        match rows.iter_mut().find(|row| row.key == key && row.issuer == issuer) {
            Some(row) => (row.count, row.last_time) = (row.count + 1, now),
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
