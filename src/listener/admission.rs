//! Whether there is room for one more client connection, and making that room.

use std::sync::Mutex;
use std::time::Duration;

use tokio::time::Instant;

use super::state::ListenerState;
use crate::capacity::connection_table::GroupName;
use crate::capacity::counter::{Counter, CounterPermit};
use crate::capacity::descriptors::{NoDescriptor, SocketUse};
use crate::capacity::per_client::ClientPermit;
use crate::system::lock;
use crate::validator::rejection::Rejection;
use crate::validator::request::client::Peer;

/// At the limit, an anonymous connection has this long to send its request before a new one takes its place.
const GRACE: Duration = Duration::from_secs(1);
/// After a search that found nobody to evict, none is made for this long. Each reads the whole table.
const SEARCH_PAUSE: Duration = Duration::from_millis(50);
/// How long evicted connections get to close, and how often to look whether they have.
const CLOSE_TIMEOUT: Duration = Duration::from_millis(250);
const LOOK_EVERY: Duration = Duration::from_millis(1);

const TOO_MANY: Rejection = Rejection::Overloaded(
    "The limit on open connections is reached. Raise `connections` in [limits], or add a replica.",
);
const TOO_MANY_OF_CLIENT: Rejection = Rejection::Overloaded(
    "This address has too many connections. Raise `connections_per_client` in [limits], or if it is a proxy, list it in `trusted_proxies`.",
);

/// What one connection counts against while it is open.
#[derive(Default)]
pub(super) struct ConnectionPermits {
    counted: Vec<CounterPermit>,
    client: Option<ClientPermit>,
}

impl ConnectionPermits {
    /// Counts the connection for the client that its PROXY header named.
    pub(super) fn count_for(&mut self, client: Peer, state: &ListenerState) -> Result<(), Rejection> {
        self.client = count_client(client, state)?;
        Ok(())
    }

    /// With one more.
    pub(super) fn and(mut self, permit: CounterPermit) -> Self {
        self.counted.push(permit);
        self
    }
}

/// Counts the connections of a group of listeners.
pub(super) struct ConnectionLimit {
    pub(super) group: GroupName,
    /// The admin listener has one, and none of the limits on clients. For others, `[limits]` gives it.
    fixed_limit: Option<usize>,
    pub(super) open: Counter,
    /// Those that are only told of an overload.
    pub(super) shed: Counter,
    last_fruitless_search: Mutex<Option<Instant>>,
}

impl ConnectionLimit {
    pub(super) fn new(group: GroupName, fixed_limit: Option<usize>) -> Self {
        Self {
            group,
            fixed_limit,
            open: Counter::default(),
            shed: Counter::default(),
            last_fruitless_search: Mutex::default(),
        }
    }

    /// Holds a new connection against each limit. Where one is reached, connections that do no work give way.
    pub(super) async fn admit(&self, peer: Peer, state: &ListenerState) -> Result<ConnectionPermits, Rejection> {
        let (limits, _) = state.limits();
        let is_admin = self.fixed_limit.is_some();
        let client = if is_admin { None } else { count_client(peer, state)? };
        let place = self.take_place(self.fixed_limit.unwrap_or(limits.connections), state).await.ok_or(TOO_MANY)?;
        let descriptor = state.descriptors.take(if is_admin { SocketUse::Work } else { SocketUse::Client }).await;
        let descriptor = descriptor.map_err(|NoDescriptor| Rejection::Overloaded(NoDescriptor::HINT))?;
        Ok(ConnectionPermits { counted: vec![place, descriptor], client })
    }

    async fn take_place(&self, limit: usize, state: &ListenerState) -> Option<CounterPermit> {
        if let Some(place) = self.open.take(limit) {
            return Some(place);
        }
        if !self.evict_some(state) {
            return None;
        }
        let began = Instant::now();
        while self.open.held() >= limit && began.elapsed() < CLOSE_TIMEOUT {
            tokio::time::sleep(LOOK_EVERY).await;
        }
        self.open.take(limit)
    }

    fn evict_some(&self, state: &ListenerState) -> bool {
        let mut last_fruitless = lock(&self.last_fruitless_search);
        if last_fruitless.is_some_and(|time| time.elapsed() < SEARCH_PAUSE) {
            return false;
        }
        let has_evicted = state.connections.make_room_in(self.group, GRACE);
        *last_fruitless = (!has_evicted).then(Instant::now);
        has_evicted
    }
}

/// Applies `connections_per_client`, where it holds for this peer.
fn count_client(peer: Peer, state: &ListenerState) -> Result<Option<ClientPermit>, Rejection> {
    let settings = state.settings();
    match (settings.limits.connections_per_client, peer) {
        (Some(limit), Peer::Ip(address)) if !settings.rules.proxies.trusted.has_peer(peer) => {
            state.clients.take(address, limit).map(Some).ok_or(TOO_MANY_OF_CLIENT)
        }
        _ => Ok(None),
    }
}
