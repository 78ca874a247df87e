//! Exports spans by OTLP over HTTP. A request only adds to a bounded queue, so a dead collector costs spans and never requests.

use std::io;
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::time::{Duration, Instant};

use arc_swap::ArcSwapOption;
use opentelemetry_proto::tonic::collector::trace::v1::ExportTraceServiceRequest;
use opentelemetry_proto::tonic::common::v1::InstrumentationScope;
use opentelemetry_proto::tonic::resource::v1::Resource;
use opentelemetry_proto::tonic::trace::v1::{ResourceSpans, ScopeSpans, Span};
use prometheus::IntCounter;
use prost::Message;
use zeroize::Zeroizing;

use super::record::Record;
use super::service_health::ServiceHealth;
use super::span::{self, text_attribute};
use super::trace_context::SpanIds;
use crate::http1::headers::Headers;
use crate::net::address::Url;
use crate::net::http_client::{HttpClient, HttpError};
use crate::net::tls::TrustRoots;

/// The spans that may wait, at about 2 KiB each, and those of one export.
const MAX_WAITING: usize = 2048;
const MAX_BATCH: usize = 512;
/// How long a span waits for others.
const BATCH_INTERVAL: Duration = Duration::from_secs(1);
/// How long a stop waits for the last export.
const FLUSH_TIMEOUT: Duration = Duration::from_secs(1);

/// The `[traces]` table.
#[derive(Clone, PartialEq)]
pub(crate) struct TraceSettings {
    /// With `/v1/traces` at its end.
    pub(crate) url: Url,
    pub(crate) authorities: TrustRoots,
    /// The share of requests that are traced, of those whose caller has not decided.
    pub(crate) sample: f64,
    pub(crate) headers: Vec<(String, Zeroizing<String>)>,
}

/// Traces requests, if `[traces]` is configured.
pub(crate) struct Tracer {
    exporter: ArcSwapOption<Exporter>,
    replica: String,
    dropped: IntCounter,
}

/// The way to one collector. Its thread ends when this is dropped.
struct Exporter {
    settings: TraceSettings,
    queue: SyncSender<Queued>,
    health: Arc<ServiceHealth>,
}

enum Queued {
    Span(Box<Span>),
    /// Exports what came before it, and is then dropped.
    Flush(SyncSender<()>),
}

impl Tracer {
    /// Each span that is lost adds one to `dropped`.
    pub(crate) fn new(replica: String, dropped: IntCounter) -> Self {
        Self { exporter: ArcSwapOption::empty(), replica, dropped }
    }

    /// Applies loaded settings. Unchanged ones keep their queue.
    pub(crate) fn install(&self, settings: Option<TraceSettings>) {
        if self.exporter.load().as_ref().map(|exporter| &exporter.settings) != settings.as_ref() {
            let started = settings.map(|settings| self.start_exporter(settings)).transpose();
            let started = started
                .inspect_err(|error| tracing::error!("traces are off, since their thread does not start: {error}"));
            self.exporter.store(started.ok().flatten().map(Arc::new));
        }
    }

    /// The ids of a request's span, if it is to have one.
    pub(crate) fn start_span(&self, headers: &Headers, is_https: bool) -> Option<Box<SpanIds>> {
        let share = self.exporter.load().as_ref()?.settings.sample;
        SpanIds::start(headers.get("traceparent"), share, is_https).map(Box::new)
    }

    pub(super) fn export(&self, record: &Record<'_>, ids: &SpanIds) {
        if let Some(exporter) = &*self.exporter.load()
            && exporter.queue.try_send(Queued::Span(Box::new(span::of(record, ids)))).is_err()
        {
            self.dropped.inc();
        }
    }

    pub(crate) fn health(&self) -> Option<Arc<ServiceHealth>> {
        Some(self.exporter.load().as_ref()?.health.clone())
    }

    /// Waits a bounded time for the queued spans to be exported.
    pub(crate) fn flush(&self) {
        let (done, wait) = mpsc::sync_channel(1);
        if self.exporter.load().as_ref().is_some_and(|exporter| exporter.queue.try_send(Queued::Flush(done)).is_ok()) {
            let _ = wait.recv_timeout(FLUSH_TIMEOUT);
        }
    }

    fn start_exporter(&self, settings: TraceSettings) -> io::Result<Exporter> {
        let (queue, queued) = mpsc::sync_channel(MAX_WAITING);
        let health = Arc::new(ServiceHealth::new("collector", settings.url.to_string()));
        let thread = ExportThread {
            client: HttpClient::new(&settings.authorities),
            settings: settings.clone(),
            replica: self.replica.clone(),
            health: health.clone(),
            dropped: self.dropped.clone(),
        };
        std::thread::Builder::new().name("traces".into()).spawn(move || thread.run(&queued))?;
        Ok(Exporter { settings, queue, health })
    }
}

/// What the exporting thread owns.
struct ExportThread {
    client: HttpClient,
    settings: TraceSettings,
    replica: String,
    health: Arc<ServiceHealth>,
    dropped: IntCounter,
}

impl ExportThread {
    fn run(&self, queued: &Receiver<Queued>) {
        while let Ok(first) = queued.recv() {
            let deadline = Instant::now() + BATCH_INTERVAL;
            let later =
                std::iter::from_fn(|| queued.recv_timeout(deadline.saturating_duration_since(Instant::now())).ok());
            let mut spans = Vec::new();
            let mut flush = None;
            for item in std::iter::once(first).chain(later).take(MAX_BATCH) {
                match item {
                    Queued::Span(span) => spans.push(*span),
                    Queued::Flush(done) => {
                        flush = Some(done);
                        break;
                    }
                }
            }
            if !spans.is_empty() {
                let count = spans.len() as u64;
                self.health.report(&self.send(spans).inspect_err(|_| self.dropped.inc_by(count)));
            }
            drop(flush);
        }
    }

    fn send(&self, spans: Vec<Span>) -> Result<(), HttpError> {
        let version = env!("CARGO_PKG_VERSION");
        let described =
            [("service.name", "realmgate"), ("service.version", version), ("service.instance.id", &self.replica)];
        let resource = Resource {
            attributes: described.map(|(key, text)| text_attribute(key, text)).into(),
            ..Resource::default()
        };
        let scope = InstrumentationScope {
            name: "realmgate".into(),
            version: version.into(),
            ..InstrumentationScope::default()
        };
        let scope_spans = vec![ScopeSpans { scope: Some(scope), spans, ..ScopeSpans::default() }];
        let resource_spans = vec![ResourceSpans { resource: Some(resource), scope_spans, ..ResourceSpans::default() }];
        let body = ExportTraceServiceRequest { resource_spans }.encode_to_vec();
        let configured = self.settings.headers.iter().map(|(name, value)| (name.as_str(), value.as_str()));
        let headers: Vec<_> = configured.chain([("Content-Type", "application/x-protobuf")]).collect();
        match self.client.send("POST", &self.settings.url, &headers, body.as_slice())?.status {
            200..300 => Ok(()),
            status => Err(HttpError::Status { status }),
        }
    }
}
