//! A blocking HTTP client for work off the request path. It follows no redirect, and bounds time and size.

use std::sync::Arc;
use std::time::Duration;

use http::{HeaderMap, Request};
use ureq::tls::{Certificate, RootCerts, TlsConfig};
use ureq::{Agent, Proxy};

use super::address::Url;
use super::failure::in_plain_words;

/// Entra ID's key set is about 15 KiB.
const MAX_BODY: u64 = 1 << 20;
const DEADLINE: Duration = Duration::from_secs(10);

/// Certificates in DER. `None` means the system's.
pub type Authorities = Option<Vec<Vec<u8>>>;

pub struct Client {
    agent: Agent,
}

pub struct Response {
    pub status: u16,
    pub headers: HeaderMap,
    body: ureq::Body,
}

impl Client {
    pub fn new(authorities: &Authorities) -> Self {
        let system = || rustls_native_certs::load_native_certs().certs.into_iter().map(|der| der.to_vec()).collect();
        let roots: Vec<Vec<u8>> = authorities.clone().unwrap_or_else(system);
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

    pub fn get(&self, url: &Url, headers: &[(&str, &str)]) -> Result<Response, String> {
        self.send("GET", url, headers, ())
    }

    /// The error is a clause in plain words.
    pub fn send(
        &self,
        method: &str,
        url: &Url,
        headers: &[(&str, &str)],
        body: impl ureq::AsSendBody,
    ) -> Result<Response, String> {
        let start = Request::builder().method(method).uri(url.with_query());
        let request = headers.iter().fold(start, |request, (name, value)| request.header(*name, *value)).body(body);
        let request = request.map_err(|_| "the URL or a header has a character that HTTP does not allow")?;
        // Plain HTTP is trusted only because it stays on this machine, so it must not go to a proxy.
        let proxy = Proxy::try_from_env().filter(|_| url.tls || !url.is_loopback());
        let request = self.agent.configure_request(request).proxy(proxy).build();
        let (head, body) = self.agent.run(request).map_err(|error| describe(&error))?.into_parts();
        Ok(Response { status: head.status.as_u16(), headers: head.headers, body })
    }
}

impl Response {
    pub fn body(mut self) -> Result<Vec<u8>, String> {
        self.body.with_config().limit(MAX_BODY).read_to_vec().map_err(|error| describe(&error))
    }

    pub fn values(&self, name: &str) -> impl Iterator<Item = &str> {
        self.headers.get_all(name).into_iter().filter_map(|value| str::from_utf8(value.as_bytes()).ok())
    }

    /// The body of a 200.
    pub fn document(self) -> Result<Vec<u8>, String> {
        match self.status {
            200 => self.body(),
            300..400 => {
                Err(format!("it redirects ({}), and redirects are not followed; use the final URL", self.status))
            }
            status => Err(format!("it answered {status}")),
        }
    }
}

fn describe(error: &ureq::Error) -> String {
    match error {
        ureq::Error::BodyExceedsLimit(_) => "its answer is larger than 1 MiB".into(),
        ureq::Error::ConnectProxyFailed(_) => "the proxy from the environment would not connect to it".into(),
        other => in_plain_words(other).into(),
    }
}
