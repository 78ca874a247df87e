//! Prometheus metrics. Every label value comes from the configuration or from a closed set.

use prometheus::core::Collector;
use prometheus::{IntCounter, IntCounterVec, IntGauge, IntGaugeVec, Opts, Registry, TextEncoder};

use super::app_counts::AppCounts;
use super::record::{OutcomeCounts, Record};
use super::request_counts::RequestCounts;
pub(crate) use super::request_counts::{NONE, SiteMetrics};

/// All metrics of the process.
pub(crate) struct Metrics {
    registry: Registry,
    requests: RequestCounts,
    pub(crate) apps: AppCounts,
    pub(crate) spans_dropped: IntCounter,
    pub(crate) cache_hits: IntCounter,
    pub(crate) cache_misses: IntCounter,
    pub(crate) key_fetches: IntCounterVec,
    pub(crate) reloads: IntCounterVec,
    pub(crate) last_reload_ok: IntGauge,
    pub(crate) audit_dropped: IntCounter,
    /// This metric and those below are set from the live state at each scrape.
    pub(crate) connections: IntGauge,
    pub(crate) evictions: IntCounterVec,
    pub(crate) anonymous_memory: IntGauge,
    pub(crate) sockets: IntGauge,
    pub(crate) socket_budget: IntGauge,
    pub(crate) cache_bytes: IntGauge,
    pub(crate) backend_up: IntGaugeVec,
    pub(crate) backend_in_flight: IntGaugeVec,
    pub(crate) certificate_expiry: IntGaugeVec,
    pub(crate) tls_expiry: IntGaugeVec,
    pub(crate) key_last_use: IntGaugeVec,
    pub(crate) key_source_success: IntGaugeVec,
    pub(crate) service_up: IntGaugeVec,
    pub(crate) service_calls: IntCounterVec,
    pub(crate) service_cache_bytes: IntGaugeVec,
    pub(crate) missing_groups: IntGauge,
    pub(crate) replicas: IntGaugeVec,
}

impl Metrics {
    pub(crate) fn new() -> prometheus::Result<Self> {
        let registry = Registry::new();
        let opts = |name: &str, help: &str| Opts::new(format!("realmgate_{name}"), help);
        let counters = |name, help, labels: &[&str]| register(&registry, IntCounterVec::new(opts(name, help), labels));
        let gauges = |name, help, labels: &[&str]| register(&registry, IntGaugeVec::new(opts(name, help), labels));
        let gauge = |name, help| register(&registry, IntGauge::with_opts(opts(name, help)));
        let cache = counters("signature_cache_lookups_total", "Lookups of a signed token in the cache.", &["result"])?;
        let build = gauges("build_info", "Always 1, with the version as a label.", &["version"])?;
        build.with_label_values(&[env!("CARGO_PKG_VERSION")]).set(1);
        let metrics = Self {
            requests: RequestCounts::default(),
            apps: AppCounts::new(counters(
                "app_requests_total",
                "Requests whose token an app's issuer signed.",
                &["app", "decision"],
            )?),
            spans_dropped: register(
                &registry,
                IntCounter::with_opts(opts("spans_dropped_total", "Spans that were lost.")),
            )?,
            cache_hits: cache.with_label_values(&["hit"]),
            cache_misses: cache.with_label_values(&["miss"]),
            key_fetches: counters("key_fetches_total", "Fetches of published keys.", &["issuer", "result"])?,
            reloads: counters("reloads_total", "Reloads of the configuration or of key files.", &["result"])?,
            last_reload_ok: gauge("last_reload_successful", "0 while the files on disk are not the ones in force.")?,
            audit_dropped: register(
                &registry,
                IntCounter::with_opts(opts("audit_dropped_total", "Audit records that were lost.")),
            )?,
            connections: gauge("connections", "Open client connections, except the admin listener's.")?,
            evictions: counters(
                "evictions_total",
                "Client connections closed to make room for others.",
                &["shortage"],
            )?,
            anonymous_memory: gauge("anonymous_memory_bytes", "Memory held by clients without a verified token.")?,
            sockets: gauge("sockets", "Open sockets to clients and backends.")?,
            socket_budget: gauge("socket_budget", "The sockets that the limit on open files allows.")?,
            cache_bytes: gauge("signature_cache_bytes", "The size of the signature cache.")?,
            backend_up: gauges("backend_up", "1 if the backend passed its last health check.", &["site", "backend"])?,
            backend_in_flight: gauges(
                "backend_in_flight",
                "Requests and WebSockets that the backend has now.",
                &["site", "backend"],
            )?,
            certificate_expiry: gauges(
                "certificate_expiry_timestamp_seconds",
                "When an issuer's certificate expires.",
                &["issuer", "key", "source"],
            )?,
            tls_expiry: gauges(
                "own_certificate_expiry_timestamp_seconds",
                "When a TLS or signer certificate expires.",
                &["use", "key"],
            )?,
            key_last_use: gauges(
                "key_last_use_timestamp_seconds",
                "When a token signed by this key was last seen; 0 if not since the start.",
                &["issuer", "key"],
            )?,
            key_source_success: gauges(
                "key_fetch_last_success_timestamp_seconds",
                "When published keys were last fetched; 0 if never.",
                &["issuer"],
            )?,
            service_up: gauges(
                "service_up",
                "0 if the last call to a server that the gateway depends on failed.",
                &["service"],
            )?,
            service_calls: counters(
                "service_calls_total",
                "Calls to a server that the gateway depends on.",
                &["service", "result"],
            )?,
            service_cache_bytes: gauges(
                "service_cache_bytes",
                "The size of the cached accounts or tickets.",
                &["service"],
            )?,
            replicas: gauges(
                "replicas",
                "Running replicas that use the store, by whether they have this one's file.",
                &["configuration"],
            )?,
            missing_groups: gauge("directory_missing_groups", "Configured groups that the directory lacks.")?,
            registry,
        };
        metrics.last_reload_ok.set(1);
        for result in ["success", "failure"] {
            metrics.reloads.with_label_values(&[result]).reset();
        }
        Ok(metrics)
    }

    pub(super) fn count(&self, site: &SiteMetrics, record: &Record<'_>) {
        self.requests.count(site, record);
        self.apps.count(record);
    }

    /// The requests of all sites so far.
    pub(crate) fn totals(&self) -> OutcomeCounts {
        self.requests.totals()
    }

    /// Every metric in Prometheus's text format.
    pub(crate) fn render(&self) -> String {
        let mut families = self.registry.gather();
        families.extend(self.requests.export());
        families.sort_by(|left, right| left.name().cmp(right.name()));
        let mut text = String::new();
        if let Err(error) = TextEncoder::new().encode_utf8(&families, &mut text) {
            tracing::error!("cannot encode the metrics: {error}");
        }
        text
    }
}

fn register<C: Collector + Clone + 'static>(
    registry: &Registry,
    created: prometheus::Result<C>,
) -> prometheus::Result<C> {
    let collector = created?;
    registry.register(Box::new(collector.clone()))?;
    Ok(collector)
}
