//! The signed credentials that a backend can ask for: the assertion, and the minted token.

use std::sync::Arc;

use super::app_budgets::flow_of;
use super::assertion;
use super::site::Site;
use crate::capacity::blocking_pool::BlockingPool;
use crate::signing::actor_tokens::{ActorTokens, SigningQueue, SigningUnavailable};
use crate::signing::signer::Signer;
use crate::signing::token_cache::{CachedToken, TokenCache};
use crate::system::clock;
use crate::upstream::kerberos::tickets::Ticket;
use crate::validator::decision::{BackendAuthorization, Permit};
use crate::validator::host::Host;
use crate::validator::identity::name::Audience;
use crate::validator::token::mint;
use crate::validator::token::mint::ActorUse;
use crate::validator::token::verify::VerifiedIdentity;

/// An assertion goes out with at least this many seconds to live, for a backend whose clock is ahead.
const MIN_REMAINING: i64 = 90;
/// Renewals are spread over this many seconds, so that users who came together are not all renewed together.
const RENEWAL_SPREAD: i64 = 30;

/// What is signed or fetched for one permitted request.
#[derive(Default)]
pub(super) struct BackendCredentials {
    pub(super) assertion: Option<Arc<CachedToken<String>>>,
    /// The whole value of `Authorization`.
    pub(super) authorization: Option<String>,
    pub(super) ticket: Option<Arc<Ticket>>,
}

/// What has been signed for backends. A key names its signer and all that the token says, so a reload keeps them.
#[derive(Default)]
pub(super) struct CredentialCaches {
    minted_actors: ActorTokens,
    assertions: TokenCache<String>,
}

/// Signs for one request at one site.
pub(super) struct CredentialSigner<'a> {
    pub(super) caches: &'a CredentialCaches,
    pub(super) site: &'a Site,
    pub(super) pool: &'a BlockingPool,
}

impl CredentialSigner<'_> {
    /// Whether this request needs anything signed.
    pub(super) fn is_needed(site: &Site, permit: &Permit) -> bool {
        site.rules.identity.assertion || permit.backend_authorization() == BackendAuthorization::MintedToken
    }

    /// The credentials for a request to `host`, from the caches where they can be.
    pub(super) async fn sign(&self, permit: &Permit, host: &[u8]) -> Result<BackendCredentials, SigningUnavailable> {
        // The configuration gives such a site a signer, and the decision has read the host.
        let signer = self.site.signer.as_ref().ok_or(SigningUnavailable)?;
        let host = audience_host(host)?;
        let mut credentials = BackendCredentials::default();
        if self.site.rules.identity.assertion {
            credentials.assertion = Some(self.assertion(signer, permit.identity(), &host).await?);
        }
        if permit.backend_authorization() == BackendAuthorization::MintedToken {
            let backend_host = self.site.forwarding.backend_host.as_ref();
            let host = backend_host.map_or(Ok(host), |host| audience_host(host.as_bytes()))?;
            credentials.authorization = Some(self.minted_token(signer, permit.identity(), &host).await?);
        }
        Ok(credentials)
    }

    async fn assertion(
        &self,
        signer: &Arc<Signer>,
        identity: &VerifiedIdentity,
        host: &str,
    ) -> Result<Arc<CachedToken<String>>, SigningUnavailable> {
        let realm = &self.site.rules.realm;
        // Not the request's own time: it may have waited in the site's queue.
        let now = clock::now();
        let mut key = Vec::with_capacity(384);
        for part in [&signer.certificate.thumbprint.bytes()[..], host.as_bytes(), b" "] {
            key.extend_from_slice(part);
        }
        assertion::write_key(identity, realm, &mut key);
        let sign = || async {
            let signer = signer.clone();
            let fields = assertion::fields(identity, realm);
            let host = host.to_string();
            let signed = self.pool.run(flow_of(identity), move || assertion::sign(&signer, fields, &host, now)).await;
            let Ok(Ok(token)) = signed else { return Err(SigningUnavailable) };
            let renew_at = now + assertion::LIFETIME - MIN_REMAINING - fastrand::i64(0..RENEWAL_SPREAD);
            Ok(CachedToken::new(token, now, renew_at))
        };
        self.caches.assertions.get(&key, now, sign).await
    }

    async fn minted_token(
        &self,
        signer: &Arc<Signer>,
        identity: &VerifiedIdentity,
        host: &str,
    ) -> Result<String, SigningUnavailable> {
        let audience = Audience { principal: &self.site.rules.principal, host, realm: &self.site.rules.realm };
        let usage = ActorUse::for_user(identity.user());
        let key = ActorTokens::key(&signer.cache_name(), &audience, usage);
        let queue = SigningQueue { pool: self.pool, flow: flow_of(identity) };
        let actor = self.caches.minted_actors.signed(&key, signer, &audience, usage, queue).await?;
        let user = identity.user().map(mint::in_lower_case);
        Ok(actor.value.token_for("Bearer ", user.as_ref()))
    }
}

/// A `Host` as a token's audience writes it.
fn audience_host(host: &[u8]) -> Result<String, SigningUnavailable> {
    let host = Host::parse_bytes(host).ok_or(SigningUnavailable)?;
    Ok(Host { port: host.unusual_port(), ..host }.to_string())
}
