//! The status of several replicas as one. Counts are added, and of two states the worse one shows.

use std::hash::Hash;

use foldhash::HashMap;

use super::alerts::{self, HASHES_DIFFER};
use super::document::{Alert, Level, Status};
use crate::telemetry::summary::{AppUse, RefusalGroup, Sample};

impl Status {
    /// Adds the others to this one. One whose figures are in the sum already is passed over.
    pub(crate) fn sum(mut self, others: Vec<Self>) -> Self {
        let mut alerts = vec![(self.replica.clone(), std::mem::take(&mut self.alerts))];
        for mut other in others {
            if !other.summed.iter().any(|id| self.summed.contains(id)) {
                alerts.push((other.replica.clone(), std::mem::take(&mut other.alerts)));
                self.add(other);
            }
        }
        self.replicas.sort_by(|one, other| one.name.cmp(&other.name));
        self.alerts = name_replicas(alerts);
        for alert in alerts::of_replicas(&self.replicas) {
            if !self.alerts.iter().any(|known| known.detail.ends_with(&alert.detail)) {
                self.alerts.push(alert);
            }
        }
        self.alerts.sort_by_key(|alert| alert.level);
        self
    }

    /// Adds an alert if a running replica's figures are not in the sum.
    pub(crate) fn with_alert_for_missing(mut self) -> Self {
        let missing = self.replicas.iter().filter(|replica| replica.running && !self.summed.contains(&replica.id));
        let names: Vec<_> = missing.map(|replica| replica.name.as_str()).collect();
        if !names.is_empty() {
            let detail = format!("The store gave no status of {}, so the figures are too low.", names.join(", "));
            self.alerts.push(alerts::alert(Level::Warning, "Replicas are missing from this view", detail));
            self.alerts.sort_by_key(|alert| alert.level);
        }
        self
    }

    fn add(&mut self, other: Self) {
        self.summed.extend(other.summed);
        self.audit_dropped = self.audit_dropped.saturating_add(other.audit_dropped);
        self.has_more_blocks |= other.has_more_blocks;
        for (own, others) in [(&mut self.totals, other.totals), (&mut self.failed, other.failed)] {
            own.iter_mut().zip(others).for_each(|(own, other)| *own = own.saturating_add(other));
        }
        add_traffic(&mut self.traffic, other.traffic);
        self.refusals = RefusalGroup::sum(self.refusals.drain(..).chain(other.refusals).collect());
        self.apps = AppUse::sum(self.apps.drain(..).chain(other.apps));

        join(&mut self.replicas, other.replicas, |row| row.id.clone(), |_, _| {});
        join(&mut self.sites, other.sites, |row| row.site.clone(), |own, other| own.enforce &= other.enforce);
        join(
            &mut self.certificates,
            other.certificates,
            |row| [&row.used_for, &row.name, &row.key].map(String::clone),
            |_, _| {},
        );
        join(&mut self.blocks, other.blocks, |row| [&row.kind, &row.value, &row.source].map(String::clone), |_, _| {});
        join(
            &mut self.keys,
            other.keys,
            |row| [&row.issuer, &row.key].map(String::clone),
            |own, other| {
                own.last_use = own.last_use.max(other.last_use);
                own.blocked &= other.blocked;
            },
        );
        join(
            &mut self.key_sources,
            other.key_sources,
            |row| [&row.issuer, &row.url].map(String::clone),
            |own, other| {
                own.last_success = own.last_success.min(other.last_success);
                own.error = own.error.take().or(other.error);
            },
        );
        join(
            &mut self.services,
            other.services,
            |row| [&row.service, &row.address].map(String::clone),
            |own, other| {
                own.last_success = own.last_success.max(other.last_success);
                own.error = own.error.take().or(other.error);
            },
        );
        join(
            &mut self.backends,
            other.backends,
            |row| [&row.site, &row.backend].map(String::clone),
            |own, other| {
                own.up &= other.up;
                own.draining &= other.draining;
                own.in_flight = own.in_flight.saturating_add(other.in_flight);
            },
        );
    }
}

/// Adds the other rows, and combines those that have the same key.
fn join<T, K: Eq + Hash>(rows: &mut Vec<T>, others: Vec<T>, key: impl Fn(&T) -> K, combine: impl Fn(&mut T, T)) {
    let places: HashMap<_, _> = rows.iter().map(&key).zip(0..).collect();
    for other in others {
        match places.get(&key(&other)) {
            Some(place) => combine(&mut rows[*place], other),
            None => rows.push(other),
        }
    }
}

/// Adds intervals by their distance from now, since each replica closes its own at other moments.
fn add_traffic(own: &mut Vec<Sample>, mut other: Vec<Sample>) {
    if other.len() > own.len() {
        std::mem::swap(own, &mut other);
    }
    for (own, other) in own.iter_mut().rev().zip(other.iter().rev()) {
        *own = own.combined(other, u64::saturating_add);
    }
}

/// Lists each alert once, and names its replicas unless all have it.
fn name_replicas(by_replica: Vec<(String, Vec<Alert>)>) -> Vec<Alert> {
    let replicas = by_replica.len();
    let mut merged: Vec<(Alert, Vec<String>)> = Vec::new();
    for (name, alerts) in by_replica {
        // That one is made again, from the whole list of replicas.
        let rows =
            alerts.into_iter().filter(|alert| alert.title != HASHES_DIFFER).map(|alert| (alert, vec![name.clone()]));
        let key = |(alert, _): &(Alert, _)| [&alert.title, &alert.detail].map(String::clone);
        join(&mut merged, rows.collect(), key, |own, other| own.1.extend(other.1));
    }
    let named = |(alert, names): (Alert, Vec<String>)| match names.len() {
        count if count >= replicas => alert,
        _ => Alert { detail: format!("On {}: {}", names.join(", "), alert.detail), ..alert },
    };
    merged.into_iter().map(named).collect()
}
