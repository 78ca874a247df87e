//! The one place that puts a server together, for `serve`, `demo` and the tests alike.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::config::Setup;
use super::state::Live;
use crate::admin::service::Admin;
use crate::broker::service::BrokerEndpoint;
use crate::gateway::forward_auth::ForwardAuth;
use crate::gateway::service::Inbound;
use crate::listener::endpoint::Endpoint;
use crate::listener::group::{Priority, Wing};
use crate::listener::socket::{self, Bound};
use crate::listener::socket_activation::Inherited;
use crate::net::address::Address;
use crate::outbound::service::Calling;
use crate::proxy::adapter::proxy;
use crate::system::blocking_pool::Queue;
use crate::system::clock;
use crate::telemetry::Telemetry;
use crate::telemetry::audit::{Audit, Sink};
use crate::telemetry::metrics::Metrics;
use crate::token_service::service::TokenEndpoint;

/// The admin listener has seats of its own, so it answers when the gateway is full.
const ADMIN_CONNECTIONS: usize = 256;
const SAMPLE_EVERY: u64 = 10;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Purpose {
    Gateway,
    ForwardAuth,
    /// With its place among the `[[outbound]]` entries.
    Outbound(usize),
    TokenService,
    Broker,
    Admin,
}

impl Purpose {
    pub fn name(self) -> &'static str {
        match self {
            Self::Gateway => "gateway",
            Self::ForwardAuth => "forward_auth",
            Self::Outbound(_) => "outbound",
            Self::TokenService => "token_service",
            Self::Broker => "broker",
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
    /// The wings that a drain waits for.
    serving: Vec<Wing>,
    /// The admin listener, health checks and housekeeping, which no flood of requests can starve.
    background: Wing,
}

impl Server {
    pub fn start(plan: &Plan, setup: Setup) -> Result<Self, String> {
        Self::start_with(plan, setup, Inherited::default())
    }

    /// Binds every listener before anything else, so a port in use leaves nothing half started.
    pub fn start_with(plan: &Plan, setup: Setup, mut inherited: Inherited) -> Result<Self, String> {
        let all: Vec<_> = plan.listeners.iter().map(|(_, address)| address).collect();
        inherited.all_wanted_by(&all)?;
        let mut sockets = Vec::new();
        for (purpose, address) in &plan.listeners {
            sockets.extend(socket::bind(address, &all, &mut inherited)?.into_iter().map(|bound| (*purpose, bound)));
        }
        raise_file_limit(setup.limits.connections);
        if let Some(dir) = &plan.state_dir {
            std::fs::create_dir_all(dir)
                .map_err(|error| format!("cannot create state_dir {}: {error}", dir.display()))?;
        }
        let background = Wing::new("background", 1, Priority::Normal, Some(ADMIN_CONNECTIONS))?;
        let live = Live::start(setup, telemetry(&plan.audit)?, plan.state_dir.clone(), background.handle().clone());
        background.handle().spawn(keep_house(live.clone()));
        let listeners = sockets.iter().map(|(purpose, bound)| (*purpose, bound.address.clone())).collect();
        let mut server = Self { live, listeners, serving: Vec::new(), background };
        server.open_doors(plan, sockets)?;
        Ok(server)
    }

    fn open_doors(&mut self, plan: &Plan, mut sockets: Vec<(Purpose, Bound)>) -> Result<(), String> {
        let mut take = |purpose| {
            (purpose, sockets.extract_if(.., |(own, _)| *own == purpose).map(|(_, bound)| bound).collect::<Vec<_>>())
        };
        let threads = plan.threads.unwrap_or_else(|| std::thread::available_parallelism().map_or(1, usize::from));
        let (live, signing) = (&self.live, Arc::new(Queue::new(threads)));

        let (mut proxying, inbound) =
            (Wing::new("worker", threads, Priority::Normal, None)?, Inbound { signing: signing.clone() });
        proxying.open(live, take(Purpose::Gateway), || proxy(inbound.clone(), live.clone()))?;
        proxying.open(live, take(Purpose::ForwardAuth), || Endpoint {
            handler: ForwardAuth(inbound),
            live: live.clone(),
        })?;
        for (number, outbound) in live.snapshot().setup().roles.outbounds.iter().enumerate() {
            let (listen, signing, fetching) = (outbound.listen.clone(), signing.clone(), Queue::new(1));
            let role = || Calling { number, listen, signing, fetching, prober: Default::default() };
            proxying.open(live, take(Purpose::Outbound(number)), || proxy(role(), live.clone()))?;
        }
        let handler = Admin { connections: proxying.connections().clone() };
        self.serving.push(proxying);

        let (service, broker) = (take(Purpose::TokenService), take(Purpose::Broker));
        if !service.1.is_empty() || !broker.1.is_empty() {
            let mut issuing = Wing::new("issuing", threads, Priority::Low, None)?;
            issuing.open(live, service, || Endpoint { handler: TokenEndpoint::new(threads), live: live.clone() })?;
            issuing.open(live, broker, || Endpoint { handler: BrokerEndpoint::new(threads), live: live.clone() })?;
            self.serving.push(issuing);
        }
        self.background.open(live, take(Purpose::Admin), || Endpoint { handler, live: live.clone() })
    }

    pub fn address(&self, purpose: Purpose) -> Option<&Address> {
        self.listeners.iter().find(|(own, _)| *own == purpose).map(|(_, address)| address)
    }

    /// Fails `/readyz`, stops accepting, and waits a bounded time for requests in flight. The admin
    /// listener answers to the end. `hurry` ends the wait early. Returns how many connections were cut.
    pub fn drain(self, hurry: impl Fn() -> bool) -> usize {
        self.live.start_draining();
        self.serving.iter().for_each(Wing::close_doors);
        let deadline = Instant::now() + self.live.snapshot().setup().limits.drain_timeout;
        while self.serving.iter().any(Wing::is_busy) && Instant::now() < deadline && !hurry() {
            std::thread::sleep(Duration::from_millis(10));
        }
        let cut = self.serving.into_iter().map(Wing::stop).sum();
        self.live.telemetry.audit.flush();
        self.background.stop();
        cut
    }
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
