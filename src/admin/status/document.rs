//! The document that `/status` serves, and that `realmgate status` and the admin page read.

use serde::{Deserialize, Serialize};

use crate::telemetry::summary::{AppUse, RefusalGroup, Sample};

/// The state of a running gateway. All times are Unix seconds.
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
    #[serde(default)]
    pub(crate) services: Vec<ServiceStatus>,
    pub(crate) audit_dropped: u64,
}

/// A server that the gateway depends on, such as the directory or the KDC.
#[derive(Serialize, Deserialize)]
pub(crate) struct ServiceStatus {
    pub(crate) service: String,
    pub(crate) address: String,
    pub(crate) last_success: Option<i64>,
    /// Present if its last call failed.
    pub(crate) error: Option<String>,
}

/// Something that needs attention.
#[derive(Serialize, Deserialize)]
pub(crate) struct Alert {
    pub(crate) level: Level,
    pub(crate) title: String,
    pub(crate) detail: String,
}

/// How grave an alert is.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Level {
    Error,
    Warning,
    Notice,
}

/// The configuration in force, and how the last reload went.
#[derive(Serialize, Deserialize)]
pub(crate) struct Configuration {
    pub(crate) hash: String,
    pub(crate) last_reload: Option<i64>,
    pub(crate) reload_error: Option<String>,
    pub(crate) needs_restart: Vec<String>,
}

/// A site, and whether it enforces or is in a trial.
#[derive(Serialize, Deserialize)]
pub(crate) struct SiteStatus {
    pub(crate) site: String,
    pub(crate) enforce: bool,
}

/// A trusted key of an issuer.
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

/// A URL from which an issuer's keys are fetched.
#[derive(Serialize, Deserialize)]
pub(crate) struct KeySource {
    pub(crate) issuer: String,
    pub(crate) url: String,
    pub(crate) last_success: Option<i64>,
    pub(crate) error: Option<String>,
}

/// A backend, and whether it passed its last health check.
#[derive(Serialize, Deserialize)]
pub(crate) struct BackendStatus {
    pub(crate) site: String,
    pub(crate) backend: String,
    pub(crate) up: bool,
    /// The requests and WebSockets that it has from this replica.
    #[serde(default)]
    pub(crate) in_flight: usize,
    /// It is in the site's `drain`.
    #[serde(default)]
    pub(crate) draining: bool,
    /// One of its pools has no healthy backend left. Only the alerts tell of that.
    #[serde(skip)]
    pub(crate) is_pool_down: bool,
}
