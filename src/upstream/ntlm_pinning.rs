//! Backend connections that belong to one client connection.
//!
//! NTLM and Negotiate authenticate a connection, so one that carried them must never serve anyone else. The client's
//! connection owns it: it is in no pool, where it could be lost or handed on, and it closes with the client.

use std::net::IpAddr;
use std::sync::Arc;

use super::connection::BackendConnection;
use super::pool::BackendPool;

/// One for each pool that a browser reaches over one connection, which is nearly always one.
const MAX_PINNED: usize = 8;

/// The backend connections that one client has signed in on.
#[derive(Default)]
pub(crate) struct PinnedConnections {
    /// Each with the name of the pool that it was signed in for.
    connections: Vec<(Arc<str>, BackendConnection)>,
    /// Whom the last request was from.
    client: Option<IpAddr>,
}

impl PinnedConnections {
    /// Notes whom a request is from. A proxy that sends several clients down one connection must not hand a login on.
    pub(crate) fn set_client(&mut self, client: Option<IpAddr>) {
        if std::mem::replace(&mut self.client, client) != client {
            self.connections.clear();
        }
    }

    /// The connection that this client signed in on, if it leads to one of these backends and is still open.
    pub(crate) fn take(&mut self, backends: &BackendPool) -> Option<BackendConnection> {
        let mut all = self.connections.iter();
        let index = all.position(|(pool, connection)| *pool == backends.owner && backends.has(&connection.endpoint))?;
        let (_, mut connection) = self.connections.remove(index);
        connection.stream.is_quiet().then_some(connection)
    }

    /// Keeps a connection for this client's next request.
    pub(crate) fn keep(&mut self, backends: &BackendPool, connection: BackendConnection) {
        if self.connections.len() == MAX_PINNED {
            self.connections.remove(0);
        }
        self.connections.push((backends.owner.clone(), connection));
    }
}
