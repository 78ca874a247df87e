//! Our own actor tokens, for a site that mints and for an outbound listener.

use std::sync::Arc;

use super::signer::Signer;
use super::token_cache::{CachedToken, TokenCache};
use crate::capacity::blocking_pool::BlockingPool;
use crate::capacity::fair_queue::Flow;
use crate::system::clock;
use crate::validator::identity::name::Audience;
use crate::validator::token::mint::{self, ActorUse, MintedActor};

/// A token goes out with at least this many seconds to live, for a backend whose clock is ahead.
const MIN_REMAINING: i64 = 180;

/// No signature could be made in time.
#[derive(Clone, Copy, Debug, thiserror::Error)]
#[error("{}", Self::HINT)]
pub(crate) struct SigningUnavailable;

impl SigningUnavailable {
    /// The cause and the fix, for the operator.
    pub(crate) const HINT: &str = "Too many signatures are waiting. Add cores or a replica.";
}

/// Where a signature is made, and whose turn it takes there.
#[derive(Clone, Copy)]
pub(crate) struct SigningQueue<'a> {
    pub(crate) pool: &'a BlockingPool,
    pub(crate) flow: Flow,
}

/// Actor tokens, each signed once and used until it is due for renewal.
#[derive(Default)]
pub(crate) struct ActorTokens(pub(crate) TokenCache<MintedActor>);

impl ActorTokens {
    /// The name of one token in the cache. None of its parts can hold a space.
    pub(crate) fn key(owner: &str, audience: &Audience<'_>, usage: ActorUse) -> Vec<u8> {
        let usage = if usage == ActorUse::ForUsers { "user" } else { "app" };
        [owner, audience.principal, audience.host, audience.realm, usage].join(" ").into()
    }

    /// The signer's token under `key`, which is signed in `queue` if there is none that is fresh.
    pub(crate) async fn signed(
        &self,
        key: &[u8],
        signer: &Arc<Signer>,
        audience: &Audience<'_>,
        usage: ActorUse,
        queue: SigningQueue<'_>,
    ) -> Result<Arc<CachedToken<MintedActor>>, SigningUnavailable> {
        // Not the request's own time: realm discovery or a first attempt may have taken minutes.
        let now = clock::now();
        let sign = || async {
            let signer = signer.clone();
            let realm = audience.realm.to_string();
            let audience = audience.to_string();
            let signed = queue.pool.run(queue.flow, move || signer.actor(realm, audience, usage, now)).await;
            let Ok(Ok(actor)) = signed else { return Err(SigningUnavailable) };
            Ok(CachedToken::new(actor, now, now + mint::LIFETIME - MIN_REMAINING))
        };
        self.0.get(key, now, sign).await
    }
}
