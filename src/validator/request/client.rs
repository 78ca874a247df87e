//! Where a request comes from, and whose word we take for it.

use std::fmt;
use std::net::{IpAddr, SocketAddr};

use ipnet::IpNet;

use super::headers::HeaderSource;

/// A list of networks from the configuration.
#[derive(Clone, Default)]
pub(crate) struct Networks {
    pub(crate) nets: Vec<IpNet>,
    /// Peers on a Unix socket, which have no address.
    pub(crate) unix: bool,
}

impl Networks {
    /// Whether one of the networks has this address. An unknown address is in none.
    pub(crate) fn contains(&self, address: Option<IpAddr>) -> bool {
        address.is_some_and(|address| self.nets.iter().any(|net| net.contains(&address)))
    }

    pub(crate) fn has_peer(&self, peer: Peer) -> bool {
        match peer {
            Peer::Ip(address) => self.contains(Some(address)),
            Peer::Unix => self.unix,
            Peer::Unknown => false,
        }
    }
}

/// The proxies that may stand in front of the gateway.
#[derive(Clone, Default)]
pub(crate) struct Proxies {
    /// Whose forwarding headers count.
    pub(crate) trusted: Networks,
    /// Who may send auth subrequests to the forward-auth listener.
    pub(crate) peers: Networks,
}

/// The other end of a connection. It has no default, because either kind may be trusted.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Peer {
    Ip(IpAddr),
    /// A process on this machine that may open the listener's Unix socket.
    Unix,
    /// Behind a balancer whose PROXY header names no client. It is in no network.
    Unknown,
}

impl Peer {
    pub(crate) fn address(self) -> Option<IpAddr> {
        match self {
            Self::Ip(address) => Some(address),
            Self::Unix | Self::Unknown => None,
        }
    }

    /// Whether the connection never leaves this machine.
    pub(crate) fn is_local(self) -> bool {
        match self {
            Self::Ip(address) => address.is_loopback(),
            Self::Unix => true,
            Self::Unknown => false,
        }
    }
}

impl fmt::Display for Peer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Ip(address) => address.fmt(f),
            Self::Unix => f.write_str("a Unix socket"),
            Self::Unknown => f.write_str("an unknown address"),
        }
    }
}

/// The connection that a request came on.
#[derive(Clone, Copy)]
pub(crate) struct PeerInfo {
    pub(crate) peer: Peer,
    pub(crate) tls: bool,
    /// The request is a proxy's auth subrequest, which describes another request.
    pub(crate) forward_auth: bool,
}

impl PeerInfo {
    /// A connection without TLS, to any listener but forward-auth's.
    pub(crate) fn plain(peer: Peer) -> Self {
        Self { peer, tls: false, forward_auth: false }
    }
}

/// The client of a request, as far as trusted proxies tell.
#[derive(Clone, Copy)]
pub(crate) struct ClientInfo {
    pub(crate) client: Option<IpAddr>,
    pub(crate) https: bool,
    /// The hop before us is a proxy whose forwarding headers count.
    pub(crate) proxied: bool,
}

impl ClientInfo {
    /// Finds the client: the first address from the right of `X-Forwarded-For` that is no trusted proxy.
    pub(crate) fn of(peer_info: PeerInfo, headers: &impl HeaderSource, proxies: &Proxies) -> Self {
        let is_proxy =
            |peer| proxies.trusted.has_peer(peer) || (peer_info.forward_auth && proxies.peers.has_peer(peer));
        if !is_proxy(peer_info.peer) {
            return Self { client: peer_info.peer.address(), https: peer_info.tls, proxied: false };
        }
        // A forward-auth peer is never itself the client, unless it says so.
        let mut client = peer_info.peer.address().filter(|_| !peer_info.forward_auth);
        for entry in from_the_right(headers, "x-forwarded-for") {
            // An entry that is no address hides everything to its left.
            client = parse_address(entry);
            if !client.map(Peer::Ip).is_some_and(is_proxy) {
                break;
            }
        }
        let scheme = from_the_right(headers, "x-forwarded-proto").next();
        Self {
            client,
            https: scheme.map_or(peer_info.tls, |scheme| scheme.eq_ignore_ascii_case(b"https")),
            proxied: true,
        }
    }
}

/// The entries of a list with commas, last first.
fn from_the_right<'a>(headers: &'a impl HeaderSource, name: &'static str) -> impl Iterator<Item = &'a [u8]> {
    let values = headers.values(name).rev();
    values.flat_map(|value| value.rsplit(|byte| *byte == b',').map(<[u8]>::trim_ascii))
}

/// Reads an entry of `X-Forwarded-For`. IIS's ARR and Azure's gateways add the client's port.
fn parse_address(entry: &[u8]) -> Option<IpAddr> {
    let text = str::from_utf8(entry).ok()?;
    let bare = text.trim_start_matches('[').trim_end_matches(']').parse::<IpAddr>();
    let address = bare.or_else(|_| text.parse::<SocketAddr>().map(|socket| socket.ip()));
    Some(address.ok()?.to_canonical())
}

#[cfg(test)]
mod tests {
    use http::HeaderMap;

    use super::*;

    fn client(peer: &str, forwarded_for: &[&str]) -> Option<String> {
        let trusted = Networks { nets: vec!["127.0.0.1/32".parse().unwrap()], unix: false };
        let mut headers = HeaderMap::new();
        for value in forwarded_for {
            headers.append("X-Forwarded-For", value.parse().unwrap());
        }
        let peer_info = PeerInfo::plain(Peer::Ip(peer.parse().unwrap()));
        ClientInfo::of(peer_info, &headers, &Proxies { trusted, ..Proxies::default() })
            .client
            .map(|client| client.to_string())
    }

    #[test]
    fn the_client_is_the_last_address_that_is_no_trusted_proxy() {
        assert_eq!(client("127.0.0.2", &["10.0.0.1"]).unwrap(), "127.0.0.2");
        assert_eq!(client("127.0.0.1", &[]).unwrap(), "127.0.0.1");
        assert_eq!(client("127.0.0.1", &["10.0.0.1", "10.0.0.2:5000, 127.0.0.1"]).unwrap(), "10.0.0.2");
        assert_eq!(client("127.0.0.1", &["[::ffff:10.0.0.1]"]).unwrap(), "10.0.0.1");
        assert_eq!(client("127.0.0.1", &["10.0.0.1, unknown"]), None);
    }
}
