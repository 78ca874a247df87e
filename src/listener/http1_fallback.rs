//! Moving a client from HTTP/2 to HTTP/1.1, even one that does not obey `HTTP_1_1_REQUIRED`, as .NET does not.
//!
//! Its stream is refused and its connection told to go away, so that it repeats the request on a new one. In that
//! connection's handshake, it is not offered HTTP/2.

use std::time::Duration;

use crate::store::recent::RecentNames;
use crate::validator::request::client::Peer;

/// Long enough for the connections that a client opens for its login.
const REMEMBERED_FOR: Duration = Duration::from_secs(600);

/// A client as a TLS handshake shows it: its address, and the server name that it asks for.
pub(super) struct HandshakeClient(String);

impl HandshakeClient {
    pub(super) fn new(peer: Peer, server_name: Option<&str>) -> Self {
        Self(format!("{peer} {}", server_name.unwrap_or_default()))
    }
}

/// The clients that are offered HTTP/1.1 alone for now.
pub(super) struct Http1Clients(RecentNames);

impl Http1Clients {
    pub(super) fn new() -> Self {
        Self(RecentNames::new(REMEMBERED_FOR))
    }

    pub(super) fn add(&self, client: &HandshakeClient) {
        self.0.add(&client.0);
    }

    pub(super) fn contains(&self, client: &HandshakeClient) -> bool {
        self.0.contains(&client.0)
    }
}
