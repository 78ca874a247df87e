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

use super::accept::{Door, Headcount};
use super::socket::{Bound, Listener};
use crate::app::server::Purpose;
use crate::app::state::Live;

#[derive(Clone, Copy, PartialEq)]
pub enum Priority {
    Normal,
    /// When the cores are full, each of its threads gets a third of a normal one's time.
    Low,
}

pub struct Wing {
    runtime: Runtime,
    headcount: Arc<Headcount>,
    accepting: Vec<JoinHandle<()>>,
    closing: watch::Sender<bool>,
}

impl Wing {
    /// Without a `limit` of its own, it has `connections` of `[limits]`.
    pub fn new(name: &str, threads: usize, priority: Priority, limit: Option<usize>) -> Result<Self, String> {
        let mut builder = Builder::new_multi_thread();
        // Only Linux keeps a nice value for each thread.
        if priority == Priority::Low && cfg!(target_os = "linux") {
            let lower = rustix::process::getpriority_process(None).unwrap_or(0) + 5;
            builder.on_thread_start(move || rustix::process::setpriority_process(None, lower).unwrap_or_default());
        }
        let runtime = builder.worker_threads(threads).thread_name(name).enable_all().build();
        Ok(Self {
            runtime: runtime.map_err(|error| format!("cannot start {threads} thread(s): {error}"))?,
            headcount: Arc::new(Headcount { own_limit: limit, ..Headcount::default() }),
            accepting: Vec::new(),
            closing: watch::channel(false).0,
        })
    }

    pub fn handle(&self) -> &Handle {
        self.runtime.handle()
    }

    pub fn connections(&self) -> &Arc<AtomicUsize> {
        &self.headcount.open
    }

    pub fn open<A>(
        &mut self,
        live: &Arc<Live>,
        (purpose, sockets): (Purpose, Vec<Bound>),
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
        let door = Arc::new(Door {
            app: Arc::new(app()),
            live,
            headcount,
            shutdown: self.closing.subscribe(),
            forward_auth: purpose == Purpose::ForwardAuth,
        });
        for bound in sockets {
            let listener = Listener::new(bound).map_err(|error| format!("cannot listen: {error}"))?;
            self.accepting.push(tokio::spawn(door.clone().run(listener)));
        }
        Ok(())
    }

    pub fn close_doors(&self) {
        self.closing.send_replace(true);
    }

    pub fn is_busy(&self) -> bool {
        self.accepting.iter().any(|task| !task.is_finished()) || self.connections().load(Relaxed) > 0
    }

    /// Returns how many connections were still open.
    pub fn stop(self) -> usize {
        let open = self.connections().load(Relaxed);
        self.runtime.shutdown_timeout(Duration::from_millis(100));
        open
    }
}
