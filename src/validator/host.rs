//! Parses host names, and matches them against the patterns that sites and issuers list.

use std::borrow::Cow;
use std::fmt;
use std::net::Ipv6Addr;

use foldhash::HashMap;

use super::identity::fold;

/// The most characters that DNS allows in a name.
const MAX_NAME_LENGTH: usize = 253;

/// A host name in lower case, with its port if one was written.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Host<'a> {
    pub(crate) name: Cow<'a, str>,
    pub(crate) port: Option<u16>,
}

impl<'a> Host<'a> {
    /// Parses `name`, `name:port` or a bracketed IPv6 address, as in a `Host` header.
    pub(crate) fn parse(text: &'a str) -> Option<Self> {
        let colon = memchr::memrchr(b':', text.as_bytes());
        let (name, port) = match colon.and_then(|at| text.get(..at).zip(text.get(at + 1..))) {
            Some((name, port)) if !text.ends_with(']') => (name, Some(parse_port(port)?)),
            _ => (text, None),
        };
        if let Some(address) = name.strip_prefix('[') {
            let address: Ipv6Addr = address.strip_suffix(']')?.parse().ok()?;
            let name = Cow::Owned(format!("[{address}]"));
            return Some(Self { name, port });
        }
        let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || matches!(byte, b'-' | b'.' | b'_');
        ((1..=MAX_NAME_LENGTH).contains(&name.len()) && name.bytes().all(is_allowed))
            .then(|| Self { name: fold::strict(name), port })
    }

    /// Like `parse`, for the bytes of a header or a URL.
    pub(crate) fn parse_bytes(bytes: &'a [u8]) -> Option<Self> {
        Self::parse(str::from_utf8(bytes).ok()?)
    }

    /// Its port, unless a client may leave that out.
    pub(crate) fn unusual_port(&self) -> Option<u16> {
        self.port.filter(|port| !is_default_port(*port))
    }

    /// Returns the name that a wildcard would need to cover this host.
    fn parent(&self) -> Option<&str> {
        let (label, parent) = self.name.split_once('.')?;
        (!label.is_empty() && !label.contains('_')).then_some(parent)
    }
}

/// Whether a client may leave this port out of `Host`.
fn is_default_port(port: u16) -> bool {
    matches!(port, 80 | 443)
}

fn parse_port(text: &str) -> Option<u16> {
    let digits = text.bytes().all(|byte| byte.is_ascii_digit());
    text.parse().ok().filter(|_| digits)
}

impl fmt::Display for Host<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.name)?;
        self.port.map_or(Ok(()), |port| write!(f, ":{port}"))
    }
}

/// A configured host: one name, or `*.name` for any single label in front of it.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct HostPattern {
    pub(crate) wildcard: bool,
    pub(crate) host: Host<'static>,
}

impl HostPattern {
    pub(crate) fn parse(text: &str) -> Option<Self> {
        let text = text.trim();
        let rest = text.strip_prefix("*.");
        let Host { name, port } = Host::parse(rest.unwrap_or(text))?;
        name.split('.')
            .all(|label| !label.is_empty())
            .then(|| Self { wildcard: rest.is_some(), host: Host { name: name.to_string().into(), port } })
    }

    /// Whether one `Host` header could mean both.
    pub(crate) fn collides_with(&self, other: &Self) -> bool {
        let same_name = self.wildcard == other.wildcard && self.host.name == other.host.name;
        let both_default = self.host.port.is_some_and(is_default_port) && other.host.port.is_some_and(is_default_port);
        same_name && (self.host.port == other.host.port || both_default)
    }

    /// Returns a host that this pattern matches, for checks at load time.
    pub(crate) fn example(&self) -> Host<'static> {
        if self.wildcard {
            Host { name: format!("0-0.{}", self.host.name).into(), ..self.host }
        } else {
            self.host.clone()
        }
    }
}

impl fmt::Display for HostPattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", if self.wildcard { "*." } else { "" }, self.host)
    }
}

/// The sites that one name leads to, by port.
#[derive(Default, PartialEq)]
struct Ports {
    /// The site that lists the name without a port.
    any: Option<usize>,
    /// Each listed port, with its site.
    named: Vec<(u16, usize)>,
}

impl Ports {
    fn named(&self, port: Option<u16>) -> Option<usize> {
        let matches = |listed: u16| port.map_or(is_default_port(listed), |port| port == listed);
        self.named.iter().find_map(|(listed, site_index)| matches(*listed).then_some(*site_index))
    }

    fn pick(&self, port: Option<u16>) -> Option<usize> {
        self.named(port).or(self.any)
    }
}

/// A set of host patterns, each with the index of the site that lists it.
#[derive(Default, PartialEq)]
pub(crate) struct HostMap {
    exact: HashMap<Box<str>, Ports>,
    wildcards: HashMap<Box<str>, Ports>,
}

/// A host that was found in a [`HostMap`], with the site that it leads to.
pub(crate) struct HostMatch<'a> {
    pub(crate) host: Host<'a>,
    pub(crate) site_index: usize,
    by_wildcard: bool,
    ports: &'a Ports,
}

