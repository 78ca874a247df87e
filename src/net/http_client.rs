//! A blocking HTTP client for work off the request path. It follows no redirect, and bounds time and size.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use http::{HeaderMap, Request};
use ipnet::IpNet;
use ureq::tls::{Certificate, RootCerts, TlsConfig};
use ureq::{Agent, Proxy, ProxyProtocol};

use super::address::{Address, Url};
use super::error::in_plain_words;
use super::tls::{TrustRoots, system_roots};

/// Entra ID's key set is about 15 KiB.
const MAX_BODY: u64 = 1 << 20;
const DEADLINE: Duration = Duration::from_secs(10);

pub(crate) struct HttpClient {
    agent: Agent,
}

pub(crate) struct HttpResponse {
    pub(crate) status: u16,
    pub(crate) headers: HeaderMap,
    body: ureq::Body,
}

impl HttpClient {
    pub(crate) fn new(authorities: &TrustRoots) -> Self {
        let roots: Vec<Vec<u8>> = authorities.clone().unwrap_or_else(system_roots);
        let roots: Vec<_> = roots.iter().map(|der| Certificate::from_der(der).to_owned()).collect();
        let tls = TlsConfig::builder()
            .root_certs(RootCerts::new_with_certs(&roots))
            .unversioned_rustls_crypto_provider(Arc::new(rustls::crypto::aws_lc_rs::default_provider()));
        let config = Agent::config_builder()
            .tls_config(tls.build())
            .timeout_global(Some(DEADLINE))
            .max_redirects(0)
            .max_idle_connections(0)
            .http_status_as_error(false)
            .allow_non_standard_methods(true)
            .user_agent(concat!("realmgate/", env!("CARGO_PKG_VERSION")));
        Self { agent: config.build().into() }
    }

    pub(crate) fn get(&self, url: &Url, headers: &[(&str, &str)]) -> Result<HttpResponse, String> {
        self.send("GET", url, headers, ())
    }

    /// The error is a clause in plain words.
    pub(crate) fn send(
        &self,
        method: &str,
        url: &Url,
        headers: &[(&str, &str)],
        body: impl ureq::AsSendBody,
    ) -> Result<HttpResponse, String> {
        let start = Request::builder().method(method).uri(url.with_query());
        let request = headers.iter().fold(start, |request, (name, value)| request.header(*name, *value)).body(body);
        let request = request.map_err(|_| "the URL or a header has a character that HTTP does not allow")?;
        let request = self.agent.configure_request(request).proxy(proxy_for(url)?).build();
        let (head, body) = self.agent.run(request).map_err(|error| describe(&error))?.into_parts();
        Ok(HttpResponse { status: head.status.as_u16(), headers: head.headers, body })
    }
}

impl HttpResponse {
    pub(crate) fn body(self) -> Result<Vec<u8>, String> {
        self.body_up_to(MAX_BODY)
    }

    pub(crate) fn body_up_to(mut self, limit: u64) -> Result<Vec<u8>, String> {
        self.body.with_config().limit(limit).read_to_vec().map_err(|error| describe(&error))
    }

    pub(crate) fn values(&self, name: &str) -> impl Iterator<Item = &str> {
        self.headers.get_all(name).into_iter().filter_map(|value| str::from_utf8(value.as_bytes()).ok())
    }

    /// The body of a 200.
    pub(crate) fn document(self) -> Result<Vec<u8>, String> {
        match self.status {
            200 => self.body(),
            300..400 => {
                Err(format!("it redirects ({}), and redirects are not followed; use the final URL", self.status))
            }
            status => Err(format!("it answered {status}")),
        }
    }
}

/// Reads the variables as curl does. ureq's own reading ignores the URL's scheme, and most of `NO_PROXY`.
fn proxy_for(url: &Url) -> Result<Option<Proxy>, String> {
    let variable = |name: &str| {
        let values = [name.into(), name.to_ascii_uppercase()].map(std::env::var);
        values.into_iter().flatten().find(|value| !value.trim().is_empty())
    };
    let is_exempt = |list: String| list.split([',', ' ']).any(|entry| exempts(entry, url));
    // Plain HTTP is trusted only because it stays on this machine, so it must not go to a proxy.
    if (!url.tls && url.is_loopback()) || variable("no_proxy").is_some_and(is_exempt) {
        return Ok(None);
    }
    let named = variable(if url.tls { "https_proxy" } else { "http_proxy" }).or_else(|| variable("all_proxy"));
    let read = |address: String| {
        let is_http = |proxy: &Proxy| matches!(proxy.protocol(), ProxyProtocol::Http | ProxyProtocol::Https);
        let proxy = Proxy::new(address.trim()).ok().filter(is_http);
        proxy.ok_or_else(|| "the proxy in the environment is no http:// or https:// address".into())
    };
    named.map(read).transpose()
}

/// An entry of `NO_PROXY` is `*`, a network, or a name with all below it, perhaps with a port.
fn exempts(entry: &str, url: &Url) -> bool {
    let Address::Tcp { host, port, .. } = url.address() else { return false };
    let name = entry.strip_suffix(&format!(":{port}")).unwrap_or(entry);
    let name = name.trim_start_matches(['*', '.']).trim_matches(['[', ']']).to_ascii_lowercase();
    let by_name = || host.strip_suffix(&name).is_some_and(|rest| rest.is_empty() || rest.ends_with('.'));
    match host.parse::<IpAddr>() {
        _ if name.is_empty() => entry == "*",
        Ok(address) => name.parse() == Ok(address) || name.parse::<IpNet>().is_ok_and(|net| net.contains(&address)),
        Err(_) => by_name(),
    }
}

fn describe(error: &ureq::Error) -> String {
    match error {
        ureq::Error::BodyExceedsLimit(limit) => format!("its answer is larger than {} MiB", limit >> 20),
        ureq::Error::ConnectProxyFailed(_) => "the proxy from the environment would not connect to it".into(),
        other => in_plain_words(other).into(),
    }
}
