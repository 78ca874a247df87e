//! The proxy variables of the environment, read as curl reads them.
//!
//! The reading in `ureq` ignores the URL's scheme, and most of what `NO_PROXY` can say.

use std::net::IpAddr;

use ipnet::IpNet;
use ureq::{Proxy, ProxyProtocol};

use super::address::{Address, Url};

/// A proxy variable that cannot be used. Its value may hold a password, so the error keeps nothing of it.
#[derive(Debug, thiserror::Error)]
#[error("the proxy in the environment is no http:// or https:// address")]
pub(crate) struct InvalidProxy;

/// Returns the proxy through which this URL is reached, if any.
pub(super) fn proxy_for(url: &Url) -> Result<Option<Proxy>, InvalidProxy> {
    // Plain HTTP is trusted only because it stays on this machine, so it must not go to a proxy.
    let must_stay_local = !url.tls && url.is_loopback();
    if must_stay_local || variable("no_proxy").is_some_and(|list| is_exempt(&list, url)) {
        return Ok(None);
    }
    let for_scheme = variable(if url.tls { "https_proxy" } else { "http_proxy" });
    let Some(address) = for_scheme.or_else(|| variable("all_proxy")) else { return Ok(None) };
    match Proxy::new(address.trim()) {
        Ok(proxy) if matches!(proxy.protocol(), ProxyProtocol::Http | ProxyProtocol::Https) => Ok(Some(proxy)),
        _ => Err(InvalidProxy),
    }
}

/// Reads a variable in lower case, or else in upper case. A blank one counts as unset.
fn variable(name: &str) -> Option<String> {
    let values = [name.into(), name.to_ascii_uppercase()].map(std::env::var);
    values.into_iter().flatten().find(|value| !value.trim().is_empty())
}

fn is_exempt(no_proxy: &str, url: &Url) -> bool {
    let Address::Tcp { host, port, .. } = url.address() else { return false };
    no_proxy.split([',', ' ']).any(|entry| entry_matches(entry, &host, port))
}

/// Matches an entry of `NO_PROXY`: `*`, a network, or a name with all below it, perhaps with a port.
fn entry_matches(entry: &str, host: &str, port: u16) -> bool {
    let name = entry.strip_suffix(&format!(":{port}")).unwrap_or(entry);
    let name = name.trim_start_matches(['*', '.']).trim_matches(['[', ']']).to_ascii_lowercase();
    if name.is_empty() {
        return entry == "*";
    }
    match host.parse::<IpAddr>() {
        Ok(address) => name.parse() == Ok(address) || name.parse::<IpNet>().is_ok_and(|net| net.contains(&address)),
        Err(_) => host.strip_suffix(&name).is_some_and(|rest| rest.is_empty() || rest.ends_with('.')),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_proxy_names_hosts_domains_and_networks() {
        for (no_proxy, url, expected) in [
            ("*", "https://a.test", true),
            ("b.test, A.TEST", "https://a.test", true),
            ("a.test", "https://www.a.test", true),
            ("*.a.test", "https://a.test", true),
            ("a.test", "https://nota.test", false),
            ("a.test:443", "https://a.test", true),
            ("a.test:443", "https://a.test:8443", false),
            ("192.0.2.0/24", "https://192.0.2.7", true),
            ("2.7", "https://192.0.2.7", false),
            ("[2001:db8::1]", "https://[2001:db8::1]", true),
            (",.", "https://a.test", false),
        ] {
            assert_eq!(is_exempt(no_proxy, &Url::parse(url).unwrap()), expected, "{no_proxy} and {url}");
        }
    }
}
