//! The settings of the roles that sign, with what they remember until the next reload.

use std::sync::Arc;
use std::time::Instant;

use arc_swap::ArcSwapOption;

use super::policy::{CallFault, CallingRules, Party};
use crate::broker::exchange::Broker;
use crate::directory::accounts::Directory;
use crate::net::address::{Address, Url};
use crate::net::http_client::Authorities;
use crate::signing::signer::Signer;
use crate::signing::token_cache::Signed;
use crate::telemetry::metrics::SiteMeter;
use crate::token_service::grant::TokenService;
use crate::validator::token::mint::Actor;

#[derive(Default)]
pub struct Roles {
    /// The realm at the top of the file.
    pub realm: Option<String>,
    pub signers: Vec<Arc<Signer>>,
    /// In the order of the sites.
    pub site_signers: Vec<Option<Arc<Signer>>>,
    pub outbounds: Vec<Outbound>,
    pub token_service: Option<Arc<TokenService>>,
    pub broker: Option<Arc<BrokerSetup>>,
    pub actors: Signed<Actor>,
    pub assertions: Signed<String>,
}

pub struct BrokerSetup {
    pub broker: Broker,
    pub directory: Box<dyn Directory + Send + Sync>,
}

pub struct Outbound {
    pub listen: Vec<Address>,
    /// The target as `Host` and `aud` write it.
    pub host: String,
    /// The target's place among the backends.
    pub backend: usize,
    pub rules: CallingRules,
    pub source: Arc<TokenSource>,
    pub label: String,
    pub meter: SiteMeter,
    /// What the target's challenge said.
    pub party: ArcSwapOption<Party>,
    pub probing: Turns,
    /// For requests to the token service.
    pub fetching: Turns,
}

/// One attempt at a time. Those who waited behind a failure share it, or each would wait out its own timeout.
#[derive(Default)]
pub struct Turns(tokio::sync::Mutex<Option<(Instant, CallFault)>>);

impl Turns {
    /// `asked` is when the caller began to wait.
    pub async fn attempt<T>(
        &self,
        asked: Instant,
        work: impl Future<Output = Result<T, CallFault>>,
    ) -> Result<T, CallFault> {
        let mut last_failure = self.0.lock().await;
        if let Some((_, fault)) = last_failure.as_ref().filter(|(ended, _)| *ended > asked) {
            return Err(fault.clone());
        }
        let outcome = work.await;
        *last_failure = outcome.as_ref().err().map(|fault| (Instant::now(), fault.clone()));
        outcome
    }
}

pub enum TokenSource {
    Own(Arc<Signer>),
    Service(ServiceLink),
}

pub struct ServiceLink {
    pub url: Url,
    pub service_id: Option<String>,
    pub authorities: Authorities,
    pub client: String,
    pub proof: ServiceProof,
}

pub enum ServiceProof {
    Secret(String),
    Signer(Arc<Signer>),
}

impl TokenSource {
    pub fn app(&self) -> &str {
        match self {
            Self::Own(signer) => &signer.app,
            Self::Service(link) => &link.client,
        }
    }

    pub fn signer(&self) -> Option<&Arc<Signer>> {
        match self {
            Self::Own(signer) | Self::Service(ServiceLink { proof: ServiceProof::Signer(signer), .. }) => Some(signer),
            Self::Service(_) => None,
        }
    }
}
