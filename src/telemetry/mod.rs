//! What the gateway tells its operator: the audit log, metrics, and a summary of recent requests.

pub(crate) mod audit;
pub(crate) mod log;
pub(crate) mod metrics;
pub(crate) mod record;
pub(crate) mod summary;

use audit::Audit;
use metrics::{Metrics, SiteMetrics};
use record::Record;
use summary::Summary;

pub(crate) struct Telemetry {
    pub(crate) audit: Audit,
    pub(crate) metrics: Metrics,
    pub(crate) summary: Summary,
}

impl Telemetry {
    /// Called once for each request.
    pub(crate) fn record(&self, meter: &SiteMetrics, record: &Record<'_>) {
        self.metrics.count(meter, record);
        self.summary.add(record);
        self.audit.write(record);
    }
}