impl HostMap {
    pub(crate) fn insert(&mut self, pattern: &HostPattern, site_index: usize) {
        let names = if pattern.wildcard { &mut self.wildcards } else { &mut self.exact };
        let ports = names.entry(pattern.host.name.as_ref().into()).or_default();
        match pattern.host.port {
            Some(port) => ports.named.push((port, site_index)),
            None => ports.any = Some(site_index),
        }
    }

    /// Finds the site for a host. A name that is listed exactly, at any port, never falls back to a wildcard.
    pub(crate) fn find<'a>(&'a self, host: &Host<'a>) -> Option<HostMatch<'a>> {
        let exact = self.exact.get(&*host.name);
        let ports = exact.or_else(|| self.wildcards.get(host.parent()?))?;
        Some(HostMatch { site_index: ports.pick(host.port)?, host: host.clone(), by_wildcard: exact.is_none(), ports })
    }

    /// Returns one host for each pattern in the map.
    pub(crate) fn examples(&self) -> impl Iterator<Item = Host<'static>> {
        let exact = listed_hosts(&self.exact);
        let wildcards = listed_hosts(&self.wildcards).map(|host| HostPattern { wildcard: true, host }.example());
        exact.chain(wildcards)
    }

    /// Whether this list covers a host that was matched among the sites, with the same precedence as theirs.
    pub(crate) fn covers(&self, matched: &HostMatch<'_>) -> bool {
        let wildcard =
            (matched.host.parent().filter(|_| matched.by_wildcard)).and_then(|parent| self.wildcards.get(parent));
        let bare_name_is_ours = matched.ports.any.is_none_or(|site_index| site_index == matched.site_index);
        let mut lists = self.exact.get(&*matched.host.name).into_iter().chain(wildcard);
        lists.any(|ports| ports.named(matched.host.port).is_some() || (ports.any.is_some() && bare_name_is_ours))
    }
}

/// Returns each name once for every port that it is listed with.
fn listed_hosts(names: &HashMap<Box<str>, Ports>) -> impl Iterator<Item = Host<'static>> {
    names.iter().flat_map(|(name, ports)| {
        let named = ports.named.iter().map(|(port, _)| Some(*port));
        named.chain(ports.any.map(|_| None)).map(|port| Host { name: name.to_string().into(), port })
    })
}

impl HostMatch<'_> {
    /// The match for another host for which `is` holds. A list of hosts may cover only one of the two.
    pub(crate) fn at_port_of(&self, other: &Host<'_>) -> Self {
        Self { host: Host { name: self.host.name.clone(), port: other.port }, ..*self }
    }

    /// Whether the other host has the same name, and a port that leads to the same site.
    pub(crate) fn is(&self, other: &Host<'_>) -> bool {
        other.name == self.host.name && self.ports.pick(other.port) == Some(self.site_index)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_host_has_one_spelling() {
        for (text, canonical) in
            [("SP.Example.test:081", "sp.example.test:81"), ("[0:0::1]", "[::1]"), ("[::1]:80", "[::1]:80")]
        {
            assert_eq!(Host::parse(text).unwrap().to_string(), canonical);
        }
        for text in ["", "a:", "a:x", "a:+1", "a:65536", "a b", "a/b", "u@a", "é", "::1", "[a]", &"a".repeat(254)] {
            assert_eq!(Host::parse(text), None, "{text}");
        }
    }

    #[test]
    fn a_port_comes_before_a_bare_name_and_a_name_before_a_wildcard() {
        let mut map = HostMap::default();
        for (pattern, site) in [
            ("sp.example.test", 0),
            ("*.apps.example.test", 0),
            ("sp.example.test:8443", 1),
            ("admin.apps.example.test:444", 1),
            ("tls.example.test:443", 2),
        ] {
            map.insert(&HostPattern::parse(pattern).unwrap(), site);
        }
        for (host, site) in [
            ("SP.example.test:81", Some(0)),
            ("sp.example.test:8443", Some(1)),
            ("a-1.apps.example.test", Some(0)),
            ("admin.apps.example.test:444", Some(1)),
            ("tls.example.test", Some(2)),
            ("b.a-1.apps.example.test", None),
            ("a_1.apps.example.test", None),
            ("apps.example.test", None),
            ("admin.apps.example.test", None),
        ] {
            assert_eq!(map.find(&Host::parse(host).unwrap()).map(|found| found.site_index), site, "{host}");
        }
        assert_eq!(map.examples().filter(|host| map.find(host).is_some()).count(), 5);
    }

    #[test]
    fn the_two_default_ports_collide() {
        let collide = |a, b| HostPattern::parse(a).unwrap().collides_with(&HostPattern::parse(b).unwrap());
        assert!(collide("a", "A"));
        assert!(collide("a:80", "a:443"));
        assert!(!collide("a", "a:443"));
        assert!(!collide("a", "*.a"));
    }
}
