//! What is known of one client connection.

use std::sync::Arc;

use super::admission::ConnectionPermits;
use super::drain::Drain;
use super::http1_fallback::HandshakeClient;
use super::settings::Limits;
use super::state::ListenerState;
use crate::capacity::account::{ConnectionAccount, MemoryCharge};
use crate::capacity::counter::Counter;
use crate::capacity::descriptors::DescriptorBudget;
use crate::capacity::usage::Shortage;
use crate::http1::error::HeadError;
use crate::http1::headers::MAX_HEADERS;
use crate::http1::request::RequestHead;
use crate::validator::rejection::{Ambiguity, Rejection};
use crate::validator::request::client::PeerInfo;
use crate::validator::request::limits::{Oversize, SizeLimits, TooLarge};

/// A request's task, decision and reply, without what grows with its head.
const REQUEST_MEMORY: usize = 8 << 10;
/// A head is held as it came, and parts of it again as decoded paths and claims.
const HEAD_COPIES: usize = 3;

/// One client connection, shared by its requests.
pub(crate) struct ClientConnection {
    pub(crate) peer: PeerInfo,
    /// Whether the listener is on loopback or a Unix socket.
    pub(crate) is_local: bool,
    /// What it holds and does, which decides whether it gives way to others.
    pub(crate) account: ConnectionAccount,
    /// Its requests that count it in a site's share of the connections, which is at most one.
    pub(crate) counted_requests: Counter,
    /// The digest of the `client_ca` that the TLS handshake enforced.
    pub(super) client_ca: Option<[u8; 32]>,
    /// Present on HTTP/2, if the client could be moved to HTTP/1.1.
    pub(super) fallback: Option<HandshakeClient>,
    pub(super) state: Arc<ListenerState>,
    pub(super) drain: Arc<Drain>,
    /// The connection counts as open until its last request has ended.
    pub(super) permits: ConnectionPermits,
}

impl ClientConnection {
    /// The limits in force.
    pub(super) fn limits(&self) -> (Limits, SizeLimits) {
        self.state.limits()
    }

    pub(crate) fn descriptors(&self) -> &DescriptorBudget {
        &self.state.descriptors
    }

    /// Offers this HTTP/2 client only HTTP/1.1 on its next connections. Returns `false` if it has no use for that.
    pub(crate) fn fall_back_to_http1(&self) -> bool {
        self.fallback.as_ref().inspect(|client| self.state.http1_clients.add(client)).is_some()
    }

    /// The charge for the memory of a request with this head.
    pub(super) fn charge_for(&self, head: &RequestHead) -> MemoryCharge {
        self.account.charge(REQUEST_MEMORY + HEAD_COPIES * head.headers.memory())
    }

    /// The cause and the fix, if the connection was closed to make room for others.
    pub(crate) fn eviction(&self) -> Option<Rejection> {
        Some(Rejection::Overloaded(match self.account.evicted_for()? {
            Shortage::Memory => {
                "The connection was closed, since clients without a verified token held too much memory. If they are real, raise `anonymous_memory` in [limits]."
            }
            Shortage::Connections => {
                "The connection was closed for a new one, since it showed no verified token and the limit on open connections was reached. Raise `connections` in [limits], or add a replica."
            }
            Shortage::Descriptors => {
                "The connection was closed, since the gateway itself was out of file descriptors. Raise its limit on open files (LimitNOFILE, ulimit -n), or add a replica."
            }
        }))
    }

    /// What a client is told of a head that cannot be read.
    pub(crate) fn rejection_for(&self, error: HeadError) -> Rejection {
        let (_, sizes) = self.limits();
        match error {
            HeadError::TargetTooLong => TooLarge { what: Oversize::Target, limit: sizes.target }.into(),
            HeadError::TooLarge => TooLarge { what: Oversize::Headers, limit: sizes.headers }.into(),
            HeadError::TooManyHeaders => Rejection::TooManyHeaders { limit: MAX_HEADERS },
            HeadError::Length(unclear) => Ambiguity::Unreadable(unclear.to_string()).into(),
            other => Ambiguity::Unreadable(format!("The request cannot be read: {other}. Correct the client.")).into(),
        }
    }
}
