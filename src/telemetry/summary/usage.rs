//! Which apps and keys have been seen with a good signature.

use std::cmp::Reverse;

use foldhash::HashMap;
use serde::{Deserialize, Serialize};

use crate::telemetry::per_thread::PerThread;
use crate::validator::text::sanitize;

const MAX_APPS: usize = 1000;
const MAX_APP_BYTES: usize = 256;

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
    count: u64,
    last_time: i64,
}

/// For each app, one row for each key that has signed for it.
#[derive(Default)]
struct AppTable(HashMap<Box<str>, Vec<AppUse>>);

impl Usage {
    /// Notes a request whose token `key` has signed. There is no `app` if the issuer may not vouch for it.
    pub(super) fn add(&self, app: Option<&str>, issuer: &str, key: &str, now: i64) {
        let app = app.filter(|app| app.len() <= MAX_APP_BYTES);
        let mut usage = self.0.local();
        if usage.streak.app.as_deref() != app || usage.streak.key != key || usage.streak.issuer != issuer {
            usage.end_streak();
            match app {
                Some(app) => app.clone_into(usage.streak.app.get_or_insert_default()),
                None => usage.streak.app = None,
            }
            issuer.clone_into(&mut usage.streak.issuer);
            key.clone_into(&mut usage.streak.key);
        }
        usage.streak.count += 1;
        // A long upload is recorded after later requests, with the time of its start.
        usage.streak.last_time = usage.streak.last_time.max(now);
    }

    /// The apps of all threads together, the busiest first.
    pub(super) fn apps(&self) -> Vec<AppUse> {
        let mut merged = AppTable::default();
        for mut usage in self.0.shards() {
            usage.end_streak();
            for (app, rows) in &usage.apps.0 {
                for row in rows {
                    merged.add(app, &row.issuer, &row.key, row.count, row.last_time);
                }
            }
        }
        merged.shrink_to(MAX_APPS);
        let mut all: Vec<_> = merged.0.into_values().flatten().collect();
        // Names break ties, so that rows keep their order from one reading to the next.
        all.sort_by_cached_key(|row| (Reverse(row.count), row.app.clone(), row.issuer.clone(), row.key.clone()));
        all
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
    /// Moves the streak's requests into the tables.
    fn end_streak(&mut self) {
        let count = std::mem::take(&mut self.streak.count);
        let time = std::mem::take(&mut self.streak.last_time);
        if count == 0 {
            return;
        }
        let Streak { app, issuer, key, .. } = &self.streak;
        if let Some(last_use) = self.keys.get_mut(key.as_str()) {
            *last_use = time.max(*last_use);
        } else {
            self.keys.insert(key.as_str().into(), time);
        }
        let Some(app) = app else { return };
        if self.apps.0.len() >= MAX_APPS && !self.apps.0.contains_key(app.as_str()) {
            // A tenth goes at a time, so that a flood of new apps does not sort the table for each.
            self.apps.shrink_to(MAX_APPS * 9 / 10);
        }
        self.apps.add(app, issuer, key, count, time);
    }
}

impl AppTable {
    fn add(&mut self, app: &str, issuer: &str, key: &str, count: u64, last_time: i64) {
        let new_row =
            || AppUse { app: sanitize(app), name: None, issuer: issuer.into(), key: key.into(), count, last_time };
        let Some(rows) = self.0.get_mut(app) else {
            self.0.insert(app.into(), vec![new_row()]);
            return;
        };
        if let Some(row) = rows.iter_mut().find(|row| row.key == key && row.issuer == issuer) {
            row.count += count;
            row.last_time = row.last_time.max(last_time);
        } else {
            rows.push(new_row());
        }
    }

    /// Forgets apps until `limit` are left: first those that were seen only once, and then the older ones.
    fn shrink_to(&mut self, limit: usize) {
        let mut all: Vec<_> = self.0.drain().collect();
        let worth = |rows: &[AppUse]| rows.iter().map(|row| (row.count > 1, row.last_time)).max();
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

    #[test]
    fn uses_add_up_over_threads_and_keep_the_latest_time() {
        let usage = Usage::default();
        on_separate_threads([30, 10], |time| {
            usage.add(Some("a"), "issuer", "new", time);
            usage.add(Some("a"), "issuer", "new", time - 1);
            usage.add(Some("a"), "issuer", "old", time - 2);
            usage.add(None, "issuer", "unvouched", time - 3);
        });
        // Reading changes nothing.
        for _ in 0..2 {
            let rows: Vec<_> = usage.apps().into_iter().map(|row| (row.key, row.count, row.last_time)).collect();
            assert_eq!(rows, [("new".into(), 4, 30), ("old".into(), 2, 28)]);
            assert_eq!(usage.last_use("unvouched"), Some(27));
            assert_eq!(usage.last_use("unused"), None);
        }
    }

    #[test]
    fn a_flood_of_apps_on_several_threads_keeps_the_bound_and_the_regular_app() {
        let usage = Usage::default();
        on_separate_threads(0..2, |thread| {
            usage.add(Some("regular"), "issuer", "key", 1);
            usage.add(Some("regular"), "issuer", "key", 1);
            (0..1500).for_each(|index| usage.add(Some(&format!("{thread}-{index}")), "issuer", "key", 2));
        });
        let apps = usage.apps();
        assert_eq!(apps.len(), MAX_APPS);
        assert_eq!(apps[0].app, "regular");
        assert_eq!(apps[0].count, 4);
    }
}
