//! Identity with proof: the assertion and the minted token for a permitted request.

use std::sync::Arc;

use super::assertion;
use crate::listener::context::RequestContext;
use crate::signing::signer::Signer;
use crate::signing::token_cache::CachedToken;
use crate::system::blocking_pool::BlockingPool;
use crate::system::clock;
use crate::validator::decision::{BackendAuthorization, Permit};
use crate::validator::host::Host;
use crate::validator::identity::name::Audience;
use crate::validator::policy::rules::SiteRules;
use crate::validator::rejection::Rejection;
use crate::validator::token::mint::{self, MintedActor};

/// A signature goes out with at least this long to live, for a backend whose clock is ahead.
const ASSERTION_MARGIN: i64 = 90;
const ACTOR_MARGIN: i64 = 180;

#[derive(Default)]
pub(crate) struct BackendCredentials {
    pub(crate) assertion: Option<String>,
    pub(crate) authorization: Option<String>,
}

pub(crate) const BUSY: &str = "Too many signatures are waiting. Add cores or a replica.";

pub(crate) struct CredentialSigner<'a> {
    pub(crate) exchange: &'a RequestContext,
    pub(crate) queue: &'a BlockingPool,
}

impl CredentialSigner<'_> {
    pub(crate) async fn prove(
        &self,
        permit: &Permit,
        number: usize,
        site: &SiteRules,
        host: &[u8],
    ) -> Result<BackendCredentials, Rejection> {
        let (roles, busy) = (&self.exchange.snapshot.setup().roles, || Rejection::Overloaded(BUSY));
        let signer = roles.site_signers.get(number).and_then(Option::as_ref).ok_or_else(busy)?;
        let mut host = str::from_utf8(host).ok().and_then(Host::parse).ok_or_else(busy)?;
        host.port.take_if(|port| matches!(port, 80 | 443));
        let (host, identity, mut proof) = (host.to_string(), permit.identity(), BackendCredentials::default());
        if site.identity.assertion {
            let mut key = Vec::with_capacity(384);
            [&number.to_le_bytes(), host.as_bytes(), b" "].iter().for_each(|part| key.extend_from_slice(part));
            assertion::write_key(identity, &site.realm, &mut key);
            let now = self.exchange.now();
            let make = || {
                let (signer, fields, host) = (signer.clone(), assertion::fields(identity, &site.realm), host.clone());
                // Spread out, so that users who came together are not all renewed together.
                let renew_at = now + assertion::LIFETIME - ASSERTION_MARGIN - fastrand::i64(0..30);
                self.sign(move || assertion::sign(&signer, fields, &host, now).ok(), now, renew_at)
            };
            proof.assertion = Some(roles.assertions.get(&key, now, make).await.map_err(|()| busy())?.value.clone());
        }
        if permit.onward() == BackendAuthorization::MintedToken {
            let audience = Audience { principal: &site.principal, host: &host, realm: &site.realm };
            let key = actor_key(&signer.name, &audience, identity.user().is_some());
            let actor = self.actor(&key, signer, &audience, identity.user().is_some()).await.ok_or_else(busy)?;
            let user = identity.user().map(mint::in_lower_case);
            proof.authorization = Some(actor.value.token_for("Bearer ", user.as_ref()));
        }
        Ok(proof)
    }

    /// An app-only token leaves delegation out, so it is a signature of its own.
    pub(crate) async fn actor(
        &self,
        key: &[u8],
        signer: &Arc<Signer>,
        audience: &Audience<'_>,
        delegates: bool,
    ) -> Option<Arc<CachedToken<MintedActor>>> {
        // Not the request's own time: a probe or a first attempt may have taken minutes.
        let now = clock::now();
        let make = || {
            let (signer, realm, audience) = (signer.clone(), audience.realm.to_string(), audience.to_string());
            self.sign(
                move || signer.actor(realm, audience, delegates, now).ok(),
                now,
                now + mint::LIFETIME - ACTOR_MARGIN,
            )
        };
        self.exchange.snapshot.setup().roles.actors.get(key, now, make).await.ok()
    }

    async fn sign<T: Send + 'static>(
        &self,
        job: impl FnOnce() -> Option<T> + Send + 'static,
        at: i64,
        renew_at: i64,
    ) -> Result<CachedToken<T>, ()> {
        let value = self.queue.run(job).await.ok().flatten().ok_or(())?;
        Ok(CachedToken::new(value, at, renew_at))
    }
}

/// None of the parts can hold a space.
pub(crate) fn actor_key(owner: &str, audience: &Audience<'_>, delegates: bool) -> Vec<u8> {
    [owner, audience.principal, audience.host, audience.realm, if delegates { "user" } else { "app" }].join(" ").into()
}
