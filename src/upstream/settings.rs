//! What the configuration says about one backend.

use crate::net::address::Address;
use crate::net::tls::{KeyWithChain, TrustRoots};

/// One backend's settings. Sites with equal ones share their health checks and their idle connections.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) struct BackendSettings {
    pub(crate) address: Address,
    /// For SNI and verification. By default, the host in the address.
    pub(crate) name: Option<String>,
    pub(crate) authorities: TrustRoots,
    /// Our TLS client certificate.
    pub(crate) identity: Option<KeyWithChain>,
}
