//! The document that `/status` serves, and that `realmgate status` and the admin page read.

use serde::{Deserialize, Serialize};

use crate::store::blocks::entry::AddedBlocks;
use crate::store::replicas::Replica;
use crate::telemetry::summary::{AppUse, RefusalGroup, Sample};

/// The state of a running gateway. All times are Unix seconds.
#[derive(Serialize, Deserialize)]
pub(crate) struct Status {
    pub(crate) version: String,
    pub(crate) time: i64,
    pub(crate) started: i64,
    /// The name of the replica that answers.
    #[serde(default)]
    pub(crate) replica: String,
    #[serde(default)]
    pub(crate) replicas: Vec<Replica>,
    /// The ids of the replicas whose figures these are.
    #[serde(default)]
    pub(crate) summed: Vec<String>,
    /// Why `/readyz` fails, if it does.
    pub(crate) not_ready: Option<String>,
    /// What needs attention, the gravest first.
    pub(crate) alerts: Vec<Alert>,
    pub(crate) configuration: Configuration,
    pub(crate) sites: Vec<SiteStatus>,
    /// The names of the counts in `totals` and `traffic`.
    pub(crate) decisions: Vec<String>,
    pub(crate) totals: Vec<u64>,
    /// Of those, the requests that were let through and then got a 5xx.
    #[serde(default)]
    pub(crate) failed: Vec<u64>,
    pub(crate) traffic: Vec<Sample>,
    pub(crate) refusals: Vec<RefusalGroup>,
    pub(crate) keys: Vec<KeyStatus>,
    #[serde(default)]
    pub(crate) certificates: Vec<CertificateStatus>,
    #[serde(default)]
    pub(crate) blocks: Vec<BlockStatus>,
    #[serde(default)]
    pub(crate) has_more_blocks: bool,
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

/// A certificate of the gateway's own.
#[derive(Serialize, Deserialize)]
pub(crate) struct CertificateStatus {
    /// `tls` for a listener's, or `signer`.
    #[serde(rename = "use")]
    pub(crate) used_for: String,
    /// The signer's name, or the hosts of a listener's certificate.
    pub(crate) name: String,
    pub(crate) key: String,
    pub(crate) subject: String,
    pub(crate) starts: i64,
    pub(crate) expires: i64,
}

/// A block in force.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct BlockStatus {
    pub(crate) kind: String,
    pub(crate) value: String,
    /// `file` for `[block]`, or `command` for `realmgate block add`.
    pub(crate) source: String,
    pub(crate) added: Option<i64>,
    pub(crate) by: Option<String>,
    pub(crate) until: Option<i64>,
    pub(crate) note: Option<String>,
}

impl BlockStatus {
    /// The added blocks in force and then those of the file, up to `limit`.
    pub(crate) fn all(added: &AddedBlocks, file: &[(&str, String)], now: i64, limit: usize) -> Vec<Self> {
        let added = added.in_force(now).map(|entry| Self {
            kind: entry.kind.name().into(),
            value: entry.value.clone(),
            source: "command".into(),
            added: Some(entry.changed / 1000),
            by: Some(entry.by.clone()),
            until: entry.until,
            note: entry.note.clone(),
        });
        let of_file = |(kind, value): &(&str, String)| Self {
            kind: kind.to_string(),
            value: value.clone(),
            source: "file".into(),
            ..Self::default()
        };
        added.chain(file.iter().map(of_file)).take(limit).collect()
    }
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
    #[serde(default)]
    pub(crate) starts: Option<i64>,
    pub(crate) expires: Option<i64>,
    pub(crate) last_use: Option<i64>,
    pub(crate) blocked: bool,
    /// It is fetched from the issuer, and is in no file here.
    #[serde(default)]
    pub(crate) published: bool,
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
