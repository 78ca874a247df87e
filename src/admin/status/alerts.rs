//! Finds what needs attention in the state of a running gateway.

use std::collections::BTreeMap;

use foldhash::HashSet;

use super::document::{Alert, BackendStatus, KeyStatus, Level, ServiceStatus, Status};
use crate::admin::state::AdminState;
use crate::config::key_files::EXPIRY_NOTICE;
use crate::gateway::snapshot::GatewaySnapshot;
use crate::store::blocks::held::BlockProblems;
use crate::store::replicas::Replica;
use crate::telemetry::service_health::in_words;
use crate::validator::token::time::{format_duration, rfc3339};

/// Every alert, with the gravest first.
pub(super) fn find(status: &Status, state: &AdminState, snapshot: &GatewaySnapshot) -> Vec<Alert> {
    let mut all = process_alerts(status);
    all.extend(status.backends.iter().filter(|row| !row.up && !row.draining).map(backend_down));
    for source in &status.key_sources {
        let Some(error) = &source.error else { continue };
        all.push(alert(Level::Warning, "Keys cannot be fetched", format!("Issuer {}: {error}", source.issuer)));
    }
    all.extend(status.services.iter().filter_map(service_down));
    all.extend(of_replicas(&status.replicas));
    all.extend(block_alerts(state.blocks.problems()));
    for group in snapshot.resources.lookup.iter().flat_map(|lookup| lookup.missing_groups()) {
        let detail = format!(
            "The directory has no security group {group}, so no list or block with it applies. Correct its name, or write its SID."
        );
        all.push(alert(Level::Error, "A group is missing", detail));
    }
    for conflict in snapshot.iss_conflicts() {
        all.push(alert(Level::Error, "Two issuers claim one iss", conflict.to_string()));
    }
    for app in snapshot.apps_over_max_users() {
        let detail = format!(
            "App {app} went past its max_users in the last hour. It may have been taken over: see whom it named with `realmgate audit --app`."
        );
        all.push(alert(Level::Error, "An app names too many users", detail));
    }
    // No operator can remove a published key, so its dates matter only if its issuer has none that lasts.
    let lasts = |key: &&KeyStatus| !key.blocked && key.expires.is_none_or(|end| end >= status.time + EXPIRY_NOTICE);
    let covered: HashSet<_> = status.keys.iter().filter(lasts).map(|key| &key.issuer).collect();
    for key in status.keys.iter().filter(|key| !(key.blocked || key.published && covered.contains(&key.issuer))) {
        let Some(dates) = key.starts.zip(key.expires) else { continue };
        all.extend(validity(&format!("Key {} of issuer {}", key.key, key.issuer), dates, status.time));
    }
    for own in &status.certificates {
        let name = match own.used_for.as_str() {
            "tls" => format!("The TLS certificate {}", own.subject),
            _ => format!("The certificate of signer {}", own.name),
        };
        all.extend(validity(&name, (own.starts, own.expires), status.time));
    }
    for row in status.sites.iter().filter(|site| !site.enforce) {
        let detail = format!("{} has enforce = false, and forwards what it would refuse.", row.site);
        all.push(alert(Level::Notice, "A site is in a trial", detail));
    }
    let mut apps_in_trial: Vec<_> =
        snapshot.gate.rules().apps.iter().filter(|(_, app)| !app.enforce).map(|(id, _)| id).collect();
    apps_in_trial.sort();
    for app in apps_in_trial {
        let detail = format!("App {app} has enforce = false, so its own rules are only reported.");
        all.push(alert(Level::Notice, "An app is in a trial", detail));
    }
    all.sort_by_key(|alert| alert.level);
    all
}

