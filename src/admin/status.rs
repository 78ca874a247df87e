//! The state of a running gateway, for `/status`, the page and the gauges.

mod alerts;
mod document;
mod gauges;
mod rows;
mod sum;

pub(crate) use self::document::{BlockStatus, Level, Status};
use self::document::{Configuration, SiteStatus};
pub(crate) use self::gauges::scrape;
use super::state::AdminState;
use crate::system::clock;
use crate::telemetry::Telemetry;
use crate::telemetry::record::Outcome;
use crate::telemetry::summary::AppUse;

/// The most blocks that the status lists. `realmgate block list` has all.
const MAX_BLOCKS: usize = 1000;

impl Status {
    /// Collects the status as it is now.
    pub(crate) fn of(state: &AdminState) -> Self {
        let Telemetry { metrics, summary, .. } = &*state.listeners.telemetry;
        let snapshot = state.gateway.snapshot();
        let rules = snapshot.gate.rules();
        let reload = state.last_reload();
        let time = clock::now();
        let totals = summary.totals(time, metrics.totals());
        let mut blocks = BlockStatus::all(&state.blocks.get(), &state.settings().file_blocks, time, MAX_BLOCKS + 1);
        let has_more_blocks = blocks.len() > MAX_BLOCKS;
        blocks.truncate(MAX_BLOCKS);
        let with_name = |row: AppUse| AppUse {
            name: rules.apps.get(row.app.as_str()).and_then(|app| app.name.as_deref().map(Into::into)),
            ..row
        };
        let mut status = Self {
            version: env!("CARGO_PKG_VERSION").into(),
            time,
            replica: state.replicas.name.clone(),
            replicas: state.replicas.all(&state.settings().hash),
            summed: vec![state.replicas.id.clone()],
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
            totals: totals.counts.into(),
            failed: totals.failed.into(),
            traffic: summary.traffic(totals),
            refusals: summary.groups(),
            keys: rows::keys(&snapshot, summary),
            certificates: rows::certificates(state),
            blocks,
            has_more_blocks,
            key_sources: rows::key_sources(&snapshot),
            apps: summary.apps().into_iter().map(with_name).collect(),
            backends: rows::backends(&snapshot),
            services: rows::services(state),
            audit_dropped: metrics.audit_dropped.get(),
        };
        status.alerts = alerts::find(&status, state, &snapshot);
        status
    }
}
