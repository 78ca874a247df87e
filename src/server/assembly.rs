//! The one place that puts a server together, for `serve`, `demo` and the tests alike.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use pingora::apps::HttpServerApp;
use tokio::runtime::{Builder, Handle, Runtime};
use tokio::sync::watch;
use tokio::task::JoinHandle;

use super::accept::{Door, Headcount};
use super::admin::Admin;
use super::endpoint::Endpoint;
use super::forward_auth::ForwardAuth;
use super::inbound::Inbound;
use super::listener::{self, Bound, Listener};
use super::proxy::proxy;
use crate::net::address::Address;
use crate::state::clock;
use crate::state::live::Live;
use crate::state::setup::Setup;
use crate::telemetry::Telemetry;
use crate::telemetry::audit::{Audit, Sink};
use crate::telemetry::metrics::Metrics;

/// The admin listener has seats of its own, so it answers when the gateway is full.
const ADMIN_CONNECTIONS: usize = 256;
const SAMPLE_EVERY: u64 = 10;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Purpose {
    Gateway,
    ForwardAuth,
    Admin,
}

impl Purpose {
    pub fn name(self) -> &'static str {
        match self {
            Self::Gateway => "gateway",
            Self::ForwardAuth => "forward_auth",
            Self::Admin => "admin",
        }
    }
}

/// The settings that only a restart changes.
#[derive(Clone, Debug, PartialEq)]
pub struct Plan {
    pub listeners: Vec<(Purpose, Address)>,
    /// By default, the cores available.
    pub threads: Option<usize>,
    pub audit: Sink,
    pub state_dir: Option<PathBuf>,
}

pub struct Server {
    pub live: Arc<Live>,
    /// With the real ports.
    pub listeners: Vec<(Purpose, Address)>,
    workers: Runtime,
    /// The admin listener, health checks and housekeeping, which no flood of requests can starve.
    background: Runtime,
    clients: Arc<Headcount>,
    accepting: Vec<JoinHandle<()>>,
    draining: watch::Sender<bool>,
    /// Never set: the admin listener answers until the process ends.
    _ending: watch::Sender<bool>,
}

impl Server {
    /// Binds every listener before anything else, so a port in use leaves nothing half started.
    pub fn start(plan: &Plan, setup: Setup) -> Result<Self, String> {
        let all: Vec<_> = plan.listeners.iter().map(|(_, address)| address).collect();
        let mut sockets = Vec::new();
        for (purpose, address) in &plan.listeners {
            sockets.extend(listener::bind(address, &all)?.into_iter().map(|bound| (*purpose, bound)));
        }
        raise_file_limit(setup.limits.connections);
        if let Some(dir) = &plan.state_dir {
            std::fs::create_dir_all(dir)
                .map_err(|error| format!("cannot create state_dir {}: {error}", dir.display()))?;
        }
        let threads = plan.threads.unwrap_or_else(|| std::thread::available_parallelism().map_or(1, usize::from));
        let (workers, background) = (runtime("worker", threads)?, runtime("background", 1)?);
        let live = Live::start(setup, telemetry(&plan.audit)?, plan.state_dir.clone(), background.handle().clone());
        background.spawn(keep_house(live.clone()));

        let listeners = sockets.iter().map(|(purpose, bound)| (*purpose, bound.address.clone())).collect();
        let (draining, _ending) = (watch::channel(false).0, watch::channel(false).0);
        let mut server = Self {
            live,
            listeners,
            workers,
            background,
            clients: Arc::default(),
            accepting: Vec::new(),
            draining,
            _ending,
        };
        server.open_doors(sockets)?;
        Ok(server)
    }

    fn open_doors(&mut self, mut sockets: Vec<(Purpose, Bound)>) -> Result<(), String> {
        let mut take =
            |purpose| sockets.extract_if(.., |(own, _)| *own == purpose).map(|(_, bound)| bound).collect::<Vec<_>>();
        let live = || self.live.clone();
        let clients = Wing {
            runtime: self.workers.handle(),
            live: &self.live,
            headcount: &self.clients,
            closing: &self.draining,
        };
        self.accepting.extend(clients.open(take(Purpose::Gateway), || proxy(Inbound, live()))?);
        self.accepting
            .extend(clients.open(take(Purpose::ForwardAuth), || Endpoint { handler: ForwardAuth, live: live() })?);

        let headcount = &Arc::new(Headcount { own_limit: Some(ADMIN_CONNECTIONS), ..Headcount::default() });
        let admin = Wing { runtime: self.background.handle(), headcount, closing: &self._ending, ..clients };
        let handler = Admin { connections: self.clients.open.clone() };
        admin.open(take(Purpose::Admin), || Endpoint { handler, live: live() }).map(drop)
    }

