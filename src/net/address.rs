//! Addresses to listen on and to connect to, and the URLs that we call.

use std::fmt;
use std::net::IpAddr;
use std::path::{Path, PathBuf};

use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};

use crate::validator::host::Host;

/// The room in `sun_path`, less the NUL at its end.
const MAX_SOCKET_PATH_BYTES: usize = 107;
/// What a browser escapes in a target that people paste from its address bar.
const ESCAPED_IN_TARGET: &AsciiSet = &CONTROLS.add(b' ').add(b'"').add(b'<').add(b'>');

/// What is wrong with an address or a URL. Its text reads on from the value's name.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub(crate) enum AddressError {
    #[error("does not start with http:// or https://")]
    NoScheme,
    #[error("has a scheme that is not http or https")]
    OtherScheme,
    #[error("has a user name or password in it")]
    Credentials,
    #[error("has no valid host and port")]
    InvalidHost,
    #[error("has a path, and requests are forwarded with their own")]
    HasPath,
    #[error("names no socket")]
    NoSocketPath,
    #[error("is a socket path longer than 107 bytes")]
    SocketPathTooLong,
}

/// The address of a listener or a backend.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Address {
    /// An IPv6 `host` has no brackets.
    Tcp {
        tls: bool,
        host: String,
        port: u16,
    },
    Unix(PathBuf),
}

impl Address {
    /// Parses `http://host:port`, `https://host:port` or `unix:path`. A relative socket path starts at `base`.
    pub(crate) fn parse(text: &str, base: &Path) -> Result<Self, AddressError> {
        match text.trim().strip_prefix("unix:") {
            Some("") => Err(AddressError::NoSocketPath),
            Some(path) => {
                let path = base.join(path.strip_prefix("//").unwrap_or(path));
                if path.as_os_str().len() > MAX_SOCKET_PATH_BYTES {
                    return Err(AddressError::SocketPathTooLong);
                }
                Ok(Self::Unix(path))
            }
            None => {
                let url = Url::parse(text)?;
                if url.target == "/" { Ok(url.address()) } else { Err(AddressError::HasPath) }
            }
        }
    }

    pub(crate) fn is_tls(&self) -> bool {
        matches!(self, Self::Tcp { tls: true, .. })
    }

    /// Tells whether only this machine can reach it.
    pub(crate) fn is_local(&self) -> bool {
        match self {
            Self::Tcp { host, .. } => is_loopback(host),
            Self::Unix(_) => true,
        }
    }

    /// Returns the address as a `Host` header writes it.
    pub(crate) fn authority(&self) -> String {
        match self {
            Self::Tcp { tls, host, port } if *port == default_port(*tls) => with_brackets(host),
            Self::Tcp { host, port, .. } => format!("{}:{port}", with_brackets(host)),
            Self::Unix(_) => "localhost".into(),
        }
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Tcp { tls, host, port } => write!(f, "{}://{}:{port}", scheme(*tls), with_brackets(host)),
            Self::Unix(path) => write!(f, "unix:{}", path.display()),
        }
    }
}

/// An `http://` or `https://` URL. It is displayed without its query, which may hold a secret.
///
/// Unlike `url::Url`, it keeps a default port and a path's dot segments as they were written, since audiences
/// and `explain` depend on them.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Url {
    pub(crate) tls: bool,
    /// The host, with its port if one was written.
    pub(crate) authority: String,
    /// The path and the query.
    pub(crate) target: String,
    host: String,
    port: u16,
}

impl Url {
    pub(crate) fn parse(text: &str) -> Result<Self, AddressError> {
        let (scheme, rest) = text.trim().split_once("://").ok_or(AddressError::NoScheme)?;
        let tls = match scheme.to_ascii_lowercase().as_str() {
            "http" => false,
            "https" => true,
            _ => return Err(AddressError::OtherScheme),
        };
        let rest = rest.split_once('#').map_or(rest, |(before, _fragment)| before);
        let (authority, target) = rest.split_at(rest.find(['/', '?']).unwrap_or(rest.len()));
        if authority.contains('@') {
            return Err(AddressError::Credentials);
        }
        let host = Host::parse(authority).ok_or(AddressError::InvalidHost)?;
        let slash = if target.starts_with('/') { "" } else { "/" };
        Ok(Self {
            tls,
            authority: host.to_string(),
            target: format!("{slash}{}", utf8_percent_encode(target, ESCAPED_IN_TARGET)),
            host: host.name.trim_matches(['[', ']']).into(),
            port: host.port.unwrap_or(default_port(tls)),
        })
    }

