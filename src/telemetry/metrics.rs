//! Prometheus metrics. Every label value comes from the configuration or from a closed set.

use std::sync::OnceLock;

use prometheus::core::Collector;
use prometheus::{
    Histogram, HistogramOpts, HistogramVec, IntCounter, IntCounterVec, IntGauge, IntGaugeVec, Opts, Registry,
    TextEncoder,
};

use super::record::{Outcome, Record};

/// The `site` label of a request that belongs to none, and the `reason` of one that has none.
pub(crate) const NONE: &str = "none";

pub(crate) struct Metrics {
    registry: Registry,
    requests: IntCounterVec,
    own_seconds: HistogramVec,
    backend_seconds: HistogramVec,
    backend_answers: IntCounterVec,
    pub(crate) cache_hits: IntCounter,
    pub(crate) cache_misses: IntCounter,
    pub(crate) key_fetches: IntCounterVec,
    pub(crate) reloads: IntCounterVec,
    pub(crate) last_reload_ok: IntGauge,
    pub(crate) audit_dropped: IntCounter,
    pub(crate) connections: IntGauge,
    /// These are set from the live state at each scrape.
    pub(crate) cache_bytes: IntGauge,
    pub(crate) backend_up: IntGaugeVec,
    pub(crate) certificate_expiry: IntGaugeVec,
    pub(crate) tls_expiry: IntGaugeVec,
    pub(crate) key_last_use: IntGaugeVec,
    pub(crate) key_source_success: IntGaugeVec,
}

/// One site's handles, kept because looking one up takes a lock.
pub(crate) struct SiteMetrics {
    label: String,
    without_reason: [OnceLock<IntCounter>; Outcome::ALL.len()],
    answers: [[OnceLock<IntCounter>; ANSWERS.len()]; Outcome::ALL.len()],
    own: OnceLock<Histogram>,
    backend: OnceLock<Histogram>,
}

const ANSWERS: [&str; 6] = ["2xx", "3xx", "401", "403", "4xx", "5xx"];

impl SiteMetrics {
    pub(crate) fn new(label: &str) -> Self {
        Self {
            label: label.into(),
            without_reason: Default::default(),
            answers: Default::default(),
            own: OnceLock::new(),
            backend: OnceLock::new(),
        }
    }
}

impl Metrics {
    pub(crate) fn new() -> prometheus::Result<Self> {
        let registry = Registry::new();
        let opts = |name: &str, help: &str| Opts::new(format!("realmgate_{name}"), help);
        let counters = |name, help, labels: &[&str]| added(&registry, IntCounterVec::new(opts(name, help), labels));
        let gauges = |name, help, labels: &[&str]| added(&registry, IntGaugeVec::new(opts(name, help), labels));
        let gauge = |name, help| added(&registry, IntGauge::with_opts(opts(name, help)));
        let seconds = |name, help, first: f64| {
            let buckets = prometheus::exponential_buckets(first, 4.0, 10)?;
            added(&registry, HistogramVec::new(HistogramOpts::from(opts(name, help)).buckets(buckets), &["site"]))
        };
        let cache = counters("signature_cache_lookups_total", "Lookups of a signed token in the cache.", &["result"])?;
        let build = gauges("build_info", "Always 1, with the version as a label.", &["version"])?;
        build.with_label_values(&[env!("CARGO_PKG_VERSION")]).set(1);
        let metrics = Self {
            requests: counters(
                "requests_total",
                "Requests, by what was decided and why.",
                &["site", "decision", "reason"],
            )?,
            own_seconds: seconds(
                "gateway_duration_seconds",
                "From a request's head until it is refused or sent on.",
                1e-5,
            )?,
            backend_seconds: seconds(
                "backend_duration_seconds",
                "From sending a request on until the head of the answer.",
                1e-3,
            )?,
            backend_answers: counters(
                "backend_responses_total",
                "What backends answered, beside our decision.",
                &["site", "decision", "status"],
            )?,
            cache_hits: cache.with_label_values(&["hit"]),
            cache_misses: cache.with_label_values(&["miss"]),
            key_fetches: counters("key_fetches_total", "Fetches of published keys.", &["issuer", "result"])?,
            reloads: counters("reloads_total", "Reloads of the configuration or of key files.", &["result"])?,
            last_reload_ok: gauge("last_reload_successful", "0 while the files on disk are not the ones in force.")?,
            audit_dropped: added(
                &registry,
                IntCounter::with_opts(opts("audit_dropped_total", "Audit records that were lost.")),
            )?,
            connections: gauge("connections", "Open client connections, the admin listener's apart.")?,
            cache_bytes: gauge("signature_cache_bytes", "The weight of the signature cache.")?,
            backend_up: gauges("backend_up", "1 if the backend passed its last health check.", &["site", "backend"])?,
            certificate_expiry: gauges(
                "certificate_expiry_timestamp_seconds",
                "When an issuer's certificate ends.",
                &["issuer", "key"],
            )?,
            tls_expiry: gauges(
                "own_certificate_expiry_timestamp_seconds",
                "When a certificate of the gateway's own ends.",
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
            registry,
        };
        metrics.last_reload_ok.set(1);
        ["success", "failure"].iter().for_each(|result| metrics.reloads.with_label_values(&[result]).reset());
        Ok(metrics)
    }

    pub(super) fn count(&self, meter: &SiteMetrics, record: &Record<'_>) {
        let (site, decision, slot) = (meter.label.as_str(), record.decision.name(), record.decision as usize);
        let counter = |reason| self.requests.with_label_values(&[site, decision, reason]);
        match record.reason {
            None => meter.without_reason[slot].get_or_init(|| counter(NONE)).inc(),
            Some(reason) => counter(reason).inc(),
        }
        let own = record.backend.map_or(record.duration, |backend| backend.ours);
        meter.own.get_or_init(|| self.own_seconds.with_label_values(&[site])).observe(own.as_secs_f64());
        let Some(backend) = record.backend.filter(|backend| backend.status != 0) else { return };
        meter
            .backend
            .get_or_init(|| self.backend_seconds.with_label_values(&[site]))
            .observe(backend.waited.as_secs_f64());
        let class = match backend.status {
            ..300 => 0,
            300..400 => 1,
            401 => 2,
            403 => 3,
            400..500 => 4,
            500.. => 5,
        };
        meter.answers[slot][class]
            .get_or_init(|| self.backend_answers.with_label_values(&[site, decision, ANSWERS[class]]))
            .inc();
    }

    /// Requests so far, in the order of `Outcome::ALL`.
    pub(crate) fn totals(&self) -> [u64; Outcome::ALL.len()] {
        let families = self.requests.collect();
        Outcome::ALL.map(|outcome| {
            let all = families.iter().flat_map(|family| family.get_metric());
            let is_ours =
                |pair: &prometheus::proto::LabelPair| (pair.name(), pair.value()) == ("decision", outcome.name());
            all.filter(|metric| metric.get_label().iter().any(is_ours))
                .map(|metric| metric.get_counter().get_value() as u64)
                .sum()
        })
    }

    pub(crate) fn render(&self) -> String {
        TextEncoder::new().encode_to_string(&self.registry.gather()).unwrap_or_default()
    }
}

fn added<C: Collector + Clone + 'static>(registry: &Registry, made: prometheus::Result<C>) -> prometheus::Result<C> {
    let collector = made?;
    registry.register(Box::new(collector.clone()))?;
    Ok(collector)
}
