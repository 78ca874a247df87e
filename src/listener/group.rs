//! A group of listeners with threads and a connection limit of its own, so that a flood on one group leaves the
//! others serving.

use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::runtime::Handle;
use tokio::task::JoinHandle;

use super::accept::Acceptor;
use super::admission::ConnectionLimit;
use super::drain::Drain;
use super::service::Service;
use super::socket::{BoundSocket, Listener};
use super::state::ListenerState;
use super::workers::{RunningRuntime, Scheduling, Workers};
use crate::capacity::connection_table::GroupName;
use crate::capacity::counter::Counter;

/// How long the requests that a stop cuts get to write their records.
const STOP_TIMEOUT: Duration = Duration::from_secs(2);

/// Listeners that share threads, a connection limit and a drain.
pub(crate) struct ListenerGroup {
    runtimes: Vec<RunningRuntime>,
    workers: Arc<Workers>,
    limit: Arc<ConnectionLimit>,
    drain: Arc<Drain>,
    accept_loops: Vec<JoinHandle<()>>,
}

impl ListenerGroup {
    /// Starts the group's threads. Without a `fixed_limit`, it has `connections` of `[limits]`.
    pub(crate) fn start(
        name: GroupName,
        threads: usize,
        scheduling: Scheduling,
        fixed_limit: Option<usize>,
    ) -> io::Result<Self> {
        let (workers, runtimes) = Workers::start(name, threads, scheduling)?;
        Ok(Self {
            runtimes,
            workers: Arc::new(workers),
            limit: Arc::new(ConnectionLimit::new(name, fixed_limit)),
            drain: Arc::default(),
            accept_loops: Vec::new(),
        })
    }

    /// Where other work of the group may run.
    pub(crate) fn handle(&self) -> &Handle {
        self.workers.first()
    }

    /// The count of open connections.
    pub(crate) fn connections(&self) -> &Counter {
        &self.limit.open
    }

    /// Begins to accept on these sockets, for this service.
    pub(crate) fn listen<S: Service>(
        &mut self,
        sockets: Vec<BoundSocket>,
        state: &Arc<ListenerState>,
        service: S,
    ) -> io::Result<()> {
        let service = Arc::new(service);
        let _runtime = self.workers.first().enter();
        for socket in sockets {
            let acceptor = Acceptor {
                service: service.clone(),
                state: state.clone(),
                limit: self.limit.clone(),
                drain: self.drain.clone(),
                workers: self.workers.clone(),
                is_tls: socket.address.is_tls(),
                is_local: socket.address.is_local(),
            };
            self.accept_loops.push(tokio::spawn(Arc::new(acceptor).run(Listener::new(socket)?)));
        }
        Ok(())
    }

    /// Closes the listeners, and lets each connection end after its request.
    pub(crate) fn stop_accepting(&self) {
        self.drain.begin();
    }

    /// Whether a listener or a connection is still open.
    pub(crate) fn is_busy(&self) -> bool {
        self.accept_loops.iter().any(|task| !task.is_finished()) || self.connections().held() > 0
    }

    /// Cuts the connections that are still open, and returns how many there were.
    pub(crate) fn stop(self) -> usize {
        let open = || self.limit.open.held();
        let cut = open();
        self.runtimes.into_iter().for_each(RunningRuntime::stop);
        // A request writes its record when its task is dropped, and only then does its connection cease to count.
        let began = Instant::now();
        while open() > 0 && began.elapsed() < STOP_TIMEOUT {
            std::thread::sleep(Duration::from_millis(2));
        }
        cut
    }
}
