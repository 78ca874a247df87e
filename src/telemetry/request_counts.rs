//! The metrics that every request changes. Each thread counts for itself, and a scrape adds the counts up.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, OnceLock};

use prometheus::proto::{self, LabelPair, Metric, MetricFamily, MetricType};

use super::histogram::DurationHistogram;
use super::per_thread::PerThread;
use super::record::{Outcome, OutcomeCounts, Record};
use crate::system::lock;

/// The `site` label of a request that belongs to none, and the `reason` of one that has none.
pub(crate) const NONE: &str = "none";
/// The values of the `status` label.
const STATUS_CLASSES: [&str; 6] = ["2xx", "3xx", "401", "403", "4xx", "5xx"];

/// The counts of every site by its label. They outlive a reload.
#[derive(Default)]
pub(super) struct RequestCounts {
    sites: Mutex<BTreeMap<String, Arc<PerThread<SiteCounts>>>>,
}

/// A site's handle on its counts, kept because looking them up takes a lock that all threads share.
pub(crate) struct SiteMetrics {
    label: String,
    counts: OnceLock<Arc<PerThread<SiteCounts>>>,
}

impl SiteMetrics {
    pub(crate) fn new(label: &str) -> Self {
        Self { label: label.into(), counts: OnceLock::new() }
    }
}

#[derive(Default)]
struct SiteCounts {
    without_reason: OutcomeCounts,
    by_reason: BTreeMap<&'static str, OutcomeCounts>,
    /// What backends answered, in the order of `STATUS_CLASSES`.
    by_status: [OutcomeCounts; STATUS_CLASSES.len()],
    gateway_time: DurationHistogram<10_000>,
    backend_time: DurationHistogram<1_000_000>,
}

impl RequestCounts {
    pub(super) fn count(&self, site: &SiteMetrics, record: &Record<'_>) {
        let counts = site.counts.get_or_init(|| lock(&self.sites).entry(site.label.clone()).or_default().clone());
        counts.local().count(record);
    }

    /// The requests of all sites so far.
    pub(super) fn totals(&self) -> OutcomeCounts {
        let mut totals = OutcomeCounts::default();
        for (_, site) in self.merged() {
            site.reasons().for_each(|(_, counts)| add_counts(&mut totals, counts));
        }
        totals
    }

    /// The metrics that have at least one series.
    pub(super) fn export(&self) -> impl Iterator<Item = MetricFamily> {
        let mut requests = Vec::new();
        let mut responses = Vec::new();
        let mut gateway_times = Vec::new();
        let mut backend_times = Vec::new();
        for (site, counts) in self.merged() {
            for (reason, counts) in counts.reasons() {
                requests.extend(counters(counts, [("reason", reason), ("site", &site)]));
            }
            for (status, counts) in STATUS_CLASSES.into_iter().zip(&counts.by_status) {
                responses.extend(counters(counts, [("site", &site), ("status", status)]));
            }
            gateway_times.extend(counts.gateway_time.export().map(|times| histogram(times, &site)));
            backend_times.extend(counts.backend_time.export().map(|times| histogram(times, &site)));
        }
        let families = [
            family("requests_total", "Requests, by what was decided and why.", MetricType::COUNTER, requests),
            family(
                "backend_responses_total",
                "What backends answered, beside our decision.",
                MetricType::COUNTER,
                responses,
            ),
            family(
                "gateway_duration_seconds",
                "Time from a request's headers until it is refused or forwarded.",
                MetricType::HISTOGRAM,
                gateway_times,
            ),
            family(
                "backend_duration_seconds",
                "Time from forwarding a request until the response's headers.",
                MetricType::HISTOGRAM,
                backend_times,
            ),
        ];
        families.into_iter().filter(|family| !family.get_metric().is_empty())
    }

    /// Each site's label, with the sum of all threads' counts.
    fn merged(&self) -> impl Iterator<Item = (String, SiteCounts)> {
        let sites = lock(&self.sites).clone();
        sites.into_iter().map(|(label, counts)| {
            let mut sum = SiteCounts::default();
            counts.shards().for_each(|shard| sum.add(&shard));
            (label, sum)
        })
    }
}

impl SiteCounts {
    fn count(&mut self, record: &Record<'_>) {
        let outcome = record.decision as usize;
        match record.reason {
            None => self.without_reason[outcome] += 1,
            Some(reason) => self.by_reason.entry(reason).or_default()[outcome] += 1,
        }
        self.gateway_time.observe(record.backend.map_or(record.duration, |backend| backend.ours));
        if let Some(backend) = record.backend.filter(|backend| backend.status != 0) {
            self.backend_time.observe(backend.waited);
            self.by_status[status_class(backend.status)][outcome] += 1;
        }
    }

    fn add(&mut self, other: &Self) {
        add_counts(&mut self.without_reason, &other.without_reason);
        for (reason, counts) in &other.by_reason {
            add_counts(self.by_reason.entry(reason).or_default(), counts);
        }
        for (sum, counts) in self.by_status.iter_mut().zip(&other.by_status) {
            add_counts(sum, counts);
        }
        self.gateway_time.add(&other.gateway_time);
        self.backend_time.add(&other.backend_time);
    }

