//! What is known of one client connection, shared by its stream and its requests.

use std::net::IpAddr;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU8, AtomicU32};
use std::sync::{Arc, Mutex};

use pingora::upstreams::peer::HttpPeer;

use crate::system::lock;
use crate::upstream::backend::{Endpoint, RoundRobin};
use crate::upstream::ntlm_pinning::PinnedConnection;
use crate::validator::request::client::PeerInfo;

tokio::task_local! {
    /// Pingora's hooks get no word of the connection, so it travels with the task.
    pub(crate) static CONNECTION: Arc<ClientConnection>;
}

/// One for each site that a browser reaches over one connection, which is nearly always one.
const MAX_PINS: usize = 8;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Phase {
    /// Accepted, and no request's head is complete yet.
    Fresh,
    /// Between HTTP/1 requests.
    Idle,
    /// Inside the head of a later HTTP/1 request.
    Head,
    Busy,
}

pub(crate) struct ClientConnection {
    pub(crate) hop: PeerInfo,
    /// The listener is on loopback or a Unix socket.
    pub(crate) local: bool,
    pub(crate) client_ca: Option<[u8; 32]>,
    pub(crate) http2: bool,
    phase: AtomicU8,
    /// Requests in flight.
    pub(super) active: AtomicU32,
    /// Counts writes, and on HTTP/1 reads, so that a drain can tell whether anything moves.
    pub(super) moves: AtomicU32,
    pub(super) write_blocked: AtomicBool,
    pins: Mutex<Vec<PinnedConnection>>,
    /// Whom a trusted proxy last spoke for.
    client: Mutex<Option<IpAddr>>,
}

impl ClientConnection {
    pub(crate) fn new(hop: PeerInfo, local: bool, client_ca: Option<[u8; 32]>, http2: bool) -> Self {
        Self {
            hop,
            local,
            client_ca,
            http2,
            phase: AtomicU8::new(Phase::Fresh as u8),
            active: AtomicU32::new(0),
            moves: AtomicU32::new(0),
            write_blocked: AtomicBool::new(false),
            pins: Mutex::default(),
            client: Mutex::default(),
        }
    }

    pub(crate) fn phase(&self) -> Phase {
        [Phase::Fresh, Phase::Idle, Phase::Head, Phase::Busy][usize::from(self.phase.load(Relaxed) & 3)]
    }

    pub(crate) fn enter(&self, phase: Phase) {
        self.phase.store(phase as u8, Relaxed);
    }

    /// The backend connection that this client signed in on, if it leads to one of these backends.
    pub(crate) fn pinned(&self, backends: &RoundRobin, failed: &[Arc<Endpoint>]) -> Option<(Arc<Endpoint>, HttpPeer)> {
        let mut pins = lock(&self.pins);
        pins.retain(|pin| !failed.iter().any(|target| Arc::ptr_eq(target, &pin.target)));
        pins.iter().find(|pin| backends.has(&pin.target)).map(|pin| (pin.target.clone(), pin.peer()))
    }

    pub(crate) fn pin(&self, pin: PinnedConnection) {
        let mut pins = lock(&self.pins);
        if pins.len() == MAX_PINS {
            pins.remove(0);
        }
        pins.push(pin);
    }

    /// A proxy that sends several clients down one connection must not hand a login on.
    pub(crate) fn speaks_for(&self, client: Option<IpAddr>) {
        if std::mem::replace(&mut *lock(&self.client), client) != client {
            self.unpin_all();
        }
    }

    pub(crate) fn unpin_all(&self) {
        lock(&self.pins).clear();
    }
}
