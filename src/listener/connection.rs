//! What is known of one client connection.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use super::drain::Drain;
use super::settings::Limits;
use super::state::ListenerState;
use crate::http1::error::HeadError;
use crate::http1::headers::MAX_HEADERS;
use crate::validator::rejection::{Ambiguity, Rejection};
use crate::validator::request::client::PeerInfo;
use crate::validator::request::limits::{Oversize, SizeLimits, TooLarge};

/// One client connection, shared by its requests.
pub(crate) struct ClientConnection {
    pub(crate) peer: PeerInfo,
    /// Whether the listener is on loopback or a Unix socket.
    pub(crate) is_local: bool,
    /// The digest of the `client_ca` that the TLS handshake enforced.
    pub(super) client_ca: Option<[u8; 32]>,
    pub(super) state: Arc<ListenerState>,
    pub(super) drain: Arc<Drain>,
    /// The connection counts as open until its last request has ended.
    pub(super) _permits: Vec<ConnectionPermit>,
}

impl ClientConnection {
    /// The limits in force.
    pub(super) fn limits(&self) -> (Limits, SizeLimits) {
        self.state.limits()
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

/// One place in a count of connections, which is given back on drop.
pub(super) struct ConnectionPermit(Arc<AtomicUsize>);

impl ConnectionPermit {
    /// `None` if the count has reached `limit`.
    pub(super) fn take(count: &Arc<AtomicUsize>, limit: usize) -> Option<Self> {
        count.fetch_update(Ordering::SeqCst, Ordering::SeqCst, |taken| (taken < limit).then_some(taken + 1)).ok()?;
        Some(Self(count.clone()))
    }
}

impl Drop for ConnectionPermit {
    fn drop(&mut self) {
        self.0.fetch_sub(1, Ordering::SeqCst);
    }
}
