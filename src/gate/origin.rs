//! Where a request comes from, and whose word we take for it.

use std::net::{IpAddr, SocketAddr};

use http::HeaderMap;
use ipnet::IpNet;

#[derive(Clone, Default)]
pub struct Networks {
    pub nets: Vec<IpNet>,
    /// Peers on a Unix socket, which have no address.
    pub unix: bool,
}

impl Networks {
    /// An unknown address is in none.
    pub fn contains(&self, address: Option<IpAddr>) -> bool {
        address.is_some_and(|address| self.nets.iter().any(|net| net.contains(&address)))
    }

    /// `None` is a peer on a Unix socket.
    pub fn has_peer(&self, peer: Option<IpAddr>) -> bool {
        self.contains(peer) || (peer.is_none() && self.unix)
    }
}

#[derive(Clone, Default)]
pub struct Proxies {
    pub trusted: Networks,
    /// Who may ask the forward-auth listener.
    pub peers: Networks,
}

/// The connection that a request came on.
#[derive(Clone, Copy, Default)]
pub struct Hop {
    /// `None` on a Unix socket.
    pub peer: Option<IpAddr>,
    pub tls: bool,
    pub forward_auth: bool,
}

#[derive(Clone, Copy)]
pub struct Origin {
    pub client: Option<IpAddr>,
    pub https: bool,
    /// The hop before us is a proxy whose forwarding headers count.
    pub proxied: bool,
}

impl Origin {
    pub fn of(hop: Hop, headers: &HeaderMap, proxies: &Proxies) -> Self {
        let is_proxy = |peer| proxies.trusted.has_peer(peer) || (hop.forward_auth && proxies.peers.has_peer(peer));
        if !is_proxy(hop.peer) {
            return Self { client: hop.peer, https: hop.tls, proxied: false };
        }
        // A forward-auth peer is never itself the client, unless it says so.
        let mut client = hop.peer.filter(|_| !hop.forward_auth);
        for entry in from_the_right(headers, "x-forwarded-for") {
            // An entry that is no address hides everything to its left.
            client = address(entry);
            if client.is_none() || !is_proxy(client) {
                break;
            }
        }
        let scheme = from_the_right(headers, "x-forwarded-proto").next();
        Self { client, https: scheme.map_or(hop.tls, |s| s.eq_ignore_ascii_case(b"https")), proxied: true }
    }
}

fn from_the_right<'a>(headers: &'a HeaderMap, name: &'static str) -> impl Iterator<Item = &'a [u8]> {
    let values = headers.get_all(name).into_iter().rev();
    values.flat_map(|value| value.as_bytes().rsplit(|byte| *byte == b',').map(<[u8]>::trim_ascii))
}

/// IIS's ARR and Azure's gateways add the client's port.
fn address(entry: &[u8]) -> Option<IpAddr> {
    let text = str::from_utf8(entry).ok()?;
    let bare = text.trim_start_matches('[').trim_end_matches(']').parse::<IpAddr>();
    let address = bare.or_else(|_| text.parse::<SocketAddr>().map(|socket| socket.ip()));
    Some(address.ok()?.to_canonical())
}
