//! The state of a running gateway, for `/status`, the page and the gauges.

use serde::{Deserialize, Serialize};

use super::state::AdminState;
use crate::gateway::snapshot::GatewaySnapshot;
use crate::system::clock;
use crate::telemetry::record::Outcome;
use crate::telemetry::summary::{AppUse, RefusalGroup, Sample};
use crate::validator::token::time::{format_duration, rfc3339};

/// Time enough to get a new certificate and hand it to every client.
const EXPIRY_NOTICE: i64 = 30 * 86_400;

/// All times are Unix seconds.
#[derive(Serialize, Deserialize)]
pub(crate) struct Status {
    pub(crate) version: String,
    pub(crate) time: i64,
    pub(crate) started: i64,
    /// Why `/readyz` fails, if it does.
    pub(crate) not_ready: Option<String>,
    /// What needs attention, the gravest first.
    pub(crate) alerts: Vec<Alert>,
    pub(crate) configuration: Configuration,
    pub(crate) sites: Vec<SiteStatus>,
    /// The names of the counts in `totals` and `traffic`.
    pub(crate) decisions: Vec<String>,
    pub(crate) totals: Vec<u64>,
    pub(crate) traffic: Vec<Sample>,
    pub(crate) refusals: Vec<RefusalGroup>,
    pub(crate) keys: Vec<KeyStatus>,
    pub(crate) key_sources: Vec<KeySource>,
    pub(crate) apps: Vec<AppUse>,
    pub(crate) backends: Vec<BackendStatus>,
    pub(crate) audit_dropped: u64,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Alert {
    pub(crate) level: Level,
    pub(crate) title: String,
    pub(crate) detail: String,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Level {
    Error,
    Warning,
    Notice,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Configuration {
    pub(crate) hash: String,
    pub(crate) last_reload: Option<i64>,
    pub(crate) reload_error: Option<String>,
    pub(crate) needs_restart: Vec<String>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct SiteStatus {
    pub(crate) site: String,
    pub(crate) enforce: bool,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct KeyStatus {
    pub(crate) issuer: String,
    /// The issuer's `name`, if it has one.
    pub(crate) issuer_name: Option<String>,
    pub(crate) key: String,
    pub(crate) subject: Option<String>,
    pub(crate) expires: Option<i64>,
    pub(crate) last_use: Option<i64>,
    pub(crate) blocked: bool,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct KeySource {
    pub(crate) issuer: String,
    pub(crate) url: String,
    pub(crate) last_success: Option<i64>,
    pub(crate) error: Option<String>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct BackendStatus {
    pub(crate) site: String,
    pub(crate) backend: String,
    pub(crate) up: bool,
}

impl Status {
    pub(crate) fn of(state: &AdminState) -> Self {
        let (snapshot, reload, time) = (state.gateway.snapshot(), state.last_reload(), clock::now());
        let (summary, rules) = (&state.listeners.telemetry.summary, snapshot.gate.rules());
        let totals = state.listeners.telemetry.metrics.totals();
        let named =
            |row: AppUse| AppUse { name: rules.apps.get(row.app.as_str()).and_then(|app| app.name.clone()), ..row };
        let mut status = Self {
            version: env!("CARGO_PKG_VERSION").into(),
            time,
            started: state.started,
            not_ready: state.readiness().err().map(|why| why.to_string()),
            alerts: Vec::new(),
            configuration: Configuration {
                hash: state.settings().hash.clone(),
                last_reload: reload.time,
                reload_error: reload.error,
                needs_restart: reload.needs_restart,
            },
            sites: rules
                .sites
                .iter()
                .map(|site| SiteStatus { site: site.label.clone(), enforce: site.enforce })
                .collect(),
            decisions: Outcome::ALL.map(|outcome| outcome.name().into()).into(),
            totals: totals.into(),
            traffic: summary.traffic(time, totals),
            refusals: summary.groups(),
            keys: keys(state, &snapshot),
            key_sources: key_sources(&snapshot),
            apps: summary.apps().into_iter().map(named).collect(),
            backends: backends(&snapshot),
            audit_dropped: state.listeners.telemetry.metrics.audit_dropped.get(),
        };
        status.alerts = status.alerts(state, &snapshot);
        status
    }

    fn alerts(&self, state: &AdminState, snapshot: &GatewaySnapshot) -> Vec<Alert> {
        let mut all = Vec::new();
        let mut add = |level, title: &str, detail: String| all.push(Alert { level, title: title.into(), detail });
        if let Some(why) = &self.not_ready {
            add(Level::Error, "Not ready", format!("/readyz fails: {why}."));
        }
        if let Some(error) = &self.configuration.reload_error {
            add(Level::Error, "The last reload failed", format!("The old settings stay in force. {error}"));
        }
        if !self.configuration.needs_restart.is_empty() {
            let what = self.configuration.needs_restart.join(", ");
            add(Level::Warning, "A restart is needed", format!("A reload cannot apply {what}."));
        }
        if self.audit_dropped > 0 {
            let detail =
                format!("{} since the start: the audit log is or was full, slow or closed.", self.audit_dropped);
            add(Level::Warning, "Audit records were dropped", detail);
        }
        for row in self.backends.iter().filter(|row| !row.up) {
            let (level, rest) = match self.backends.iter().any(|other| other.site == row.site && other.up) {
                true => (Level::Warning, "Others carry"),
                false => (Level::Error, "No backend is up for"),
            };
            add(level, "A backend is down", format!("{} does not answer. {rest} {}.", row.backend, row.site));
        }
        for source in &self.key_sources {
            let Some(error) = &source.error else { continue };
            add(Level::Warning, "Keys cannot be fetched", format!("Issuer {}: {error}", source.issuer));
        }
        for conflict in snapshot.iss_conflicts() {
            add(Level::Error, "Two issuers claim one iss", conflict.to_string());
        }
        let issuers = self.keys.iter().filter(|key| !key.blocked);
        let issuers =
            issuers.filter_map(|key| Some((key.expires?, format!("Key {} of issuer {}", key.key, key.issuer))));
        let listeners = state.listeners.settings();
        let own = listeners.tls.0.iter().map(|served| &served.leaf);
        let own = own.map(|leaf| (leaf.not_after, format!("The TLS certificate {}", leaf.subject)));
        for (end, name) in issuers.chain(own) {
            let (left, date) = (end.saturating_sub(self.time), rfc3339(end));
            if left < 0 {
                add(
                    Level::Error,
                    "A certificate has expired",
                    format!("{name} ended at {date}. Replace or remove it."),
                );
            } else if left < EXPIRY_NOTICE {
                add(Level::Warning, "A certificate expires soon", format!("{name} ends in {}.", format_duration(left)));
            }
        }
        for row in self.sites.iter().filter(|site| !site.enforce) {
            let detail = format!("{} has enforce = false, and forwards what it would refuse.", row.site);
            add(Level::Notice, "A site is in a trial", detail);
        }
        all.sort_by_key(|alert| alert.level);
        all
    }
}

fn keys(state: &AdminState, snapshot: &GatewaySnapshot) -> Vec<KeyStatus> {
    let pairs =
        snapshot.gate.trust().issuers().iter().flat_map(|issuer| issuer.keys.iter().map(move |key| (issuer, key)));
    let rows = pairs.map(|(issuer, key)| KeyStatus {
        issuer: issuer.rules.id.clone(),
        issuer_name: issuer.rules.name.clone(),
        key: key.label.clone(),
        subject: key.subject.clone(),
        expires: key.dates.map(|(_, last)| last),
        last_use: state.listeners.telemetry.summary.last_use(&key.label),
        blocked: snapshot.gate.blocked_keys().contains(&key.thumbprint),
    });
    rows.collect()
}

fn key_sources(snapshot: &GatewaySnapshot) -> Vec<KeySource> {
    let rows = snapshot.resources.settings.issuers.iter().zip(&snapshot.resources.key_sources).filter_map(
        |(issuer, source)| {
            let (source, issuer) = (source.as_ref()?, issuer.rules.id.clone());
            let status = source.status();
            Some(KeySource {
                issuer,
                url: source.settings.url.to_string(),
                last_success: status.last_success,
                error: status.last_error,
            })
        },
    );
    rows.collect()
}

fn backends(snapshot: &GatewaySnapshot) -> Vec<BackendStatus> {
    let sites = snapshot.resources.sites.iter();
    let pairs = sites.flat_map(|site| site.backends.backends.iter().map(move |backend| (&site.rules, backend)));
    pairs
        .map(|(site, backend)| BackendStatus {
            site: site.label.clone(),
            backend: backend.settings.address.to_string(),
            up: backend.is_up(),
        })
        .collect()
}

/// The metrics, with every gauge set afresh, so that a removed key or backend leaves no series behind.
pub(crate) fn scrape(state: &AdminState, connections: usize) -> String {
    let (metrics, snapshot) = (&state.listeners.telemetry.metrics, state.gateway.snapshot());
    for gauges in [
        &metrics.backend_up,
        &metrics.certificate_expiry,
        &metrics.key_last_use,
        &metrics.key_source_success,
        &metrics.tls_expiry,
    ] {
        gauges.reset();
    }
    metrics.connections.set(connections.try_into().unwrap_or(i64::MAX));
    metrics.cache_bytes.set(snapshot.cache.bytes().cast_signed());
    for row in keys(state, &snapshot) {
        metrics.key_last_use.with_label_values(&[&row.issuer, &row.key]).set(row.last_use.unwrap_or(0));
        if let Some(expires) = row.expires {
            metrics.certificate_expiry.with_label_values(&[&row.issuer, &row.key]).set(expires);
        }
    }
    for row in key_sources(&snapshot) {
        metrics.key_source_success.with_label_values(&[&row.issuer]).set(row.last_success.unwrap_or(0));
    }
    for row in backends(&snapshot) {
        metrics.backend_up.with_label_values(&[&row.site, &row.backend]).set(row.up.into());
    }
    for served in &state.listeners.settings().tls.0 {
        metrics.tls_expiry.with_label_values(&["tls", &served.leaf.thumbprint.to_string()]).set(served.leaf.not_after);
    }
    for certificate in state.settings().signers.iter().map(|signer| &signer.certificate) {
        metrics
            .tls_expiry
            .with_label_values(&["signer", &certificate.thumbprint.to_string()])
            .set(certificate.not_after);
    }
    metrics.render()
}
