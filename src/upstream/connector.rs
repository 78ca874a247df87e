//! Opening a connection to a backend: Pingora's connector, and then TLS if the backend has it.
//!
//! The handshake is rustls's own, since Pingora's turns its errors into text, and builds a configuration each time.

use std::sync::{Arc, OnceLock};
use std::time::Duration;

use pingora::connectors::{ConnectorOptions, TransportConnector};
use pingora::upstreams::peer::HttpPeer;
use pingora_timeout::timeout;
use rustls::RootCertStore;
use rustls::pki_types::ServerName;
use tokio_rustls::TlsConnector;

use super::channel_binding::server_end_point;
use super::renegotiation::RenegotiationGuard;
use super::settings::BackendSettings;
use crate::capacity::descriptors::{DescriptorBudget, SocketUse};
use crate::net::address::Address;
use crate::net::error::NetworkError;
use crate::net::tls::{client_config_for, client_config_with, trust_store};
use crate::transport::stream::Http1Stream;

/// For the connection, and again for its handshake. Enough for two lost SYNs.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(4);

/// What all backends' connectors share.
pub(super) struct ConnectorFactory {
    sockets: Arc<TransportConnector>,
    descriptors: Arc<DescriptorBudget>,
    /// Read when the first backend needs them.
    system_roots: OnceLock<Arc<RootCertStore>>,
}

impl ConnectorFactory {
    pub(super) fn new(descriptors: Arc<DescriptorBudget>) -> Self {
        let mut options = ConnectorOptions::new(1);
        // Pingora makes no handshake here, so it needs no CAs. It would panic on one that it cannot read.
        options.ca_file = Some("/dev/null".into());
        Self { sockets: Arc::new(TransportConnector::new(Some(options))), descriptors, system_roots: OnceLock::new() }
    }

    /// The connector for one backend.
    pub(super) fn connector(&self, settings: &BackendSettings) -> Connector {
        let tls = match &settings.address {
            Address::Tcp { tls: true, host, .. } => Some(self.tls(settings, settings.name.as_ref().unwrap_or(host))),
            _ => None,
        };
        Connector { sockets: self.sockets.clone(), descriptors: self.descriptors.clone(), tls }
    }

    fn tls(&self, settings: &BackendSettings, name: &str) -> Result<BackendTls, NetworkError> {
        let roots = || match &settings.authorities {
            Some(_) => trust_store(&settings.authorities),
            None => self.system_roots.get_or_init(|| trust_store(&None)).clone(),
        };
        let config = match &settings.thumbprints {
            Some(accepted) => client_config_for(accepted, settings.identity.as_ref()),
            None => client_config_with(roots(), settings.identity.as_ref()),
        };
        let mut config = config.map_err(|error| NetworkError::of(&error))?;
        config.alpn_protocols = vec![b"http/1.1".to_vec()];
        let name = ServerName::try_from(name.to_string()).map_err(|_| NetworkError::CertificateName)?;
        Ok(BackendTls { connector: Arc::new(config).into(), name })
    }
}

struct BackendTls {
    connector: TlsConnector,
    /// For SNI and verification.
    name: ServerName<'static>,
}

/// Opens connections to one backend's addresses.
pub(super) struct Connector {
    sockets: Arc<TransportConnector>,
    descriptors: Arc<DescriptorBudget>,
    /// Present for an `https://` backend. If TLS could not be set up, every connection fails with the cause.
    tls: Option<Result<BackendTls, NetworkError>>,
}

impl Connector {
    pub(super) fn is_tls(&self) -> bool {
        self.tls.is_some()
    }

    pub(super) async fn connect(&self, peer: &HttpPeer) -> Result<Http1Stream, NetworkError> {
        let descriptor = self.descriptors.take(SocketUse::Work).await.map_err(|_| NetworkError::OutOfDescriptors)?;
        let socket =
            timeout(CONNECT_TIMEOUT, self.sockets.new_stream(peer)).await.map_err(|_| NetworkError::TimedOut)?;
        let socket = socket.map_err(|error| NetworkError::of(&error))?;
        let Some(tls) = &self.tls else { return Ok(Http1Stream::with_descriptor(Box::new(socket), descriptor)) };
        let tls = tls.as_ref().map_err(|error| *error)?;
        let stream = timeout(CONNECT_TIMEOUT, tls.connector.connect(tls.name.clone(), socket)).await;
        let stream = stream.map_err(|_| NetworkError::TimedOut)?.map_err(|error| NetworkError::of_handshake(&error))?;
        let certificate = stream.get_ref().1.peer_certificates().and_then(<[_]>::first);
        let channel_binding = certificate.map(|certificate| server_end_point(certificate));
        let mut stream = Http1Stream::with_descriptor(Box::new(RenegotiationGuard::new(stream)), descriptor);
        stream.channel_binding = channel_binding;
        Ok(stream)
    }
}
