//! What one `[[outbound]]` says. It holds no token and no connection.

use std::sync::Arc;

use zeroize::Zeroizing;

use super::policy::OutboundRules;
use crate::net::address::{Address, Url};
use crate::net::tls::TrustRoots;
use crate::signing::signer::Signer;
use crate::upstream::settings::BackendSettings;

/// One outbound listener's settings.
pub(crate) struct OutboundSettings {
    pub(crate) listen: Vec<Address>,
    /// The target as `Host` and `aud` write it.
    pub(crate) host: String,
    pub(crate) backend: BackendSettings,
    pub(crate) rules: OutboundRules,
    pub(crate) source: Arc<TokenSource>,
}

impl OutboundSettings {
    /// Whether the two call one target as one app, so that the tokens and the realm of one serve the other.
    pub(super) fn calls_like(&self, other: &Self) -> bool {
        self.backend == other.backend
            && self.rules.realm == other.rules.realm
            && self.rules.principal == other.rules.principal
            && self.source == other.source
    }
}

/// Where an outbound listener gets its tokens.
#[derive(PartialEq)]
pub(crate) enum TokenSource {
    Signer(Arc<Signer>),
    Service(TokenServiceLink),
}

/// A token service, and who we are to it.
#[derive(PartialEq)]
pub(crate) struct TokenServiceLink {
    pub(crate) url: Url,
    pub(crate) service_id: Option<String>,
    pub(crate) authorities: TrustRoots,
    pub(crate) client: String,
    pub(crate) credential: ServiceCredential,
}

/// How we authenticate to a token service.
#[derive(PartialEq)]
pub(crate) enum ServiceCredential {
    Secret(Zeroizing<String>),
    Signer(Arc<Signer>),
}

impl TokenSource {
    /// The app that the tokens name.
    pub(crate) fn app(&self) -> &str {
        match self {
            Self::Signer(signer) => &signer.app,
            Self::Service(link) => &link.client,
        }
    }

    /// The signer that signs the tokens, or the requests for them.
    pub(crate) fn signer(&self) -> Option<&Arc<Signer>> {
        match self {
            Self::Signer(signer)
            | Self::Service(TokenServiceLink { credential: ServiceCredential::Signer(signer), .. }) => Some(signer),
            Self::Service(_) => None,
        }
    }
}
