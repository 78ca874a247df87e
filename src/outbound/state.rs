//! The settings of the roles that sign, with what they remember until the next reload.

use std::sync::Arc;
use std::time::Instant;

use arc_swap::ArcSwapOption;

use super::policy::{OutboundError, OutboundRules, TargetIdentity};
use crate::broker::exchange::Broker;
use crate::directory::accounts::Directory;
use crate::net::address::{Address, Url};
use crate::net::tls::TrustRoots;
use crate::signing::signer::Signer;
use crate::signing::token_cache::TokenCache;
use crate::telemetry::metrics::SiteMetrics;
use crate::token_service::grant::TokenService;
use crate::validator::token::mint::MintedActor;

#[derive(Default)]
pub(crate) struct Roles {
    /// The realm at the top of the file.
    pub(crate) realm: Option<String>,
    pub(crate) signers: Vec<Arc<Signer>>,
    /// In the order of the sites.
    pub(crate) site_signers: Vec<Option<Arc<Signer>>>,
    pub(crate) outbounds: Vec<Outbound>,
    pub(crate) token_service: Option<Arc<TokenService>>,
    pub(crate) broker: Option<Arc<BrokerSettings>>,
    pub(crate) actors: TokenCache<MintedActor>,
    pub(crate) assertions: TokenCache<String>,
}

pub(crate) struct BrokerSettings {
    pub(crate) broker: Broker,
    pub(crate) directory: Box<dyn Directory + Send + Sync>,
}

pub(crate) struct Outbound {
    pub(crate) listen: Vec<Address>,
    /// The target as `Host` and `aud` write it.
    pub(crate) host: String,
    /// The target's place among the backends.
    pub(crate) backend: usize,
    pub(crate) rules: OutboundRules,
    pub(crate) source: Arc<TokenSource>,
    pub(crate) label: String,
    pub(crate) meter: SiteMetrics,
    /// What the target's challenge said.
    pub(crate) party: ArcSwapOption<TargetIdentity>,
    pub(crate) probing: SingleFlight,
    /// For requests to the token service.
    pub(crate) fetching: SingleFlight,
}

/// One attempt at a time. Those who waited behind a failure share it, or each would wait out its own timeout.
#[derive(Default)]
pub(crate) struct SingleFlight(tokio::sync::Mutex<Option<(Instant, OutboundError)>>);

impl SingleFlight {
    /// `asked` is when the caller began to wait.
    pub(crate) async fn attempt<T>(
        &self,
        asked: Instant,
        work: impl Future<Output = Result<T, OutboundError>>,
    ) -> Result<T, OutboundError> {
        let mut last_failure = self.0.lock().await;
        if let Some((_, fault)) = last_failure.as_ref().filter(|(ended, _)| *ended > asked) {
            return Err(fault.clone());
        }
        let outcome = work.await;
        *last_failure = outcome.as_ref().err().map(|fault| (Instant::now(), fault.clone()));
        outcome
    }
}

pub(crate) enum TokenSource {
    Own(Arc<Signer>),
    Service(TokenServiceLink),
}

pub(crate) struct TokenServiceLink {
    pub(crate) url: Url,
    pub(crate) service_id: Option<String>,
    pub(crate) authorities: TrustRoots,
    pub(crate) client: String,
    pub(crate) proof: ServiceCredential,
}

pub(crate) enum ServiceCredential {
    Secret(String),
    Signer(Arc<Signer>),
}

impl TokenSource {
    pub(crate) fn app(&self) -> &str {
        match self {
            Self::Own(signer) => &signer.app,
            Self::Service(link) => &link.client,
        }
    }

    pub(crate) fn signer(&self) -> Option<&Arc<Signer>> {
        match self {
            Self::Own(signer) | Self::Service(TokenServiceLink { proof: ServiceCredential::Signer(signer), .. }) => {
                Some(signer)
            }
            Self::Service(_) => None,
        }
    }
}
