//! Apps, users, groups, keys and tokens that are shut out, whatever else allows them.

use std::fmt::Display;
use std::sync::Arc;

use foldhash::{HashMap, HashSet};

use super::caller::Caller;
use super::ids::Ids;
use crate::validator::identity::account::DirectoryAccount;
use crate::validator::identity::fold;
use crate::validator::identity::groups::Groups;
use crate::validator::identity::name::canonical_app_id;
use crate::validator::identity::pattern::BlockedUsers;
use crate::validator::identity::user::User;
use crate::validator::pki::certificate::Thumbprint;
use crate::validator::rejection::{BlockSource, Blocked, Rejection};
use crate::validator::text::sanitize;
use crate::validator::token::trust::{TrustStore, TrustedKey};
use crate::validator::token::unverified_claims::UnverifiedClaims;

/// One set of lists of what is blocked.
#[derive(Default)]
pub(crate) struct BlockLists {
    pub(crate) apps: Ids,
    pub(crate) users: BlockedUsers,
    /// Folded strictly, as the directory is asked for them.
    pub(crate) groups: Ids,
    pub(crate) keys: HashSet<Thumbprint>,
    pub(crate) tokens: Ids,
}

/// Every block in force. The two sources change apart from each other.
#[derive(Clone, Default)]
pub(crate) struct Blocks {
    /// Those of `[block]`.
    pub(crate) file: Arc<BlockLists>,
    /// Those of `realmgate block add`.
    pub(crate) added: Arc<BlockLists>,
}

/// The blocked thumbprints, and those of other certificates over the same keys:
/// whoever holds a leaked key can name any of its certificates.
pub(crate) struct BlockedKeys(HashMap<Thumbprint, BlockSource>);

impl BlockedKeys {
    /// The blocked keys among those of all issuers.
    pub(crate) fn new(blocks: &Blocks, trust: &TrustStore) -> Self {
        Self::among(blocks, trust.issuers().iter().flat_map(|issuer| &issuer.keys))
    }

    /// The blocked keys among these.
    pub(crate) fn among<'a>(blocks: &Blocks, keys: impl Iterator<Item = &'a Arc<TrustedKey>> + Clone) -> Self {
        let mut blocked = HashMap::default();
        // The file's come last, and so stand where both name a key.
        for (lists, source) in blocks.sources().into_iter().rev() {
            let named = keys.clone().filter(|key| lists.keys.contains(&key.thumbprint));
            let leaked: HashSet<_> = named.map(|key| key.key.as_bytes()).collect();
            let twins = keys.clone().filter(|key| leaked.contains(key.key.as_bytes())).map(|key| key.thumbprint);
            blocked.extend(lists.keys.iter().copied().chain(twins).map(|thumbprint| (thumbprint, source)));
        }
        Self(blocked)
    }

    pub(crate) fn contains(&self, thumbprint: &Thumbprint) -> bool {
        self.0.contains_key(thumbprint)
    }

    /// Refuses a blocked key.
    pub(crate) fn check(&self, thumbprint: &Thumbprint) -> Result<(), Rejection> {
        refuse(self.0.get(thumbprint).copied(), Blocked::Key, thumbprint)
    }
}

impl Blocks {
    /// Refuses a caller whose app, user, group, key or token is blocked.
    pub(crate) fn check(&self, keys: &BlockedKeys, caller: &Caller<'_>) -> Result<(), Rejection> {
        self.check_all_but_groups(keys, caller)?;
        caller.account.map_or_else(|| self.check_groups(caller.groups), |account| self.check_account(account))
    }

    /// Whether any group is blocked.
    pub(crate) fn has_groups(&self) -> bool {
        self.sources().iter().any(|(lists, _)| !lists.groups.is_empty())
    }

    /// Refuses an account that has a blocked name or group.
    pub(crate) fn check_account(&self, account: &DirectoryAccount) -> Result<(), Rejection> {
        account.all_names().try_for_each(|name| self.check_user(name))?;
        self.check_groups(&account.groups)
    }

    /// Refuses a user who is in a blocked group, or who may be, since the token left its groups out.
    fn check_groups(&self, groups: &Groups) -> Result<(), Rejection> {
        match groups {
            Groups::Unknown => Ok(()),
            Groups::TooMany => {
                let token = "A token that left its groups out for their number";
                self.refuse_if(|lists| !lists.groups.is_empty(), Blocked::Group, token)
            }
            Groups::Listed(groups) => groups.iter().try_for_each(|group| {
                let is_listed =
                    |lists: &BlockLists| !lists.groups.is_empty() && lists.groups.contains(&*fold::strict(group));
                self.refuse_if(is_listed, Blocked::Group, group)
            }),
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
        let check = |id: &str| self.refuse_if(|lists| lists.apps.contains(id), Blocked::App, id);
        check(app)?;
        canonical_app_id(app).map_or(Ok(()), |other| check(&other))
    }

    /// Refuses one of a user's names, if a pattern blocks it.
    pub(crate) fn check_user(&self, name: &str) -> Result<(), Rejection> {
        self.refuse_if(|lists| lists.users.blocks(name), Blocked::User, name)
    }

    /// Refuses a blocked certificate that is no issuer's, such as a device's or a signer's.
    pub(crate) fn check_certificate(&self, thumbprint: &Thumbprint) -> Result<(), Rejection> {
        self.refuse_if(|lists| lists.keys.contains(thumbprint), Blocked::Key, thumbprint)
    }

    fn check_token(&self, fingerprint: &str) -> Result<(), Rejection> {
        self.refuse_if(|lists| lists.tokens.contains(fingerprint), Blocked::Token, fingerprint)
    }

    fn sources(&self) -> [(&BlockLists, BlockSource); 2] {
        [(&self.file, BlockSource::File), (&self.added, BlockSource::Command)]
    }

    fn refuse_if(
        &self,
        is_listed: impl Fn(&BlockLists) -> bool,
        what: Blocked,
        value: impl Display,
    ) -> Result<(), Rejection> {
        refuse(self.sources().into_iter().find(|(lists, _)| is_listed(lists)).map(|(_, source)| source), what, value)
    }
}

/// Refuses in the name of the source that has the block, if one has.
fn refuse(blocked_by: Option<BlockSource>, what: Blocked, value: impl Display) -> Result<(), Rejection> {
    blocked_by.map_or(Ok(()), |by| Err(Rejection::Blocked { what, value: sanitize(&value.to_string()), by }))
}
