//! The TLS handshake with a client.

use std::io;

use tokio_rustls::LazyConfigAcceptor;

use super::drain::{DRAIN_GRACE, Drain};
use super::metered::MeteredSocket;
use super::state::ListenerState;
use crate::transport::stream::Transport;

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
}

/// Terminates TLS with the certificate that the client's server name picks.
pub(super) async fn handshake(
    socket: MeteredSocket,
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
    let (config, client_ca) = {
        let settings = state.settings();
        let certificate = settings.tls.pick(hello.client_hello().server_name()).ok_or(io::ErrorKind::NotFound)?;
        let config = if offered == OfferedProtocols::Http1 { &certificate.http1 } else { &certificate.config };
        (config.clone(), certificate.client_ca)
    };
    let stream = hello.into_stream(config).await?;
    let is_http2 = stream.get_ref().1.alpn_protocol() == Some(b"h2");
    Ok(Established { transport: Box::new(stream), client_ca, is_http2 })
}
