//! Which apps and keys have been seen with a good signature.

use std::cmp::Reverse;

use foldhash::HashMap;
use serde::{Deserialize, Serialize};

use super::user_sample::UserSample;
use crate::telemetry::per_thread::PerThread;
use crate::telemetry::record::{Outcome, Record};
use crate::validator::text::sanitize;

const MAX_APPS: usize = 1000;
const MAX_APP_BYTES: usize = 256;

/// An app that was seen with a good signature by one key.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct AppUse {
    pub(crate) app: String,
    pub(crate) name: Option<String>,
    pub(crate) issuer: String,
    pub(crate) key: String,
    #[serde(flatten)]
    pub(crate) calls: AppCalls,
}

/// What some of an app's requests came to.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct AppCalls {
    pub(crate) count: u64,
    pub(crate) last_time: i64,
    pub(crate) refused: u64,
    /// Those that have begun and not ended. One thread's may be below zero.
    pub(crate) in_flight: i64,
    /// How many different users they named. It follows from the sample.
    pub(crate) users: u64,
    user_sample: UserSample,
}

impl AppCalls {
    fn add(&mut self, other: &Self) {
        self.count = self.count.saturating_add(other.count);
        // A long upload is recorded after later requests, with the time of its start.
        self.last_time = self.last_time.max(other.last_time);
        self.refused = self.refused.saturating_add(other.refused);
        self.in_flight = self.in_flight.saturating_add(other.in_flight);
        self.user_sample.merge(&other.user_sample);
        self.users = self.user_sample.count();
    }
}

impl AppUse {
    /// Sums the rows of several threads or replicas, and puts the busiest first.
    pub(crate) fn sum(rows: impl IntoIterator<Item = Self>) -> Vec<Self> {
        let mut merged = AppTable::default();
        for row in rows {
            merged.row(&row.app, &row.issuer, &row.key).add(&row);
        }
        merged.shrink_to(MAX_APPS);
        let mut all: Vec<_> = merged.0.into_values().flatten().collect();
        // An app that was forgotten while a request was in flight has only that request's end.
        all.iter_mut().for_each(|row| row.calls.in_flight = row.calls.in_flight.max(0));
        // Names break ties, so that rows keep their order from one reading to the next.
        all.sort_by_cached_key(|row| (Reverse(row.calls.count), row.app.clone(), row.issuer.clone(), row.key.clone()));
        all
    }

    fn add(&mut self, other: &Self) {
        self.app.clone_from(&other.app);
        self.name = self.name.take().or(other.name.clone());
        self.calls.add(&other.calls);
    }
}

/// The app, the issuer and the key of a request. There is no app if the issuer may not vouch for it.
#[derive(Clone, Copy)]
pub(crate) struct Signed<'a> {
    pub(crate) app: Option<&'a str>,
    pub(crate) issuer: &'a str,
    pub(crate) key: &'a str,
}

/// The apps and keys that each thread has seen.
#[derive(Default)]
pub(super) struct Usage(PerThread<ThreadUsage>);

#[derive(Default)]
struct ThreadUsage {
    streak: Streak,
    apps: AppTable,
    /// When each key was last used. The keys that were ever trusted bound this.
    keys: HashMap<Box<str>, i64>,
}

/// The latest requests, which all had one app and key and are not in the tables yet.
/// Most requests are like the one before, and then need no hashing.
#[derive(Default)]
struct Streak {
    app: Option<String>,
    issuer: String,
    key: String,
    calls: AppCalls,
}

/// For each app, one row for each key that has signed for it.
#[derive(Default)]
struct AppTable(HashMap<Box<str>, Vec<AppUse>>);

impl Usage {
    /// Notes a request that is on its way to a backend. Its record must say so.
    pub(super) fn begin(&self, signed: Signed<'_>) {
        self.0.local().streak_of(signed).in_flight += 1;
    }

    /// Notes a request that has ended.
    pub(super) fn add(&self, signed: Signed<'_>, record: &Record<'_>) {
        let mut usage = self.0.local();
        let calls = usage.streak_of(signed);
        calls.count += 1;
        calls.last_time = calls.last_time.max(record.time.as_secs().cast_signed());
        calls.refused += u64::from(record.decision == Outcome::Refused);
        calls.in_flight -= i64::from(record.was_in_flight);
        if let Some(user) = record.account.map(|account| account.sid.as_str()).or(record.user) {
            calls.user_sample.add(user);
        }
    }

    /// The apps of all threads together, the busiest first.
    pub(super) fn apps(&self) -> Vec<AppUse> {
        AppUse::sum(self.0.shards().flat_map(|mut usage| {
            usage.end_streak();
            usage.apps.0.values().flatten().cloned().collect::<Vec<_>>()
        }))
    }

