//! Finds what needs attention in the state of a running gateway.

use super::document::{Alert, BackendStatus, Level, Status};
use crate::admin::state::AdminState;
use crate::config::key_files::EXPIRY_NOTICE;
use crate::gateway::snapshot::GatewaySnapshot;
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
    for service in &status.services {
        let Some(error) = &service.error else { continue };
        let title = format!("The {} is not available", in_words(&service.service));
        all.push(alert(Level::Error, &title, error.clone()));
    }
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
    for key in status.keys.iter().filter(|key| !key.blocked) {
        let Some(expires) = key.expires else { continue };
        all.extend(expiry(&format!("Key {} of issuer {}", key.key, key.issuer), expires, status.time));
    }
    for leaf in state.listeners.settings().tls.0.iter().map(|certificate| &certificate.leaf) {
        all.extend(expiry(&format!("The TLS certificate {}", leaf.subject), leaf.not_after, status.time));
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

/// The alert for a certificate that has expired or soon will.
fn expiry(name: &str, not_after: i64, now: i64) -> Option<Alert> {
    let left = not_after.saturating_sub(now);
    if left < 0 {
        let detail = format!("{name} ended at {}. Replace or remove it.", rfc3339(not_after));
        Some(alert(Level::Error, "A certificate has expired", detail))
    } else if left < EXPIRY_NOTICE {
        let detail = format!("{name} ends in {}.", format_duration(left));
        Some(alert(Level::Warning, "A certificate expires soon", detail))
    } else {
        None
    }
}

fn alert(level: Level, title: &str, detail: String) -> Alert {
    Alert { level, title: title.into(), detail }
}
