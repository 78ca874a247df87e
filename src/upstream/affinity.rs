//! Sending one client's requests to one backend (session affinity, or sticky sessions).

use std::net::{Ipv6Addr, SocketAddr};

use foldhash::{HashMap, HashSet};
use pingora_ketama::{Bucket, Continuum};

use crate::net::address::Address;
use crate::validator::encoding::hex;
use crate::validator::secret::sha256;

/// The points of one backend on the ring are 160 times this. More points divide the clients more evenly.
const WEIGHT: u32 = 4;

/// The backend that a request would like. Where that one cannot serve, another does.
#[derive(Clone, Default)]
pub(crate) enum Affinity {
    #[default]
    None,
    /// The first of these that the pool has.
    Endpoints(Vec<EndpointId>),
    /// The one that consistent hashing gives for this hash of a name.
    Key([u8; 32]),
}

impl Affinity {
    /// By a client's address, or by a user's or an app's name.
    pub(crate) fn by_name(name: &str) -> Self {
        Self::Key(sha256(name.as_bytes()))
    }
}

/// Names one address of a backend alike on every replica, without showing it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct EndpointId(u64);

impl EndpointId {
    pub(super) fn of(label: &str) -> Self {
        Self(u64::from_be_bytes(sha256(label.as_bytes()).first_chunk().copied().unwrap_or_default()))
    }

    pub(crate) fn parse(text: &[u8]) -> Option<Self> {
        u64::from_str_radix(str::from_utf8(text).ok().filter(|text| text.len() == 16)?, 16).ok().map(Self)
    }

    /// How much a key likes this address among those of one backend (rendezvous hashing).
    pub(super) fn score_for(self, key: &[u8; 32]) -> [u8; 32] {
        sha256([&key[..], &self.0.to_be_bytes()].concat().as_slice())
    }

    pub(crate) fn to_text(self) -> String {
        hex(&self.0.to_be_bytes())
    }
}

/// A ketama ring over a pool's backends. It depends only on their addresses as they are written, so replicas agree,
/// and removing one backend moves only its own keys.
pub(super) struct HashRing {
    continuum: Continuum,
    /// Each node's place in the pool.
    places: HashMap<SocketAddr, usize>,
}

impl HashRing {
    pub(super) fn new<'a>(addresses: impl Iterator<Item = &'a Address>) -> Self {
        let mut nodes: Vec<_> = addresses.map(node).zip(0..).collect();
        // Where two points collide, the order of the file must not decide.
        nodes.sort();
        let buckets: Vec<_> = nodes.iter().map(|(node, _)| Bucket::new(*node, WEIGHT)).collect();
        Self { continuum: Continuum::new(&buckets), places: nodes.into_iter().collect() }
    }

    /// The places of the backends in the order in which this key likes them, each once.
    pub(super) fn order(&self, key: &[u8]) -> impl Iterator<Item = usize> {
        let mut seen = HashSet::default();
        // The ring has no end, so one turn is the most.
        let points = self.continuum.node_iter(key).take(160 * WEIGHT as usize * self.places.len());
        let places = points.filter_map(|node| self.places.get(node).copied());
        places.filter(move |place| seen.insert(*place)).take(self.places.len())
    }
}

/// Ketama names its nodes by socket address. A host name or a Unix socket has none, so each gets a made-up one.
fn node(address: &Address) -> SocketAddr {
    let hash = sha256(address.to_string().as_bytes());
    SocketAddr::new(Ipv6Addr::from(hash.first_chunk::<16>().copied().unwrap_or_default()).into(), 0)
}

#[cfg(test)]
mod tests {
    use std::path::Path;

    use super::*;

    fn choices(names: &[&'static str]) -> Vec<&'static str> {
        let parse = |name: &&str| Address::parse(&format!("http://{name}"), Path::new("")).unwrap();
        let ring = HashRing::new(names.iter().map(parse).collect::<Vec<_>>().iter());
        (0..3000).map(|user| names[ring.order(&sha256(format!("user{user}").as_bytes())).next().unwrap()]).collect()
    }

    #[test]
    fn keys_spread_evenly_and_only_those_of_a_removed_backend_move() {
        let before = choices(&["a", "b", "c"]);
        for name in ["a", "b", "c"] {
            assert!((800..1200).contains(&before.iter().filter(|chosen| **chosen == name).count()));
        }
        assert_eq!(choices(&["c", "a", "b"]), before);
        assert!(before.iter().zip(choices(&["a", "c"])).all(|(before, after)| *before == after || *before == "b"));
    }
}
