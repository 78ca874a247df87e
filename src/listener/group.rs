//! A group of listeners with threads and a connection limit of its own, so that a flood on one
//! group leaves the others serving.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use pingora::apps::HttpServerApp;
use tokio::runtime::{Builder, Handle, Runtime};
use tokio::sync::watch;
use tokio::task::JoinHandle;

use super::accept::{Acceptor, ConnectionLimit};
use super::socket::{BoundSocket, Listener};
use crate::listener::state::ListenerState;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Priority {
    Normal,
    /// When the cores are full, each of its threads gets a third of a normal one's time.
    Low,
}

pub(crate) struct ListenerGroup {
    runtime: Runtime,
    headcount: Arc<ConnectionLimit>,
    accepting: Vec<JoinHandle<()>>,
    closing: watch::Sender<bool>,
}

impl ListenerGroup {
    /// Without a `limit` of its own, it has `connections` of `[limits]`.
    pub(crate) fn new(name: &str, threads: usize, priority: Priority, limit: Option<usize>) -> Result<Self, String> {
        let mut builder = Builder::new_multi_thread();
        // Only Linux keeps a nice value for each thread.
        if priority == Priority::Low && cfg!(target_os = "linux") {
            let lower = rustix::process::getpriority_process(None).unwrap_or(0) + 5;
            builder.on_thread_start(move || rustix::process::setpriority_process(None, lower).unwrap_or_default());
        }
        let runtime = builder.worker_threads(threads).thread_name(name).enable_all().build();
        Ok(Self {
            runtime: runtime.map_err(|error| format!("cannot start {threads} thread(s): {error}"))?,
            headcount: Arc::new(ConnectionLimit { own_limit: limit, ..ConnectionLimit::default() }),
            accepting: Vec::new(),
            closing: watch::channel(false).0,
        })
    }

    pub(crate) fn handle(&self) -> &Handle {
        self.runtime.handle()
    }

    pub(crate) fn connections(&self) -> &Arc<AtomicUsize> {
        &self.headcount.open
    }

    pub(crate) fn open<A>(
        &mut self,
        live: &Arc<ListenerState>,
        sockets: Vec<BoundSocket>,
        edit_refusal: super::accept::EditRefusal,
        app: impl FnOnce() -> A,
    ) -> Result<(), String>
    where
        A: HttpServerApp + Send + Sync + 'static,
    {
        if sockets.is_empty() {
            return Ok(());
        }
        let _runtime = self.runtime.enter();
        let (live, headcount) = (live.clone(), self.headcount.clone());
        let door = Arc::new(Acceptor {
            app: Arc::new(app()),
            live,
            headcount,
            shutdown: self.closing.subscribe(),
            edit_refusal,
        });
        for bound in sockets {
            let listener = Listener::new(bound).map_err(|error| format!("cannot listen: {error}"))?;
            self.accepting.push(tokio::spawn(door.clone().run(listener)));
        }
        Ok(())
    }

    pub(crate) fn stop_accepting(&self) {
        self.closing.send_replace(true);
    }

    pub(crate) fn is_busy(&self) -> bool {
        self.accepting.iter().any(|task| !task.is_finished()) || self.connections().load(Relaxed) > 0
    }

    /// Returns how many connections were still open.
    pub(crate) fn stop(self) -> usize {
        let open = self.connections().load(Relaxed);
        self.runtime.shutdown_timeout(Duration::from_millis(100));
        open
    }
}