    pub(super) fn last_use(&self, key: &str) -> Option<i64> {
        let times = self.0.shards().filter_map(|mut usage| {
            usage.end_streak();
            usage.keys.get(key).copied()
        });
        times.max()
    }
}

impl ThreadUsage {
    /// The counts for requests that are signed like this. Another's streak ends.
    fn streak_of(&mut self, Signed { app, issuer, key }: Signed<'_>) -> &mut AppCalls {
        let app = app.filter(|app| app.len() <= MAX_APP_BYTES);
        if self.streak.app.as_deref() != app || self.streak.key != key || self.streak.issuer != issuer {
            self.end_streak();
            match app {
                Some(app) => app.clone_into(self.streak.app.get_or_insert_default()),
                None => self.streak.app = None,
            }
            issuer.clone_into(&mut self.streak.issuer);
            key.clone_into(&mut self.streak.key);
        }
        &mut self.streak.calls
    }

    /// Moves the streak's requests into the tables.
    fn end_streak(&mut self) {
        let Streak { app, issuer, key, calls } = &mut self.streak;
        if calls.count == 0 && calls.in_flight == 0 {
            return;
        }
        if let Some(last_use) = self.keys.get_mut(key.as_str()) {
            *last_use = calls.last_time.max(*last_use);
        } else if calls.count > 0 {
            self.keys.insert(key.as_str().into(), calls.last_time);
        }
        if let Some(app) = app {
            if self.apps.0.len() >= MAX_APPS && !self.apps.0.contains_key(app.as_str()) {
                // A tenth goes at a time, so that a flood of new apps does not sort the table for each.
                self.apps.shrink_to(MAX_APPS * 9 / 10);
            }
            self.apps.row(app, issuer, key).calls.add(calls);
        }
        // The sample keeps its room.
        calls.user_sample.clear();
        *calls = AppCalls { user_sample: std::mem::take(&mut calls.user_sample), ..AppCalls::default() };
    }
}

impl AppTable {
    /// The row of this app and key, which is added if it is new.
    fn row(&mut self, app: &str, issuer: &str, key: &str) -> &mut AppUse {
        let rows = self.0.entry(app.into()).or_default();
        let place = rows.iter().position(|row| row.key == key && row.issuer == issuer).unwrap_or_else(|| {
            rows.push(AppUse { app: sanitize(app), issuer: issuer.into(), key: key.into(), ..AppUse::default() });
            rows.len() - 1
        });
        &mut rows[place]
    }

    /// Forgets apps until `limit` are left: first those that were seen only once, and then the older ones.
    fn shrink_to(&mut self, limit: usize) {
        let mut all: Vec<_> = self.0.drain().collect();
        let worth = |rows: &[AppUse]| rows.iter().map(|row| (row.calls.count > 1, row.calls.last_time)).max();
        all.sort_by(|(left, left_rows), (right, right_rows)| {
            worth(right_rows).cmp(&worth(left_rows)).then_with(|| left.cmp(right))
        });
        self.0.extend(all.into_iter().take(limit));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::telemetry::per_thread::on_separate_threads;

    fn add(usage: &Usage, app: Option<&str>, key: &str, time: u64) {
        usage.add(
            Signed { app, issuer: "issuer", key },
            &Record { time: std::time::Duration::from_secs(time), ..Record::default() },
        );
    }

    #[test]
    fn uses_add_up_over_threads_and_keep_the_latest_time() {
        let usage = Usage::default();
        on_separate_threads([30, 10], |time| {
            add(&usage, Some("a"), "new", time);
            add(&usage, Some("a"), "new", time - 1);
            add(&usage, Some("a"), "old", time - 2);
            add(&usage, None, "unvouched", time - 3);
        });
        // Reading changes nothing.
        for _ in 0..2 {
            let rows: Vec<_> =
                usage.apps().into_iter().map(|row| (row.key, row.calls.count, row.calls.last_time)).collect();
            assert_eq!(rows, [("new".into(), 4, 30), ("old".into(), 2, 28)]);
            assert_eq!(usage.last_use("unvouched"), Some(27));
            assert_eq!(usage.last_use("unused"), None);
        }
    }

    #[test]
    fn a_flood_of_apps_on_several_threads_keeps_the_bound_and_the_regular_app() {
        let usage = Usage::default();
        on_separate_threads(0..2, |thread| {
            add(&usage, Some("regular"), "key", 1);
            add(&usage, Some("regular"), "key", 1);
            (0..1500).for_each(|index| add(&usage, Some(&format!("{thread}-{index}")), "key", 2));
        });
        let apps = usage.apps();
        assert_eq!(apps.len(), MAX_APPS);
        assert_eq!(apps[0].app, "regular");
        assert_eq!(apps[0].calls.count, 4);
    }
}
