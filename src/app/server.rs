//! Putting a server together, and stopping it. `serve`, `demo` and the tests all come through here.

use std::io;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::block_sync;
use super::config::{Config, StartupConfig};
use super::state::AppState;
use crate::admin::fleet;
use crate::admin::service::AdminService;
use crate::broker::service::BrokerService;
use crate::capacity::blocking_pool::BlockingPool;
use crate::capacity::connection_table::GroupName;
use crate::gateway::forward_auth::ForwardAuth;
use crate::gateway::service::GatewayService;
use crate::listener::group::ListenerGroup;
use crate::listener::handler::HandlerService;
use crate::listener::kind::ListenerKind;
use crate::listener::socket::{self, BindError, BoundSocket};
use crate::listener::socket_activation::{ActivatedSockets, ActivationError};
use crate::listener::state::ListenerState;
use crate::listener::workers::Scheduling;
use crate::net::address::Address;
use crate::outbound::service::OutboundService;
use crate::proxy::service::ProxyService;
use crate::store::blocks::file::{BlockFile, BlockFileError, stored_blocks};
use crate::store::fleet_file;
use crate::store::shared::SharedStore;
use crate::system::clock;
use crate::system::file::remove_drafts;
use crate::telemetry::Telemetry;
use crate::telemetry::audit::{Audit, Sink};
use crate::telemetry::metrics::Metrics;
use crate::telemetry::traces::Tracer;
use crate::token_service::service::TokenServiceHandler;

/// The admin listener has connections of its own, so it answers when the gateway is full.
const ADMIN_CONNECTIONS: usize = 256;
/// The seconds in one bar of the admin page's chart.
const SAMPLE_EVERY: u64 = 10;