    /// Each value of the `reason` label, with its counts.
    fn reasons(&self) -> impl Iterator<Item = (&'static str, &OutcomeCounts)> {
        self.by_reason.iter().map(|(reason, counts)| (*reason, counts)).chain([(NONE, &self.without_reason)])
    }
}

/// The place of a status in `STATUS_CLASSES`.
fn status_class(status: u16) -> usize {
    match status {
        ..300 => 0,
        300..400 => 1,
        401 => 2,
        403 => 3,
        400..500 => 4,
        500.. => 5,
    }
}

fn add_counts(sum: &mut OutcomeCounts, counts: &OutcomeCounts) {
    for (sum, count) in sum.iter_mut().zip(counts) {
        *sum += count;
    }
}

/// One series for each outcome that has occurred, with `decision` as its first label.
fn counters(counts: &OutcomeCounts, labels: [(&str, &str); 2]) -> impl Iterator<Item = Metric> {
    Outcome::ALL.into_iter().zip(*counts).filter(|(_, count)| *count > 0).map(move |(outcome, count)| {
        let mut counter = proto::Counter::default();
        counter.set_value(count as f64);
        let mut metric = series([("decision", outcome.name())].into_iter().chain(labels));
        metric.set_counter(counter);
        metric
    })
}

fn histogram(times: proto::Histogram, site: &str) -> Metric {
    let mut metric = series([("site", site)]);
    metric.set_histogram(times);
    metric
}

fn series<'a>(labels: impl IntoIterator<Item = (&'a str, &'a str)>) -> Metric {
    let pairs = labels.into_iter().map(|(name, value)| {
        let mut pair = LabelPair::default();
        pair.set_name(name.into());
        pair.set_value(value.into());
        pair
    });
    Metric::from_label(pairs.collect())
}

fn family(name: &str, help: &str, kind: MetricType, mut series: Vec<Metric>) -> MetricFamily {
    series.sort_by(|left, right| {
        left.get_label().iter().map(LabelPair::value).cmp(right.get_label().iter().map(LabelPair::value))
    });
    let mut family = MetricFamily::default();
    family.set_name(format!("realmgate_{name}"));
    family.set_help(help.into());
    family.set_field_type(kind);
    family.set_metric(series);
    family
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use prometheus::{HistogramOpts, HistogramVec, TextEncoder, core::Collector};

    use super::*;
    use crate::telemetry::per_thread::on_separate_threads;
    use crate::telemetry::record::BackendAnswer;

    fn text(families: impl IntoIterator<Item = MetricFamily>) -> String {
        TextEncoder::new().encode_to_string(&Vec::from_iter(families)).unwrap()
    }

    #[test]
    fn the_counts_of_all_threads_and_all_handles_of_a_site_add_up() {
        let counts = RequestCounts::default();
        let answer = BackendAnswer { status: 403, ..BackendAnswer::default() };
        on_separate_threads(0..3, |_| {
            let site = SiteMetrics::new("a");
            counts.count(&site, &Record { decision: Outcome::Allowed, backend: Some(&answer), ..Record::default() });
            counts.count(&site, &Record { reason: Some("expired"), ..Record::default() });
        });
        assert_eq!(counts.totals(), [3, 0, 3, 0, 0]);
        let text = text(counts.export());
        for line in [
            r#"realmgate_requests_total{decision="allowed",reason="none",site="a"} 3"#,
            r#"realmgate_requests_total{decision="refused",reason="expired",site="a"} 3"#,
            r#"realmgate_backend_responses_total{decision="allowed",site="a",status="403"} 3"#,
            r#"realmgate_gateway_duration_seconds_count{site="a"} 6"#,
            r#"realmgate_backend_duration_seconds_bucket{site="a",le="262.144"} 3"#,
        ] {
            assert!(text.lines().any(|candidate| candidate == line), "{line} is not in {text}");
        }
    }

    #[test]
    fn a_histogram_has_the_buckets_that_the_prometheus_crate_would_give_it() {
        let options = HistogramOpts::new("realmgate_gateway_duration_seconds", "help");
        let buckets = prometheus::exponential_buckets(1e-5, 4.0, 10).unwrap();
        let reference = HistogramVec::new(options.buckets(buckets), &["site"]).unwrap();
        let counts = RequestCounts::default();
        for duration in [0, 10, 11, 40, 700, 2_621_439, 2_621_441].map(Duration::from_micros) {
            reference.with_label_values(&["a"]).observe(duration.as_secs_f64());
            counts.count(&SiteMetrics::new("a"), &Record { duration, ..Record::default() });
        }
        let buckets = |text: String| Vec::from_iter(text.lines().filter(|line| line.contains("le=")).map(String::from));
        assert_eq!(buckets(text(counts.export())), buckets(text(reference.collect())));
    }
}
