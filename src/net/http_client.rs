//! A blocking HTTP client for work off the request path. It follows no redirect, and bounds time and size.

use std::sync::Arc;
use std::time::Duration;

use http::{HeaderMap, Request, Uri};
use ureq::Agent;
use ureq::tls::{Certificate, RootCerts, TlsConfig};
use ureq::unversioned::resolver::{DefaultResolver, ResolvedSocketAddrs, Resolver};
use ureq::unversioned::transport::{DefaultConnector, NextTimeout};

use super::address::Url;
use super::error::NetworkError;
use super::proxy_env::{self, InvalidProxy};
use super::tls::{TrustRoots, system_roots};

/// The default limit on a body. Entra ID's key set is about 15 KiB.
const MAX_BODY_BYTES: u64 = 1 << 20;
/// The time for a whole call, with its body.
const DEADLINE: Duration = Duration::from_secs(10);

/// Why a call gave no usable response. Its text reads on from "cannot ask URL:".
#[derive(Debug, thiserror::Error)]
pub(crate) enum HttpError {
    #[error("{cause}")]
    Network { cause: NetworkError, source: Box<ureq::Error> },
    #[error("the URL or a header has a character that HTTP does not allow")]
    InvalidRequest(#[from] http::Error),
    #[error(transparent)]
    InvalidProxy(#[from] InvalidProxy),
    #[error("the proxy from the environment would not connect to it")]
    ProxyRefused(#[source] Box<ureq::Error>),
    #[error("its answer is larger than {} MiB", limit >> 20)]
    BodyTooLarge { limit: u64 },
    #[error("it redirects ({status}), and redirects are not followed; use the final URL")]
    Redirect { status: u16 },
    #[error("it answered {status}")]
    Status { status: u16 },
}

impl From<ureq::Error> for HttpError {
    fn from(error: ureq::Error) -> Self {
        // `ureq::Error` has no `source`, so its variants are opened here.
        let cause = match &error {
            ureq::Error::BodyExceedsLimit(limit) => return Self::BodyTooLarge { limit: *limit },
            ureq::Error::ConnectProxyFailed(_) => return Self::ProxyRefused(Box::new(error)),
            ureq::Error::Io(source) => NetworkError::of(source),
            ureq::Error::Rustls(source) => NetworkError::of(source),
            ureq::Error::HostNotFound => NetworkError::NameNotFound,
            ureq::Error::Timeout(_) => NetworkError::TimedOut,
            ureq::Error::Protocol(_) => NetworkError::NotHttp,
            _ => NetworkError::Other,
        };
        Self::Network { cause, source: Box::new(error) }
    }
}

/// A client that trusts one set of CAs, and keeps no connection between calls.
pub(crate) struct HttpClient {
    agent: Agent,
}

/// A response whose body is still to be read.
pub(crate) struct HttpResponse {
    pub(crate) status: u16,
    headers: HeaderMap,
    body: ureq::Body,
}

impl HttpClient {
    pub(crate) fn new(roots: &TrustRoots) -> Self {
        let roots = roots.clone().unwrap_or_else(system_roots);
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
        Self { agent: Agent::with_parts(config.build(), DefaultConnector::default(), SystemResolver) }
    }

    pub(crate) fn get(&self, url: &Url, headers: &[(&str, &str)]) -> Result<HttpResponse, HttpError> {
        self.send("GET", url, headers, ())
    }

    /// Sends a request, through the environment's proxy if one applies. Any status is a success here.
    pub(crate) fn send(
        &self,
        method: &str,
        url: &Url,
        headers: &[(&str, &str)],
        body: impl ureq::AsSendBody,
    ) -> Result<HttpResponse, HttpError> {
        let mut request = Request::builder().method(method).uri(url.with_query());
        for (name, value) in headers {
            request = request.header(*name, *value);
        }
        let request = self.agent.configure_request(request.body(body)?).proxy(proxy_env::proxy_for(url)?).build();
        let (parts, body) = self.agent.run(request)?.into_parts();
        Ok(HttpResponse { status: parts.status.as_u16(), headers: parts.headers, body })
    }
}

impl HttpResponse {
    /// Returns those values of a header that are UTF-8.
    pub(crate) fn values(&self, name: &str) -> impl Iterator<Item = &str> {
        self.headers.get_all(name).into_iter().filter_map(|value| str::from_utf8(value.as_bytes()).ok())
    }

    pub(crate) fn body(self) -> Result<Vec<u8>, HttpError> {
        self.body_up_to(MAX_BODY_BYTES)
    }

    pub(crate) fn body_up_to(mut self, limit: u64) -> Result<Vec<u8>, HttpError> {
        Ok(self.body.with_config().limit(limit).read_to_vec()?)
    }

    /// Returns the body of a 200, and an error for any other status.
    pub(crate) fn document(self) -> Result<Vec<u8>, HttpError> {
        match self.status {
            200 => self.body(),
            status @ 300..400 => Err(HttpError::Redirect { status }),
            status => Err(HttpError::Status { status }),
        }
    }
}

/// The system's resolver, with a typed error for a failed lookup. The `io::Error` of one has no kind to tell it by.
#[derive(Debug)]
struct SystemResolver;

impl Resolver for SystemResolver {
    fn resolve(
        &self,
        uri: &Uri,
        config: &ureq::config::Config,
        timeout: NextTimeout,
    ) -> Result<ResolvedSocketAddrs, ureq::Error> {
        match DefaultResolver::default().resolve(uri, config, timeout) {
            Err(ureq::Error::Io(error)) if error.raw_os_error().is_none() => Err(ureq::Error::HostNotFound),
            outcome => outcome,
        }
    }
}

#[cfg(test)]
mod tests {
    use std::io;

    use super::*;

    #[test]
    fn a_failure_is_told_by_its_type_and_not_by_its_words() {
        let message = |error: ureq::Error| HttpError::from(error).to_string();
        assert_eq!(
            message(io::Error::from(io::ErrorKind::ConnectionRefused).into()),
            NetworkError::Refused.to_string()
        );
        assert_eq!(message(ureq::Error::BadUri("http://timeout/refused".into())), NetworkError::Other.to_string());
        assert_eq!(message(ureq::Error::BodyExceedsLimit(MAX_BODY_BYTES)), "its answer is larger than 1 MiB");
    }
}