/// The alerts about readiness, reloads and the audit log.
fn process_alerts(status: &Status) -> Vec<Alert> {
    let mut all = Vec::new();
    if let Some(why) = &status.not_ready {
        all.push(alert(Level::Error, "Not ready", format!("/readyz fails: {why}.")));
    }
    if let Some(error) = &status.configuration.reload_error {
        all.push(alert(Level::Error, "The last reload failed", format!("The old settings stay in force. {error}")));
    }
    if !status.configuration.needs_restart.is_empty() {
        let changes = status.configuration.needs_restart.join(", ");
        all.push(alert(Level::Warning, "A restart is needed", format!("A reload cannot apply {changes}.")));
    }
    if status.audit_dropped > 0 {
        let detail = format!("{} since the start: the audit log is or was full, slow or closed.", status.audit_dropped);
        all.push(alert(Level::Warning, "Audit records were dropped", detail));
    }
    all
}

fn backend_down(down: &BackendStatus) -> Alert {
    let BackendStatus { site, backend, .. } = down;
    let title = "A backend is down";
    if !down.is_pool_down {
        alert(Level::Warning, title, format!("{backend} does not answer. Others carry {site}."))
    } else {
        alert(Level::Error, title, format!("{backend} does not answer. No backend is up for {site}."))
    }
}

fn service_down(service: &ServiceStatus) -> Option<Alert> {
    let error = service.error.as_ref()?;
    let (level, detail) = match service.service.as_str() {
        "store" => (
            Level::Error,
            format!("Each replica goes on with its own share of the limits, and keeps its blocks. The cause: {error}."),
        ),
        "collector" => (Level::Warning, format!("Spans are lost, and requests are served. The cause: {error}.")),
        _ => (Level::Error, error.clone()),
    };
    Some(alert(level, &format!("The {} is not available", in_words(&service.service)), detail))
}

pub(super) const HASHES_DIFFER: &str = "The replicas' configurations differ";

/// The alerts for replicas that have fallen silent, or that run different files.
pub(super) fn of_replicas(replicas: &[Replica]) -> Vec<Alert> {
    let mut all = Vec::new();
    let mut by_hash = BTreeMap::<_, Vec<_>>::new();
    for replica in replicas {
        if replica.running {
            by_hash.entry(replica.hash.get(..12).unwrap_or(&replica.hash)).or_default().push(replica.name.as_str());
        } else {
            let detail = format!("{} has stopped unexpectedly, or cannot reach the store.", replica.name);
            all.push(alert(Level::Warning, "A replica is silent", detail));
        }
    }
    if by_hash.len() > 1 {
        let groups: Vec<_> = by_hash.iter().map(|(hash, names)| format!("{hash} on {}", names.join(", "))).collect();
        let detail = format!("The files are {}. Give all the same one, and reload.", groups.join("; "));
        all.push(alert(Level::Warning, HASHES_DIFFER, detail));
    }
    all
}

fn block_alerts(problems: BlockProblems) -> Vec<Alert> {
    let mut all = Vec::new();
    if let Some(error) = problems.file_error {
        all.push(alert(
            Level::Error,
            "The block file cannot be used",
            format!("The blocks in force stay, but {error}."),
        ));
    }
    if problems.unreadable_in_store > 0 {
        let count = problems.unreadable_in_store;
        let detail =
            format!("{count} of them are damaged or from a later release. Add them again, or upgrade this replica.");
        all.push(alert(Level::Error, "Blocks in the store cannot be read", detail));
    }
    all
}

/// The alert for a certificate that has expired, soon will, or is not valid yet.
fn validity(name: &str, (not_before, not_after): (i64, i64), now: i64) -> Option<Alert> {
    let left = not_after.saturating_sub(now);
    if left < 0 {
        let detail = format!("{name} expired at {}. Replace or remove it.", rfc3339(not_after));
        Some(alert(Level::Error, "A certificate has expired", detail))
    } else if now < not_before {
        let detail = format!("{name} starts at {}. Until then, whoever checks it refuses it.", rfc3339(not_before));
        Some(alert(Level::Warning, "A certificate is not valid yet", detail))
    } else if left < EXPIRY_NOTICE {
        let detail = format!("{name} expires in {}.", format_duration(left));
        Some(alert(Level::Warning, "A certificate expires soon", detail))
    } else {
        None
    }
}

pub(super) fn alert(level: Level, title: &str, detail: String) -> Alert {
    Alert { level, title: title.into(), detail }
}
