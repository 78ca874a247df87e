//! The one place that puts a server together, for `serve`, `demo` and the tests alike.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::config::Config;
use super::config::StartupConfig;
use super::state::AppState;
use crate::admin::service::AdminService;
use crate::broker::service::BrokerService;
use crate::gateway::forward_auth::{ForwardAuth, in_style};
use crate::gateway::service::GatewayService;
use crate::listener::endpoint::HandlerService;
use crate::listener::group::{ListenerGroup, Priority};
use crate::listener::kind::ListenerKind;
use crate::listener::socket::{self, BoundSocket};
use crate::listener::socket_activation::ActivatedSockets;
use crate::net::address::Address;
use crate::outbound::service::OutboundService;
use crate::proxy::adapter::proxy;
use crate::system::blocking_pool::BlockingPool;
use crate::system::clock;
use crate::telemetry::Telemetry;
use crate::telemetry::audit::{Audit, Sink};
use crate::telemetry::metrics::Metrics;
use crate::token_service::service::TokenServiceHandler;

/// The admin listener has seats of its own, so it answers when the gateway is full.
const ADMIN_CONNECTIONS: usize = 256;
const SAMPLE_EVERY: u64 = 10;

pub(crate) struct Server {
    pub(crate) state: AppState,
    /// With the real ports.
    pub(crate) listeners: Vec<(ListenerKind, Address)>,
    /// The wings that a drain waits for.
    serving: Vec<ListenerGroup>,
    /// The admin listener, health checks and housekeeping, which no flood of requests can starve.
    background: ListenerGroup,
}

impl Server {
    pub(crate) fn start(plan: &StartupConfig, setup: Config) -> Result<Self, String> {
        Self::start_with(plan, setup, ActivatedSockets::default())
    }

    /// Binds every listener before anything else, so a port in use leaves nothing half started.
    pub(crate) fn start_with(
        plan: &StartupConfig,
        setup: Config,
        mut inherited: ActivatedSockets,
    ) -> Result<Self, String> {
        let all: Vec<_> = plan.listeners.iter().map(|(_, address)| address).collect();
        inherited.all_wanted_by(&all)?;
        let mut sockets = Vec::new();
        for (purpose, address) in &plan.listeners {
            sockets.extend(socket::bind(address, &all, &mut inherited)?.into_iter().map(|bound| (*purpose, bound)));
        }
        raise_file_limit(setup.listeners.limits.connections);
        if let Some(dir) = &plan.state_dir {
            std::fs::create_dir_all(dir)
                .map_err(|error| format!("cannot create state_dir {}: {error}", dir.display()))?;
        }
        let background = ListenerGroup::new("background", 1, Priority::Normal, Some(ADMIN_CONNECTIONS))?;
        let live = AppState::start(setup, telemetry(&plan.audit)?, plan.state_dir.clone(), background.handle().clone());
        background.handle().spawn(run_maintenance(live.telemetry.clone()));
        let listeners = sockets.iter().map(|(purpose, bound)| (*purpose, bound.address.clone())).collect();
        let mut server = Self { state: live, listeners, serving: Vec::new(), background };
        server.start_listeners(plan, sockets)?;
        Ok(server)
    }

    fn start_listeners(
        &mut self,
        plan: &StartupConfig,
        mut sockets: Vec<(ListenerKind, BoundSocket)>,
    ) -> Result<(), String> {
        let mut take =
            |kind| sockets.extract_if(.., |(own, _)| *own == kind).map(|(_, bound)| bound).collect::<Vec<_>>();
        let threads = plan.threads.unwrap_or_else(|| std::thread::available_parallelism().map_or(1, usize::from));
        let state = &self.state;
        let live = &state.listeners;
        let signing = Arc::new(BlockingPool::new(threads));
        let as_it_is = || Box::new(|reply| reply);

        let mut proxying = ListenerGroup::new("worker", threads, Priority::Normal, None)?;
        let inbound = GatewayService { state: state.gateway.clone(), signing: signing.clone() };
        proxying.open(live, take(ListenerKind::Gateway), as_it_is(), || proxy(inbound.clone(), live.clone()))?;
        let gateway = state.gateway.clone();
        let styled = Box::new(move |reply| in_style(gateway.snapshot().resources.settings.forward_auth, reply));
        proxying.open(live, take(ListenerKind::ForwardAuth), styled, || HandlerService {
            handler: ForwardAuth(inbound),
            live: live.clone(),
        })?;
        for (index, outbound) in state.outbound.all().iter().enumerate() {
            let role = || {
                OutboundService::new(state.outbound.clone(), index, outbound.settings.listen.clone(), signing.clone())
            };
            proxying.open(live, take(ListenerKind::Outbound(index)), as_it_is(), || proxy(role(), live.clone()))?;
        }
        let handler = AdminService { state: state.admin.clone(), connections: proxying.connections().clone() };
        self.serving.push(proxying);

        let service = take(ListenerKind::TokenService);
        let broker = take(ListenerKind::Broker);
        if !service.is_empty() || !broker.is_empty() {
            let mut issuing = ListenerGroup::new("issuing", threads, Priority::Low, None)?;
            issuing.open(live, service, as_it_is(), || HandlerService {
                handler: TokenServiceHandler::new(state.token_service.clone(), threads),
                live: live.clone(),
            })?;
            issuing.open(live, broker, as_it_is(), || HandlerService {
                handler: BrokerService::new(state.broker.clone(), threads),
                live: live.clone(),
            })?;
            self.serving.push(issuing);
        }
        self.background
            .open(live, take(ListenerKind::Admin), as_it_is(), || HandlerService { handler, live: live.clone() })
    }

    pub(crate) fn address(&self, purpose: ListenerKind) -> Option<&Address> {
        self.listeners.iter().find(|(own, _)| *own == purpose).map(|(_, address)| address)
    }

    /// Fails `/readyz`, stops accepting, and waits a bounded time for requests in flight. The admin
    /// listener answers to the end. `hurry` ends the wait early. Returns how many connections were cut.
    pub(crate) fn drain(self, hurry: impl Fn() -> bool) -> usize {
        self.state.listeners.start_draining();
        self.serving.iter().for_each(ListenerGroup::stop_accepting);
        let deadline = Instant::now() + self.state.listeners.settings().limits.drain_timeout;
        while self.serving.iter().any(ListenerGroup::is_busy) && Instant::now() < deadline && !hurry() {
            std::thread::sleep(Duration::from_millis(10));
        }
        let cut = self.serving.into_iter().map(ListenerGroup::stop).sum();
        self.state.telemetry.audit.flush();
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

async fn run_maintenance(telemetry: Arc<Telemetry>) {
    let Telemetry { audit, metrics, summary } = &*telemetry;
    for second in 1u64.. {
        tokio::time::sleep(Duration::from_secs(1)).await;
        audit.report_drops();
        if second.is_multiple_of(SAMPLE_EVERY) {
            summary.sample(clock::now(), metrics.totals());
        }
    }
}
