//! The keys, key sources and backends in force, as both `/status` and the gauges show them.

use foldhash::HashSet;

use super::document::{BackendStatus, KeySource, KeyStatus};
use crate::gateway::snapshot::GatewaySnapshot;
use crate::net::address::Address;
use crate::telemetry::summary::Summary;
use crate::upstream::pool::{BackendPool, PoolMember};

pub(super) fn keys(snapshot: &GatewaySnapshot, summary: &Summary) -> Vec<KeyStatus> {
    let mut rows = Vec::new();
    for issuer in snapshot.gate.trust().issuers() {
        rows.extend(issuer.keys.iter().map(|key| KeyStatus {
            issuer: issuer.rules.id.clone(),
            issuer_name: issuer.rules.name.clone(),
            key: key.label.clone(),
            subject: key.subject.clone(),
            expires: key.dates.map(|(_, not_after)| not_after),
            last_use: summary.last_use(&key.label),
            blocked: snapshot.gate.blocked_keys().contains(&key.thumbprint),
        }));
    }
    rows
}

pub(super) fn key_sources(snapshot: &GatewaySnapshot) -> Vec<KeySource> {
    let mut rows = Vec::new();
    for (issuer, source) in snapshot.resources.settings.issuers.iter().zip(&snapshot.resources.key_sources) {
        let Some(source) = source else { continue };
        let status = source.status();
        rows.push(KeySource {
            issuer: issuer.rules.id.clone(),
            url: source.settings.url.to_string(),
            last_success: status.last_success,
            error: status.last_error,
        });
    }
    rows
}

pub(super) fn backends(snapshot: &GatewaySnapshot) -> Vec<BackendStatus> {
    let mut rows = Vec::new();
    for site in snapshot.resources.sites.iter() {
        let mut seen = HashSet::default();
        let down: HashSet<_> = site.pools().filter(|pool| !pool.is_up()).flat_map(addresses).collect();
        let members =
            site.pools().flat_map(|pool| &pool.members).filter(|member| seen.insert(&member.backend.settings.address));
        rows.extend(members.map(|PoolMember { backend, is_draining }| BackendStatus {
            site: site.rules.label.clone(),
            backend: backend.settings.address.to_string(),
            up: backend.is_up(),
            in_flight: backend.in_flight(),
            draining: *is_draining,
            is_pool_down: down.contains(&backend.settings.address),
        }));
    }
    rows
}

fn addresses(pool: &BackendPool) -> impl Iterator<Item = &Address> {
    pool.members.iter().map(|member| &member.backend.settings.address)
}