    pub(crate) fn address(&self) -> Address {
        Address::Tcp { tls: self.tls, host: self.host.clone(), port: self.port }
    }

    pub(crate) fn is_loopback(&self) -> bool {
        is_loopback(&self.host)
    }

    /// Tells whether what is sent or received is safe from the network.
    pub(crate) fn is_secure(&self) -> bool {
        self.tls || self.is_loopback()
    }

    pub(crate) fn path(&self) -> &str {
        self.target.split_once('?').map_or(&self.target, |(path, _query)| path)
    }

    /// Returns this URL without its query, and with `suffix` after its path.
    pub(crate) fn join(&self, suffix: &str) -> Self {
        Self { target: format!("{}{suffix}", self.path().trim_end_matches('/')), ..self.clone() }
    }

    /// Returns the whole URL, for a request and never for a message.
    pub(crate) fn with_query(&self) -> String {
        format!("{}://{}{}", scheme(self.tls), self.authority, self.target)
    }
}

impl fmt::Display for Url {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}://{}{}", scheme(self.tls), self.authority, self.path())
    }
}

/// Tells whether a host is `localhost` or a loopback address, with or without brackets.
pub(crate) fn is_loopback(host: &str) -> bool {
    let address = host.trim_matches(['[', ']']).parse::<IpAddr>();
    host == "localhost" || address.is_ok_and(|address| address.to_canonical().is_loopback())
}

fn scheme(tls: bool) -> &'static str {
    if tls { "https" } else { "http" }
}

fn default_port(tls: bool) -> u16 {
    if tls { 443 } else { 80 }
}

/// Puts an IPv6 address in brackets, and leaves any other host as it is.
fn with_brackets(host: &str) -> String {
    if host.contains(':') { format!("[{host}]") } else { host.into() }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn address(text: &str) -> Result<Address, AddressError> {
        Address::parse(text, Path::new("/etc"))
    }

    #[test]
    fn an_address_is_displayed_with_its_port_and_sent_without_a_default_one() {
        for (text, displayed, authority) in [
            (" HTTPS://a.test/ ", "https://a.test:443", "a.test"),
            ("http://a.test:443", "http://a.test:443", "a.test:443"),
            ("http://[::1]", "http://[::1]:80", "[::1]"),
            ("unix:run/a.sock", "unix:/etc/run/a.sock", "localhost"),
            ("unix:///run/a.sock", "unix:/run/a.sock", "localhost"),
        ] {
            let address = address(text).unwrap();
            assert_eq!(address.to_string(), displayed);
            assert_eq!(address.authority(), authority);
        }
    }

    #[test]
    fn a_wrong_address_says_what_is_wrong() {
        for (text, error) in [
            ("a.test:80", AddressError::NoScheme),
            ("ftp://a.test", AddressError::OtherScheme),
            ("http://jane:secret@a.test", AddressError::Credentials),
            ("http://a.test:99999", AddressError::InvalidHost),
            ("http://a.test/app", AddressError::HasPath),
            ("unix:", AddressError::NoSocketPath),
            (&format!("unix:/{}", "a".repeat(107)), AddressError::SocketPathTooLong),
        ] {
            assert_eq!(address(text), Err(error), "{text}");
        }
    }

    #[test]
    fn a_url_keeps_its_spelling_and_hides_its_query() {
        let url = Url::parse("https://a.test:443/a b/../?key=1#top").unwrap();
        assert_eq!(url.with_query(), "https://a.test:443/a%20b/../?key=1");
        assert_eq!(url.to_string(), "https://a.test:443/a%20b/../");
        assert_eq!(url.join("/keys").with_query(), "https://a.test:443/a%20b/../keys");
    }

    #[test]
    fn plain_http_is_secure_only_on_loopback() {
        let is_secure = |text| Url::parse(text).unwrap().is_secure();
        assert!(["https://a.test", "http://localhost", "http://127.0.0.2", "http://[::1]"].into_iter().all(is_secure));
        assert!(!["http://a.test", "http://localhost.a.test", "http://0.0.0.0"].into_iter().any(is_secure));
    }
}
