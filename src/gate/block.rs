//! Apps, users, keys and tokens that are shut out, whatever else allows them.

use foldhash::HashSet;

use super::rejection::{Blocked, Rejection};
use super::rules::Ids;
use crate::jose::certificate::Thumbprint;
use crate::jose::text::clip;
use crate::s2s::claimed::Claimed;
use crate::s2s::name::other_reading;
use crate::s2s::pattern::BlockedUsers;
use crate::s2s::trust::TrustStore;
use crate::s2s::user::User;
use crate::s2s::verify::VerifiedIdentity;

#[derive(Default)]
pub struct Blocks {
    pub apps: Ids,
    pub users: BlockedUsers,
    pub keys: HashSet<Thumbprint>,
    pub tokens: Ids,
}

/// The blocked thumbprints, and those of other certificates over the same keys:
/// whoever holds a leaked key can name any of its certificates.
pub struct BlockedKeys(HashSet<Thumbprint>);

impl BlockedKeys {
    pub fn new(blocks: &Blocks, trust: &TrustStore) -> Self {
        let keys = || trust.issuers().iter().flat_map(|issuer| &issuer.keys);
        let named = keys().filter(|key| blocks.keys.contains(&key.thumbprint));
        let leaked: HashSet<_> = named.map(|key| key.key.pkcs1()).collect();
        let twins = keys().filter(|key| leaked.contains(key.key.pkcs1())).map(|key| key.thumbprint);
        Self(blocks.keys.iter().copied().chain(twins).collect())
    }

    pub fn contains(&self, thumbprint: &Thumbprint) -> bool {
        self.0.contains(thumbprint)
    }
}

impl Blocks {
    pub fn check(&self, keys: &BlockedKeys, identity: &VerifiedIdentity) -> Result<(), Rejection> {
        let actor = identity.actor();
        let other = other_reading(actor.app());
        let users = identity.user().into_iter().flat_map(User::names);
        let apps = [actor.app()].into_iter().chain(other.as_deref());
        self.any_of(keys, apps, users, [&actor.key().thumbprint], [actor.fingerprint()])
    }

    /// In a trial the backend may believe a token that we do not, so a claim alone is enough.
    pub fn check_claims(&self, keys: &BlockedKeys, claimed: &Claimed) -> Result<(), Rejection> {
        let [apps, users, tokens] =
            [&claimed.apps, &claimed.users, &claimed.fingerprints].map(|all| all.iter().map(String::as_str));
        self.any_of(keys, apps, users, &claimed.keys, tokens)
    }

    fn any_of<'a>(
        &self,
        blocked_keys: &BlockedKeys,
        apps: impl IntoIterator<Item = &'a str>,
        users: impl IntoIterator<Item = &'a str>,
        keys: impl IntoIterator<Item = &'a Thumbprint>,
        tokens: impl IntoIterator<Item = &'a str>,
    ) -> Result<(), Rejection> {
        let hit = |what, value: &str| Err(Rejection::Blocked { what, value: clip(value) });
        if let Some(app) = apps.into_iter().find(|app| self.apps.contains(*app)) {
            hit(Blocked::App, app)
        } else if let Some(user) = users.into_iter().find(|user| self.users.blocks(user)) {
            hit(Blocked::User, user)
        } else if let Some(key) = keys.into_iter().find(|key| blocked_keys.contains(key)) {
            hit(Blocked::Key, &key.to_string())
        } else if let Some(token) = tokens.into_iter().find(|token| self.tokens.contains(*token)) {
            hit(Blocked::Token, token)
        } else {
            Ok(())
        }
    }
}
