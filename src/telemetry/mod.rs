//! What the gateway tells its operator: the audit log, metrics, and a summary of recent requests.

pub mod audit;
pub mod log;
pub mod metrics;
pub mod record;
pub mod summary;

use std::sync::{Mutex, MutexGuard, PoisonError};

use audit::Audit;
use metrics::{Metrics, SiteMeter};
use record::Record;
use summary::Summary;

pub struct Telemetry {
    pub audit: Audit,
    pub metrics: Metrics,
    pub summary: Summary,
}

impl Telemetry {
    /// Called once for each request.
    pub fn record(&self, meter: &SiteMeter, record: &Record<'_>) {
        self.metrics.count(meter, record);
        self.summary.add(record);
        self.audit.write(record);
    }
}

/// No lock in this program guards data that a panic could leave half changed.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
