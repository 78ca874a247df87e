//! The metrics that are read from the live state at each scrape.

use super::rows;
use crate::admin::state::AdminState;
use crate::capacity::usage::Shortage;

/// Renders the metrics. Every gauge is set afresh, so that a removed key or backend leaves no series behind.
pub(crate) fn scrape(state: &AdminState, connections: usize) -> String {
    let telemetry = &state.listeners.telemetry;
    let metrics = &telemetry.metrics;
    let snapshot = state.gateway.snapshot();
    for gauges in [
        &metrics.backend_up,
        &metrics.backend_in_flight,
        &metrics.certificate_expiry,
        &metrics.key_last_use,
        &metrics.key_source_success,
        &metrics.tls_expiry,
        &metrics.service_up,
        &metrics.service_cache_bytes,
    ] {
        gauges.reset();
    }
    let listeners = &state.listeners;
    for (gauge, value) in [
        (&metrics.connections, connections),
        (&metrics.anonymous_memory, listeners.connections.anonymous_bytes()),
        (&metrics.sockets, listeners.descriptors.in_use()),
        (&metrics.socket_budget, listeners.descriptors.budget()),
    ] {
        gauge.set(value.try_into().unwrap_or(i64::MAX));
    }
    for shortage in Shortage::ALL {
        metrics.evictions.with_label_values(&[shortage.name()]).inc_by(listeners.connections.take_evictions(shortage));
    }
    metrics.cache_bytes.set(snapshot.cache.bytes().cast_signed());
    for row in rows::keys(&snapshot, &telemetry.summary) {
        metrics.key_last_use.with_label_values(&[&row.issuer, &row.key]).set(row.last_use.unwrap_or(0));
        if let Some(expires) = row.expires {
            let source = if row.published { "published" } else { "file" };
            metrics.certificate_expiry.with_label_values(&[&row.issuer, &row.key, source]).set(expires);
        }
    }
    for row in rows::key_sources(&snapshot) {
        metrics.key_source_success.with_label_values(&[&row.issuer]).set(row.last_success.unwrap_or(0));
    }
    for row in rows::backends(&snapshot) {
        metrics.backend_up.with_label_values(&[&row.site, &row.backend]).set(row.up.into());
        let in_flight = row.in_flight.try_into().unwrap_or(i64::MAX);
        metrics.backend_in_flight.with_label_values(&[&row.site, &row.backend]).set(in_flight);
    }
    rows::map_services(state, |health, cache_bytes| {
        let counts = health.take_counts();
        metrics.service_up.with_label_values(&[health.name]).set(counts.error.is_none().into());
        metrics.service_calls.with_label_values(&[health.name, "success"]).inc_by(counts.successes);
        metrics.service_calls.with_label_values(&[health.name, "failure"]).inc_by(counts.failures);
        if let Some(bytes) = cache_bytes {
            metrics.service_cache_bytes.with_label_values(&[health.name]).set(bytes.cast_signed());
        }
    });
    let missing_groups = snapshot.resources.lookup.as_ref().map_or(0, |lookup| lookup.missing_groups().len());
    metrics.missing_groups.set(missing_groups.try_into().unwrap_or(i64::MAX));
    for row in rows::certificates(state) {
        metrics.tls_expiry.with_label_values(&[&row.used_for, &row.key]).set(row.expires);
    }
    let own_hash = &state.settings().hash;
    let running: Vec<_> = state.replicas.all(own_hash).into_iter().filter(|replica| replica.running).collect();
    let same = running.iter().filter(|replica| replica.hash == *own_hash).count();
    for (configuration, count) in [("same", same), ("other", running.len() - same)] {
        metrics.replicas.with_label_values(&[configuration]).set(count.try_into().unwrap_or(i64::MAX));
    }
    metrics.render()
}
