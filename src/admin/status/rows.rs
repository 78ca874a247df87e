//! The keys, key sources, backends and services in force, as both `/status` and the gauges show them.

use foldhash::HashSet;

use super::document::{BackendStatus, CertificateStatus, KeySource, KeyStatus, ServiceStatus};
use crate::admin::state::AdminState;
use crate::gateway::snapshot::GatewaySnapshot;
use crate::net::address::Address;
use crate::telemetry::service_health::{ServiceHealth, ServiceState};
use crate::telemetry::summary::Summary;
use crate::upstream::pool::{BackendPool, PoolMember};
use crate::validator::pki::certificate::Certificate;

pub(super) fn keys(snapshot: &GatewaySnapshot, summary: &Summary) -> Vec<KeyStatus> {
    let mut rows = Vec::new();
    for (issuer, settings) in snapshot.gate.trust().issuers().iter().zip(&snapshot.resources.settings.issuers) {
        rows.extend(issuer.keys.iter().map(|key| KeyStatus {
            issuer: issuer.rules.id.clone(),
            issuer_name: issuer.rules.name.clone(),
            key: key.label.clone(),
            subject: key.subject.clone(),
            starts: key.dates.map(|(not_before, _)| not_before),
            expires: key.dates.map(|(_, not_after)| not_after),
            last_use: summary.last_use(&key.label),
            published: !settings.keys.iter().any(|own| own.thumbprint == key.thumbprint),
            blocked: snapshot.gate.blocked_keys().contains(&key.thumbprint),
        }));
    }
    rows
}

/// The certificates that the listeners show, and those that the signers sign with.
pub(super) fn certificates(state: &AdminState) -> Vec<CertificateStatus> {
    let row = |used_for: &str, name, certificate: &Certificate| CertificateStatus {
        used_for: used_for.into(),
        name,
        key: certificate.thumbprint.to_string(),
        subject: certificate.subject.clone(),
        starts: certificate.not_before,
        expires: certificate.not_after,
    };
    let listeners = state.listeners.settings();
    let settings = state.settings();
    let of_listeners = listeners.tls.0.iter().map(|tls| row("tls", tls.leaf.dns_names.join(", "), &tls.leaf));
    let of_signers = settings.signers.iter().map(|signer| row("signer", signer.name.clone(), &signer.certificate));
    of_listeners.chain(of_signers).collect()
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

/// Gives `read` each server that the gateway depends on, with the bytes of its cache.
pub(super) fn map_services<T>(state: &AdminState, mut read: impl FnMut(&ServiceHealth, Option<u64>) -> T) -> Vec<T> {
    let resources = &state.gateway.snapshot().resources;
    let broker = state.broker.load();
    let store = state.replicas.store.configured();
    let collector = state.listeners.telemetry.tracer.health();
    let all = [
        store.as_ref().map(|store| (&store.health, None)),
        collector.as_deref().map(|health| (health, None)),
        resources.lookup.as_ref().map(|lookup| (lookup.health(), Some(lookup.cache_bytes()))),
        resources.delegator.as_ref().map(|delegator| (&delegator.health, Some(delegator.cache_bytes()))),
        broker.as_ref().and_then(|broker| broker.directory.health()).map(|health| (health, None)),
    ];
    all.into_iter().flatten().map(|(health, cache_bytes)| read(health, cache_bytes)).collect()
}

pub(super) fn services(state: &AdminState) -> Vec<ServiceStatus> {
    map_services(state, |health, _| {
        let ServiceState { last_success, error, .. } = health.state();
        ServiceStatus { service: health.name.into(), address: health.address.clone(), last_success, error }
    })
}

fn addresses(pool: &BackendPool) -> impl Iterator<Item = &Address> {
    pool.members.iter().map(|member| &member.backend.settings.address)
}
