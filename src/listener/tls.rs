//! The TLS handshake with a client.

use std::io;

use tokio_rustls::LazyConfigAcceptor;

use super::drain::{DRAIN_GRACE, Drain};
use super::http1_fallback::HandshakeClient;
use super::metered::MeteredSocket;
use super::state::ListenerState;
use crate::transport::stream::Transport;
use crate::validator::request::client::Peer;

/// The versions of HTTP that a handshake offers.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum OfferedProtocols {
    Http1AndHttp2,
    /// For a connection that gets one fixed reply.
    Http1,
}

/// A connection that is ready for HTTP.
pub(super) struct Established {
    pub(super) transport: Transport,
    /// The digest of the `client_ca` that the client's certificate came from.
    pub(super) client_ca: Option<[u8; 32]>,
    pub(super) is_http2: bool,
    /// Present if it speaks HTTP/2, and could be moved to HTTP/1.1.
    pub(super) fallback: Option<HandshakeClient>,
}

/// Terminates TLS with the certificate that the client's server name picks.
pub(super) async fn handshake(
    socket: MeteredSocket,
    peer: Peer,
    offered: OfferedProtocols,
    state: &ListenerState,
    drain: &Drain,
) -> io::Result<Established> {
    let mut drain = drain.watch();
    let hello = tokio::select! {
        biased;
        hello = LazyConfigAcceptor::new(Default::default(), socket) => hello?,
        // A client that has not said hello is idle, and must not hold up the exit.
        () = async { drain.begun().await; pingora_timeout::sleep(DRAIN_GRACE).await } => {
            return Err(io::ErrorKind::TimedOut.into());
        }
    };
    let (config, client_ca, fallback) = {
        let settings = state.settings();
        let client_hello = hello.client_hello();
        let speaks_http1 = client_hello.alpn().is_some_and(|mut protocols| protocols.any(|name| name == b"http/1.1"));
        // A proxy in front has clients of its own, and one of them must not cost the others their connection.
        let may_fall_back = speaks_http1 && !settings.rules.proxies.trusted.has_peer(peer);
        let fallback = may_fall_back.then(|| HandshakeClient::new(peer, client_hello.server_name()));
        let has_fallen_back = fallback.as_ref().is_some_and(|client| state.http1_clients.contains(client));
        let certificate = settings.tls.pick(client_hello.server_name()).ok_or(io::ErrorKind::NotFound)?;
        let config = if offered == OfferedProtocols::Http1 || has_fallen_back {
            &certificate.http1
        } else {
            &certificate.config
        };
        (config.clone(), certificate.client_ca, fallback)
    };
    let stream = hello.into_stream(config).await?;
    let is_http2 = stream.get_ref().1.alpn_protocol() == Some(b"h2");
    Ok(Established { transport: Box::new(stream), client_ca, is_http2, fallback: fallback.filter(|_| is_http2) })
}
