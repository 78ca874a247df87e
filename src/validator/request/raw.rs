//! A request as it came from the client.

use http::HeaderMap;

use super::client::PeerInfo;
use super::headers::HeaderSource;

/// The head of a request and the connection that it came on. Nothing here has been checked.
pub(crate) struct RawRequest<'a, H: HeaderSource = HeaderMap> {
    pub(crate) method: &'a str,
    pub(crate) target: &'a [u8],
    /// The `Host` header, or HTTP/2's `:authority`.
    pub(crate) host: Option<&'a [u8]>,
    pub(crate) headers: &'a H,
    pub(crate) peer_info: PeerInfo,
    pub(crate) client_ca: ClientCa,
}

/// Digests of `client_ca` files. SNI picks the one that a handshake enforces, and `Host` may differ.
#[derive(Clone, Copy, Default)]
pub(crate) struct ClientCa {
    pub(crate) required_for_host: Option<[u8; 32]>,
    pub(crate) passed_in_handshake: Option<[u8; 32]>,
}
