//! Apps, users, groups, keys and tokens that are shut out, whatever else allows them.

use std::fmt::Display;
use std::sync::Arc;

use foldhash::HashSet;

use super::caller::Caller;
use super::ids::Ids;
use crate::validator::check_log::ensure;
use crate::validator::identity::account::DirectoryAccount;
use crate::validator::identity::fold;
use crate::validator::identity::groups::Groups;
use crate::validator::identity::name::canonical_app_id;
use crate::validator::identity::pattern::BlockedUsers;
use crate::validator::identity::user::User;
use crate::validator::pki::certificate::Thumbprint;
use crate::validator::rejection::{Blocked, Rejection};
use crate::validator::text::sanitize;
use crate::validator::token::trust::{TrustStore, TrustedKey};
use crate::validator::token::unverified_claims::UnverifiedClaims;

/// The lists of `[block]`.
#[derive(Default)]
pub(crate) struct Blocks {
    pub(crate) apps: Ids,
    pub(crate) users: BlockedUsers,
    /// Folded strictly, as the directory is asked for them.
    pub(crate) groups: Ids,
    pub(crate) keys: HashSet<Thumbprint>,
    pub(crate) tokens: Ids,
}

/// The blocked thumbprints, and those of other certificates over the same keys:
/// whoever holds a leaked key can name any of its certificates.
pub(crate) struct BlockedKeys(HashSet<Thumbprint>);

impl BlockedKeys {
    /// The blocked keys among those of all issuers.
    pub(crate) fn new(blocks: &Blocks, trust: &TrustStore) -> Self {
        Self::among(blocks, trust.issuers().iter().flat_map(|issuer| &issuer.keys))
    }

    /// The blocked keys among these.
    pub(crate) fn among<'a>(blocks: &Blocks, keys: impl Iterator<Item = &'a Arc<TrustedKey>> + Clone) -> Self {
        let named = keys.clone().filter(|key| blocks.keys.contains(&key.thumbprint));
        let leaked: HashSet<_> = named.map(|key| key.key.as_bytes()).collect();
        let twins = keys.filter(|key| leaked.contains(key.key.as_bytes())).map(|key| key.thumbprint);
        Self(blocks.keys.iter().copied().chain(twins).collect())
    }

    pub(crate) fn contains(&self, thumbprint: &Thumbprint) -> bool {
        self.0.contains(thumbprint)
    }

    /// Refuses a blocked key.
    pub(crate) fn check(&self, thumbprint: &Thumbprint) -> Result<(), Rejection> {
        refuse_if(self.contains(thumbprint), Blocked::Key, thumbprint)
    }
}

impl Blocks {
    /// Refuses a caller whose app, user, group, key or token is blocked.
    pub(crate) fn check(&self, keys: &BlockedKeys, caller: &Caller<'_>) -> Result<(), Rejection> {
        self.check_all_but_groups(keys, caller)?;
        caller.account.map_or_else(|| self.check_groups(caller.groups), |account| self.check_account(account))
    }

    /// Refuses an account that has a blocked name or group.
    pub(crate) fn check_account(&self, account: &DirectoryAccount) -> Result<(), Rejection> {
        account.all_names().try_for_each(|name| self.check_user(name))?;
        self.check_groups(&account.groups)
    }

    /// Refuses a user who is in a blocked group, or who may be, since the token left its groups out.
    fn check_groups(&self, groups: &Groups) -> Result<(), Rejection> {
        match groups {
            _ if self.groups.is_empty() => Ok(()),
            Groups::Unknown => Ok(()),
            Groups::TooMany => refuse_if(true, Blocked::Group, "A token that left its groups out for their number"),
            Groups::Listed(groups) => groups
                .iter()
                .try_for_each(|group| refuse_if(self.groups.contains(&*fold::strict(group)), Blocked::Group, group)),
        }
    }

    /// Refuses a caller by what its token says, whichever account that leads to.
    pub(crate) fn check_all_but_groups(&self, keys: &BlockedKeys, caller: &Caller<'_>) -> Result<(), Rejection> {
        self.check_app(caller.app)?;
        caller.user.into_iter().flat_map(User::names).try_for_each(|name| self.check_user(name))?;
        keys.check(caller.thumbprint)?;
        self.check_token(caller.fingerprint)
    }

    /// Refuses a token that merely claims something blocked.
    /// In a trial the backend may believe a token that we do not, so a claim alone is enough.
    pub(crate) fn check_claims(&self, keys: &BlockedKeys, claimed: &UnverifiedClaims) -> Result<(), Rejection> {
        claimed.apps.iter().try_for_each(|app| self.check_app(app))?;
        claimed.users.iter().try_for_each(|name| self.check_user(name))?;
        claimed.keys.iter().try_for_each(|thumbprint| keys.check(thumbprint))?;
        claimed.fingerprints.iter().try_for_each(|fingerprint| self.check_token(fingerprint))
    }

    /// Refuses a blocked app, also under another spelling of its GUID. `app` is in lower case.
    pub(crate) fn check_app(&self, app: &str) -> Result<(), Rejection> {
        refuse_if(self.apps.contains(app), Blocked::App, app)?;
        canonical_app_id(app)
            .map_or(Ok(()), |other| refuse_if(self.apps.contains(other.as_str()), Blocked::App, &other))
    }

    /// Refuses one of a user's names, if a pattern blocks it.
    pub(crate) fn check_user(&self, name: &str) -> Result<(), Rejection> {
        refuse_if(self.users.blocks(name), Blocked::User, name)
    }

    /// Refuses a blocked certificate that is no issuer's, such as a device's or a signer's.
    pub(crate) fn check_certificate(&self, thumbprint: &Thumbprint) -> Result<(), Rejection> {
        refuse_if(self.keys.contains(thumbprint), Blocked::Key, thumbprint)
    }

    fn check_token(&self, fingerprint: &str) -> Result<(), Rejection> {
        refuse_if(self.tokens.contains(fingerprint), Blocked::Token, fingerprint)
    }
}

fn refuse_if(is_blocked: bool, what: Blocked, value: impl Display) -> Result<(), Rejection> {
    ensure(!is_blocked, || Rejection::Blocked { what, value: sanitize(&value.to_string()) })
}