    pub fn address(&self, purpose: Purpose) -> Option<&Address> {
        self.listeners.iter().find(|(own, _)| *own == purpose).map(|(_, address)| address)
    }

    /// Fails `/readyz`, stops accepting, and waits a bounded time for requests in flight.
    /// `hurry` ends the wait early. Returns how many connections were cut.
    pub fn drain(self, hurry: impl Fn() -> bool) -> usize {
        self.live.start_draining();
        self.draining.send_replace(true);
        let deadline = Instant::now() + self.live.snapshot().setup().limits.drain_timeout;
        let is_busy = || self.accepting.iter().any(|task| !task.is_finished()) || self.clients.open.load(Relaxed) > 0;
        while is_busy() && Instant::now() < deadline && !hurry() {
            std::thread::sleep(Duration::from_millis(10));
        }
        let cut = self.clients.open.load(Relaxed);
        self.live.telemetry.audit.flush();
        self.workers.shutdown_timeout(Duration::from_millis(100));
        self.background.shutdown_timeout(Duration::from_millis(100));
        cut
    }
}

/// Listeners that share a runtime and a connection limit.
#[derive(Clone, Copy)]
struct Wing<'a> {
    runtime: &'a Handle,
    live: &'a Arc<Live>,
    headcount: &'a Arc<Headcount>,
    closing: &'a watch::Sender<bool>,
}

impl Wing<'_> {
    fn open<A: HttpServerApp + Send + Sync + 'static>(
        &self,
        sockets: Vec<Bound>,
        app: impl FnOnce() -> A,
    ) -> Result<Vec<JoinHandle<()>>, String> {
        if sockets.is_empty() {
            return Ok(Vec::new());
        }
        let _runtime = self.runtime.enter();
        let (live, headcount) = (self.live.clone(), self.headcount.clone());
        let door = Arc::new(Door { app: Arc::new(app()), live, headcount, shutdown: self.closing.subscribe() });
        let listen = |bound| Listener::new(bound).map_err(|error| format!("cannot listen: {error}"));
        sockets.into_iter().map(|bound| Ok(tokio::spawn(door.clone().run(listen(bound)?)))).collect()
    }
}

fn runtime(name: &str, threads: usize) -> Result<Runtime, String> {
    let built = Builder::new_multi_thread().worker_threads(threads).thread_name(name).enable_all().build();
    built.map_err(|error| format!("cannot start {threads} thread(s): {error}"))
}

fn telemetry(sink: &Sink) -> Result<Telemetry, String> {
    let metrics = Metrics::new().map_err(|error| format!("cannot register the metrics: {error}"))?;
    let audit = Audit::start(sink.clone(), metrics.audit_dropped.clone()).map_err(|error| match sink {
        Sink::File(path) => {
            format!("cannot open the audit log {}: {error}; choose a `path` that may be written", path.display())
        }
        Sink::Stdout => format!("cannot write the audit log to stdout: {error}"),
    })?;
    Ok(Telemetry { audit, metrics, summary: Default::default() })
}

/// The usual soft limit of 1,024 would be reached long before `connections`.
fn raise_file_limit(connections: usize) {
    let allowed = rlimit::increase_nofile_limit(u64::MAX).unwrap_or(u64::MAX);
    if allowed < connections as u64 * 2 {
        tracing::warn!(
            "this process may open {allowed} files, and {connections} busy connections need two each; raise the limit or lower `connections`"
        );
    }
}

async fn keep_house(live: Arc<Live>) {
    let Telemetry { audit, metrics, summary } = &live.telemetry;
    for second in 1u64.. {
        tokio::time::sleep(Duration::from_secs(1)).await;
        audit.report_drops();
        if second.is_multiple_of(SAMPLE_EVERY) {
            summary.sample(clock::now(), metrics.totals());
        }
    }
}
