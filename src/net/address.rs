//! Addresses to listen on and to connect to.

use std::fmt;
use std::net::IpAddr;
use std::path::{Path, PathBuf};

use crate::validator::host::Host;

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
    /// The error says what is wrong. A relative socket path starts at `base`.
    pub(crate) fn parse(text: &str, base: &Path) -> Result<Self, &'static str> {
        let text = text.trim();
        if let Some(path) = text.strip_prefix("unix:") {
            let path = base.join(path.strip_prefix("//").unwrap_or(path));
            return match path.as_os_str().len() {
                _ if text == "unix:" => Err("names no socket"),
                // The size of `sun_path`.
                108.. => Err("is a socket path longer than 107 bytes"),
                _ => Ok(Self::Unix(path)),
            };
        }
        let url = Url::parse(text)?;
        match url.target.as_str() {
            "/" => Ok(url.address()),
            _ => Err("has a path, and requests are forwarded with their own"),
        }
    }

    pub(crate) fn is_tls(&self) -> bool {
        matches!(self, Self::Tcp { tls: true, .. })
    }

    pub(crate) fn is_local(&self) -> bool {
        match self {
            Self::Tcp { host, .. } => is_loopback(host),
            Self::Unix(_) => true,
        }
    }

    /// As a `Host` header writes it.
    pub(crate) fn authority(&self) -> String {
        let Self::Tcp { tls, host, port } = self else { return "localhost".into() };
        let host = if host.contains(':') { format!("[{host}]") } else { host.clone() };
        if *port == default_port(*tls) { host } else { format!("{host}:{port}") }
    }
}

fn default_port(tls: bool) -> u16 {
    if tls { 443 } else { 80 }
}

pub(crate) fn is_loopback(host: &str) -> bool {
    let address = host.trim_matches(['[', ']']).parse::<IpAddr>();
    host == "localhost" || address.is_ok_and(|address| address.to_canonical().is_loopback())
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Tcp { tls, host, port } => {
                let (open, close) = if host.contains(':') { ("[", "]") } else { ("", "") };
                write!(f, "http{}://{open}{host}{close}:{port}", if *tls { "s" } else { "" })
            }
            Self::Unix(path) => write!(f, "unix:{}", path.display()),
        }
    }
}

/// An `http://` or `https://` URL. It shows itself without its query.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Url {
    pub(crate) tls: bool,
    /// As it was written, with its port if it had one.
    pub(crate) authority: String,
    /// Path and query.
    pub(crate) target: String,
    host: String,
    port: u16,
}

impl Url {
    pub(crate) fn parse(text: &str) -> Result<Self, &'static str> {
        let (scheme, rest) = text.trim().split_once("://").ok_or("does not start with http:// or https://")?;
        let tls = match scheme.to_ascii_lowercase().as_str() {
            "http" => false,
            "https" => true,
            _ => return Err("has a scheme that is not http or https"),
        };
        let rest = rest.split('#').next().unwrap_or_default();
        let (authority, target) = rest.split_at(rest.find(['/', '?']).unwrap_or(rest.len()));
        if authority.contains('@') {
            return Err("has a user name or password in it");
        }
        let host = Host::parse(authority).ok_or("has no valid host and port")?;
        // As a browser would send what people paste from its address bar.
        let escaped = percent_encoding::utf8_percent_encode(target, NOT_IN_TARGET);
        Ok(Self {
            tls,
            authority: host.to_string(),
            target: format!("{}{escaped}", if target.starts_with('/') { "" } else { "/" }),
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

    /// Whether what is sent or received is safe from the network.
    pub(crate) fn is_secure(&self) -> bool {
        self.tls || self.is_loopback()
    }

    pub(crate) fn path(&self) -> &str {
        self.target.split('?').next().unwrap_or_default()
    }

    /// This URL's path with more after it, and no query.
    pub(crate) fn join(&self, more: &str) -> Self {
        Self { target: format!("{}{more}", self.path().trim_end_matches('/')), ..self.clone() }
    }

    pub(crate) fn with_query(&self) -> String {
        format!("http{}://{}{}", if self.tls { "s" } else { "" }, self.authority, self.target)
    }
}

const NOT_IN_TARGET: &percent_encoding::AsciiSet = &percent_encoding::CONTROLS.add(b' ').add(b'"').add(b'<').add(b'>');

impl fmt::Display for Url {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "http{}://{}{}", if self.tls { "s" } else { "" }, self.authority, self.path())
    }
}