/// Why a server cannot start.
#[derive(Debug, thiserror::Error)]
pub(crate) enum StartError {
    #[error(transparent)]
    Activation(#[from] ActivationError),
    #[error(transparent)]
    Bind(#[from] BindError),
    #[error("cannot create state_dir {}: {source}", path.display())]
    StateDir { path: PathBuf, source: io::Error },
    #[error(transparent)]
    Blocks(#[from] BlockFileError),
    #[error("cannot start {threads} thread(s): {source}")]
    Threads { threads: usize, source: io::Error },
    #[error("cannot listen: {0}")]
    Listen(#[from] io::Error),
    #[error("cannot register the metrics: {0}")]
    Metrics(#[from] prometheus::Error),
    #[error("cannot open the audit log {}: {source}; choose a `path` that may be written", path.display())]
    AuditFile { path: PathBuf, source: io::Error },
    #[error("cannot write the audit log to stdout: {0}")]
    AuditStdout(#[source] io::Error),
}

/// Every role of one configuration, listening.
pub(crate) struct Server {
    pub(crate) state: AppState,
    /// With the real ports.
    pub(crate) listeners: Vec<(ListenerKind, Address)>,
    /// The groups that a drain waits for.
    serving: Vec<ListenerGroup>,
    /// The admin listener, health checks and maintenance, which no flood of requests can starve.
    background: ListenerGroup,
    /// The thread of the store's connection. It has no listener, and nothing on it is slow, since requests wait for it.
    store_thread: ListenerGroup,
}

impl Server {
    /// Starts with no sockets from a service manager.
    pub(crate) fn start(startup: &StartupConfig, config: Config) -> Result<Self, StartError> {
        Self::start_with(startup, config, ActivatedSockets::default())
    }

    /// Binds every listener before anything else, so that a port in use leaves nothing half started.
    pub(crate) fn start_with(
        startup: &StartupConfig,
        config: Config,
        mut activated: ActivatedSockets,
    ) -> Result<Self, StartError> {
        let addresses: Vec<_> = startup.listeners.iter().map(|(_, address)| address).collect();
        activated.all_wanted_by(&addresses)?;
        let mut sockets = Vec::new();
        for (kind, address) in &startup.listeners {
            sockets.extend(socket::bind(address, &addresses, &mut activated)?.into_iter().map(|bound| (*kind, bound)));
        }
        raise_file_limit(config.listeners.limits.connections);
        if let Some(path) = &startup.state_dir {
            std::fs::create_dir_all(path).map_err(|source| StartError::StateDir { path: path.clone(), source })?;
            remove_drafts(path);
        }
        let blocks = stored_blocks(startup.state_dir.as_deref())?;

        let store_thread = start_group("store", 1, Scheduling::ThreadPerCore, Some(0))?;
        let background = start_group("background", 1, Scheduling::ThreadPerCore, Some(ADMIN_CONNECTIONS))?;
        let listeners: Vec<_> = sockets.iter().map(|(kind, bound)| (*kind, bound.address.clone())).collect();
        let telemetry = telemetry(&startup.audit, startup.replica.clone().unwrap_or_else(|| replica_name(&listeners)))?;
        let replicas = startup.state_dir.as_deref().and_then(fleet_file::read);
        let store = SharedStore::new(store_thread.handle().clone(), replicas.unwrap_or(1));
        let state = AppState::start(config, telemetry, store, startup.state_dir.clone(), background.handle().clone());
        background.handle().spawn(run_maintenance(state.listeners.clone()));
        state.blocks.set(blocks);
        if replicas.is_some()
            && startup.state_dir.as_deref().is_some_and(|folder| BlockFile::in_folder(folder).exists())
        {
            state.blocks.note_store_was_read();
        }
        let mut server = Self { state, listeners, serving: Vec::new(), background, store_thread };
        server.join_replicas(startup)?;
        let threads = startup.threads.unwrap_or_else(|| std::thread::available_parallelism().map_or(1, usize::from));
        server.start_listeners(threads, sockets)?;
        server.state.listeners.descriptors.count_fixed();
        Ok(server)
    }

    /// Asks the store for its blocks before any request is served, and starts the work that keeps replicas in step.
    fn join_replicas(&self, startup: &StartupConfig) -> Result<(), StartError> {
        let admin = &self.state.admin;
        let runtime = self.store_thread.handle();
        runtime.block_on(fleet::send_heartbeat(admin));
        let started = block_sync::start(&self.state, startup.state_dir.as_deref(), runtime);
        started.map_err(|source| StartError::Threads { threads: 2, source })?;
        runtime.spawn(fleet::send_heartbeats(admin.clone()));
        self.background.handle().spawn(fleet::share_status(admin.clone()));
        Ok(())
    }

    fn start_listeners(
        &mut self,
        threads: usize,
        mut sockets: Vec<(ListenerKind, BoundSocket)>,
    ) -> Result<(), StartError> {
        let mut take =
            |wanted| sockets.extract_if(.., |(kind, _)| *kind == wanted).map(|(_, bound)| bound).collect::<Vec<_>>();
        let state = &self.state;
        let shared = &state.listeners;

        let mut workers = start_group("worker", threads, Scheduling::ThreadPerCore, None)?;
        let signing = Arc::new(BlockingPool::new(threads));
        let gateway = GatewayService::new(state.gateway.clone(), signing.clone());
        workers.listen(take(ListenerKind::Gateway), shared, ProxyService(gateway.clone()))?;
        workers.listen(take(ListenerKind::ForwardAuth), shared, HandlerService(ForwardAuth(gateway)))?;
        for (index, outbound) in state.outbound.all().iter().enumerate() {
            let role =
                OutboundService::new(state.outbound.clone(), index, outbound.settings.listen.clone(), signing.clone());
            workers.listen(take(ListenerKind::Outbound(index)), shared, ProxyService(role))?;
        }
        self.serving.push(workers);

        let token_service_sockets = take(ListenerKind::TokenService);
        let broker_sockets = take(ListenerKind::Broker);
        if !token_service_sockets.is_empty() || !broker_sockets.is_empty() {
            let mut issuing = start_group("issuing", threads, Scheduling::SharedAtLowPriority, None)?;
            let token_service = TokenServiceHandler::new(state.token_service.clone(), threads, state.store.clone());
            issuing.listen(token_service_sockets, shared, HandlerService(token_service))?;
            issuing.listen(
                broker_sockets,
                shared,
                HandlerService(BrokerService::new(state.broker.clone(), threads, state.store.clone())),
            )?;
            self.serving.push(issuing);
        }
        let connections = self.serving.iter().map(|group| group.connections().clone()).collect();
        let admin = AdminService { state: state.admin.clone(), connections };
        Ok(self.background.listen(take(ListenerKind::Admin), shared, HandlerService(admin))?)
    }

    /// The first address that a role listens on.
    pub(crate) fn address(&self, wanted: ListenerKind) -> Option<&Address> {
        self.listeners.iter().find(|(kind, _)| *kind == wanted).map(|(_, address)| address)
    }

    /// Fails `/readyz`, stops accepting, and waits a bounded time for requests in flight. The admin listener answers
    /// to the end. `is_hurried` ends the wait early. Returns how many connections were cut.
    pub(crate) fn drain(self, is_hurried: impl Fn() -> bool) -> usize {
        self.state.listeners.start_draining();
        self.serving.iter().for_each(ListenerGroup::stop_accepting);
        let deadline = Instant::now() + self.state.listeners.settings().limits.drain_timeout;
        while self.serving.iter().any(ListenerGroup::is_busy) && Instant::now() < deadline && !is_hurried() {
            std::thread::sleep(Duration::from_millis(10));
        }
        let cut = self.serving.into_iter().map(ListenerGroup::stop).sum();
        self.state.telemetry.audit.flush();
        self.state.telemetry.tracer.flush();
        self.store_thread.handle().block_on(self.state.admin.replicas.withdraw());
        self.background.stop();
        self.store_thread.stop();
        cut
    }
}

fn start_group(
    name: GroupName,
    threads: usize,
    scheduling: Scheduling,
    fixed_limit: Option<usize>,
) -> Result<ListenerGroup, StartError> {
    ListenerGroup::start(name, threads, scheduling, fixed_limit)
        .map_err(|source| StartError::Threads { threads, source })
}

/// The default name of this process: the machine's name and the first port.
fn replica_name(listeners: &[(ListenerKind, Address)]) -> String {
    let machine = rustix::system::uname().nodename().to_string_lossy().into_owned();
    let port = listeners.iter().find_map(|(_, address)| match address {
        Address::Tcp { port, .. } => Some(*port),
        Address::Unix(_) => None,
    });
    port.map_or(machine.clone(), |port| format!("{machine}:{port}"))
}

fn telemetry(sink: &Sink, replica: String) -> Result<Telemetry, StartError> {
    let metrics = Metrics::new()?;
    let tracer = Tracer::new(replica.clone(), metrics.spans_dropped.clone());
    let audit = Audit::start(sink.clone(), replica, metrics.audit_dropped.clone()).map_err(|source| match sink {
        Sink::File(path) => StartError::AuditFile { path: path.clone(), source },
        Sink::Stdout => StartError::AuditStdout(source),
    })?;
    Ok(Telemetry { audit, metrics, summary: Default::default(), tracer })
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

/// Reports lost audit records, follows the limit on open files, and samples the traffic for the admin page.
async fn run_maintenance(listeners: Arc<ListenerState>) {
    let telemetry = &listeners.telemetry;
    for second in 1u64.. {
        tokio::time::sleep(Duration::from_secs(1)).await;
        telemetry.audit.report_drops();
        listeners.descriptors.read_system_limit();
        if second.is_multiple_of(SAMPLE_EVERY) {
            telemetry.summary.sample(telemetry.summary.totals(clock::now(), telemetry.metrics.totals()));
        }
    }
}
