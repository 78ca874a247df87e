//! `realmgate_app_requests_total`. Only a listed app is a label value, so no issuer can add a series.

use arc_swap::ArcSwapOption;
use foldhash::HashMap;
use prometheus::{IntCounter, IntCounterVec};

use super::record::{Outcome, Record};

/// The label of every app that has no `[[app]]`.
const OTHER: &str = "other";

/// The requests of each app, if `app_metrics` is on.
pub(crate) struct AppCounts {
    family: IntCounterVec,
    /// The series of each label, in the order of `Outcome::ALL`. Looking one up by its labels would take a lock.
    series: ArcSwapOption<HashMap<Box<str>, [IntCounter; Outcome::ALL.len()]>>,
}

impl AppCounts {
    pub(super) fn new(family: IntCounterVec) -> Self {
        Self { family, series: ArcSwapOption::empty() }
    }

    /// Counts these apps from now on, or with `None` nothing. One that stays keeps its counts.
    pub(crate) fn install(&self, listed: Option<Vec<Box<str>>>) {
        let series_of = |app: Box<str>| {
            let counters = Outcome::ALL.map(|outcome| self.family.with_label_values(&[&*app, outcome.name()]));
            (app, counters)
        };
        let series: Option<HashMap<_, _>> =
            listed.map(|apps| apps.into_iter().chain([OTHER.into()]).map(series_of).collect());
        let old = self.series.swap(series.clone().map(Into::into));
        for app in old
            .iter()
            .flat_map(|old| old.keys())
            .filter(|app| series.as_ref().is_none_or(|series| !series.contains_key(*app)))
        {
            for outcome in Outcome::ALL {
                let _ = self.family.remove_label_values(&[&**app, outcome.name()]);
            }
        }
    }

    pub(super) fn count(&self, record: &Record<'_>) {
        if let (Some(app), None) = (record.app, record.role)
            && let Some(series) = &*self.series.load()
            && let Some(counters) = series.get(app).or_else(|| series.get(OTHER))
        {
            counters[record.decision as usize].inc();
        }
    }
}
