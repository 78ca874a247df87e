//! What the gateway tells its operator: the audit log, metrics, traces, and a summary of recent requests.

mod app_counts;
pub(crate) mod audit;
mod audit_line;
mod histogram;
mod line_queue;
pub(crate) mod log;
pub(crate) mod metrics;
mod per_thread;
pub(crate) mod record;
mod request_counts;
pub(crate) mod service_health;
mod span;
pub(crate) mod summary;
pub(crate) mod trace_context;
pub(crate) mod traces;
mod writer;

use audit::Audit;
use metrics::{Metrics, SiteMetrics};
use record::Record;
use summary::Summary;
use traces::Tracer;

/// The places where each request is recorded.
pub(crate) struct Telemetry {
    pub(crate) audit: Audit,
    pub(crate) metrics: Metrics,
    pub(crate) summary: Summary,
    pub(crate) tracer: Tracer,
}

impl Telemetry {
    /// Records a request. It is called once for each, and takes no lock that all threads share.
    pub(crate) fn record(&self, site: &SiteMetrics, record: &Record<'_>) {
        self.metrics.count(site, record);
        self.summary.add(record, &self.audit.replica);
        self.audit.write(record);
        if let Some(ids) = record.span {
            self.tracer.export(record, ids);
        }
    }
}
