//! Host names, and the lists that hold them.

use std::borrow::Cow;
use std::fmt;
use std::net::Ipv6Addr;

use foldhash::HashMap;

/// A name in lower case, and the port if one was written.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Host<'a> {
    pub(crate) name: Cow<'a, str>,
    pub(crate) port: Option<u16>,
}

impl<'a> Host<'a> {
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
        let fits = |byte: u8| byte.is_ascii_alphanumeric() || matches!(byte, b'-' | b'.' | b'_');
        // DNS allows 253 characters.
        ((1..=253).contains(&name.len()) && name.bytes().all(fits))
            .then(|| Self { name: super::identity::fold::strict(name), port })
    }

    /// What a wildcard would have to name to cover this host.
    fn parent(&self) -> Option<&str> {
        let (label, parent) = self.name.split_once('.')?;
        (!label.is_empty() && !label.contains('_')).then_some(parent)
    }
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
        let ports = (self.host.port, other.host.port);
        (self.wildcard, &self.host.name) == (other.wildcard, &other.host.name)
            && (ports.0 == ports.1 || matches!(ports, (Some(80 | 443), Some(80 | 443))))
    }

    /// A host that this pattern matches, for checks at load time.
    pub(crate) fn example(&self) -> Host<'static> {
        match self.wildcard {
            true => Host { name: format!("0-0.{}", self.host.name).into(), ..self.host },
            false => self.host.clone(),
        }
    }
}

impl fmt::Display for HostPattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", if self.wildcard { "*." } else { "" }, self.host)
    }
}

/// The owners of one name's ports.
#[derive(Default)]
struct Ports {
    any: Option<usize>,
    named: Vec<(u16, usize)>,
}

impl Ports {
    fn named(&self, port: Option<u16>) -> Option<usize> {
        let matches = |own: u16| port.map_or(matches!(own, 80 | 443), |port| port == own);
        (self.named.iter()).find_map(|(own, owner)| matches(*own).then_some(*owner))
    }

    fn pick(&self, port: Option<u16>) -> Option<usize> {
        self.named(port).or(self.any)
    }
}

/// Host patterns, each with the number of its owner.
#[derive(Default)]
pub(crate) struct HostMap {
    exact: HashMap<Box<str>, Ports>,
    wildcards: HashMap<Box<str>, Ports>,
}

/// A host that was found in a map, and how.
pub(crate) struct HostMatch<'a> {
    pub(crate) host: Host<'a>,
    pub(crate) owner: usize,
    by_wildcard: bool,
    ports: &'a Ports,
}

impl HostMap {
    pub(crate) fn insert(&mut self, pattern: &HostPattern, owner: usize) {
        let names = match pattern.wildcard {
            true => &mut self.wildcards,
            false => &mut self.exact,
        };
        let ports = names.entry(pattern.host.name.as_ref().into()).or_default();
        match pattern.host.port {
            Some(port) => ports.named.push((port, owner)),
            None => ports.any = Some(owner),
        }
    }

    /// A name that is listed exactly, at any port, never falls back to a wildcard.
    pub(crate) fn find<'a>(&'a self, host: &Host<'a>) -> Option<HostMatch<'a>> {
        let exact = self.exact.get(&*host.name);
        let ports = exact.or_else(|| self.wildcards.get(host.parent()?))?;
        Some(HostMatch { owner: ports.pick(host.port)?, host: host.clone(), by_wildcard: exact.is_none(), ports })
    }

    /// A host for each pattern in the map.
    pub(crate) fn examples(&self) -> impl Iterator<Item = Host<'static>> {
        let exact = self.exact.iter().map(|entry| (false, entry));
        let wildcards = self.wildcards.iter().map(|entry| (true, entry));
        exact.chain(wildcards).flat_map(|(wildcard, (name, ports))| {
            let named = ports.named.iter().map(|(port, _)| Some(*port));
            named
                .chain(ports.any.map(|_| None))
                .map(move |port| HostPattern { wildcard, host: Host { name: name.to_string().into(), port } }.example())
        })
    }

    /// Whether this list covers a place among the sites, with the same precedence as theirs.
    pub(crate) fn covers(&self, place: &HostMatch<'_>) -> bool {
        let wildcard =
            (place.host.parent().filter(|_| place.by_wildcard)).and_then(|parent| self.wildcards.get(parent));
        let bare_name_is_ours = place.ports.any.is_none_or(|owner| owner == place.owner);
        let mut lists = self.exact.get(&*place.host.name).into_iter().chain(wildcard);
        lists.any(|ports| ports.named(place.host.port).is_some() || (ports.any.is_some() && bare_name_is_ours))
    }
}

impl HostMatch<'_> {
    /// The same name, with a port that picks the same site.
    pub(crate) fn is(&self, other: &Host<'_>) -> bool {
        other.name == self.host.name && self.ports.pick(other.port) == Some(self.owner)
    }
}
