//! The token that an outbound call carries: signed by us, or fetched from a token service.

use std::sync::Arc;
use std::time::Instant;

use super::policy::{OutboundError, TargetIdentity};
use super::settings::{ServiceCredential, TokenSource};
use super::state::Outbound;
use crate::capacity::blocking_pool::BlockingPool;
use crate::capacity::fair_queue::Flow;
use crate::net::http_client::HttpClient;
use crate::oauth::token_client::{ClientAuth, TokenRequest};
use crate::signing::actor_tokens::{ActorTokens, SigningQueue, SigningUnavailable};
use crate::signing::token_cache::CachedToken;
use crate::system::clock;
use crate::validator::identity::name::Audience;
use crate::validator::identity::user::User;
use crate::validator::reason::Reason;
use crate::validator::token::mint::{ActorUse, MintedActor};

/// A token younger than this many seconds is kept after a 401: a new one would say the same.
const MIN_AGE_BEFORE_REFRESH: i64 = 10;

/// The credential of one call, with what is needed to withdraw it.
pub(crate) struct OutboundToken {
    /// The whole value of `Authorization`.
    pub(super) authorization: String,
    target: Arc<TargetIdentity>,
    cache_key: Vec<u8>,
    made_at: i64,
}

impl OutboundToken {
    /// Forgets what may have caused the target's 401: its realm may have changed, or it sees our token as expired.
    pub(super) fn withdraw(&self, outbound: &Outbound) {
        outbound.memory.target_identity.compare_and_swap(&self.target, None);
        if clock::now() - self.made_at >= MIN_AGE_BEFORE_REFRESH {
            outbound.memory.tokens.0.forget(&self.cache_key, self.made_at);
        }
    }
}

/// Gets tokens for one listener, off the threads that serve connections.
pub(super) struct TokenProvider {
    signing: Arc<BlockingPool>,
    fetching: BlockingPool,
}

impl TokenProvider {
    pub(super) fn new(signing: Arc<BlockingPool>) -> Self {
        Self { signing, fetching: BlockingPool::new(1) }
    }

    /// The token for a call to `target`, for this user or for the app alone.
    pub(super) async fn token(
        &self,
        outbound: &Outbound,
        target: Arc<TargetIdentity>,
        user: Option<&User>,
    ) -> Result<OutboundToken, OutboundError> {
        let source = &outbound.settings.source;
        let audience = Audience { principal: &target.principal, host: &outbound.settings.host, realm: &target.realm };
        // A token service's one token serves both uses.
        let usage =
            if matches!(**source, TokenSource::Signer(_)) { ActorUse::for_user(user) } else { ActorUse::ForUsers };
        let cache_key = ActorTokens::key(source.app(), &audience, usage);
        let actor = match &**source {
            TokenSource::Signer(signer) => {
                let queue = SigningQueue { pool: &self.signing, flow: Flow::of(&outbound.label) };
                outbound.memory.tokens.signed(&cache_key, signer, &audience, usage, queue).await.map_err(overloaded)?
            }
            TokenSource::Service(_) => {
                let waiting_since = Instant::now();
                let fetch = || outbound.memory.fetching.attempt(waiting_since, self.fetch(source.clone(), &audience));
                outbound.memory.tokens.0.get(&cache_key, clock::now(), fetch).await?
            }
        };
        if user.is_some() && actor.value.usage != ActorUse::ForUsers {
            let text = "The token service's token may not name a user. Set delegation = true on this client there.";
            return Err(OutboundError::new(403, Reason::NotTrustedForDelegation, text));
        }
        Ok(OutboundToken {
            authorization: actor.value.token_for("Bearer ", user),
            target,
            cache_key,
            made_at: actor.created_at,
        })
    }

    async fn fetch(
        &self,
        source: Arc<TokenSource>,
        audience: &Audience<'_>,
    ) -> Result<CachedToken<MintedActor>, OutboundError> {
        let now = clock::now();
        let realm = audience.realm.to_string();
        let resource = audience.to_string();
        let job = move || {
            let TokenSource::Service(link) = &*source else { return None };
            let auth = match &link.credential {
                ServiceCredential::Secret(secret) => ClientAuth::Secret(secret),
                ServiceCredential::Signer(signer) => ClientAuth::Key(&signer.key, Some(signer.certificate.thumbprint)),
            };
            let request = TokenRequest {
                url: &link.url,
                service_id: link.service_id.as_deref(),
                client: &link.client,
                realm: &realm,
                resource: &resource,
                auth,
            };
            Some(request.send(&HttpClient::new(&link.authorities), now))
        };
        let Ok(Some(fetched)) = self.fetching.run(Flow::of(()), job).await else {
            return Err(overloaded(SigningUnavailable));
        };
        let token =
            fetched.map_err(|cause| OutboundError::upstream(format!("The token service gave no token: {cause}")))?;
        let lifetime = token.lifetime;
        let cached = CachedToken::new(token.into_actor(now), now, now + lifetime * 3 / 4);
        Ok(cached.serving_until(now + lifetime * 19 / 20))
    }
}

fn overloaded(error: SigningUnavailable) -> OutboundError {
    OutboundError::new(503, Reason::Overloaded, error.to_string())
}
