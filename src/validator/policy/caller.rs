//! The limits on who a caller may be: its user's names, provider and groups.

use super::app::AppRules;
use super::ids::Ids;
use crate::validator::identity::account::DirectoryAccount;
use crate::validator::identity::fold;
use crate::validator::identity::groups::Groups;
use crate::validator::identity::login::Provider;
use crate::validator::identity::pattern::AllowedUsers;
use crate::validator::identity::user::{User, UserClaim};
use crate::validator::pki::certificate::Thumbprint;
use crate::validator::rejection::{NoGroup, PolicyViolation, Rejection};
use crate::validator::text::sanitize;
use crate::validator::token::trust::{IssuerRules, TrustedKey};
use crate::validator::token::verify::VerifiedIdentity;

/// Who calls, as far as policy can ask. It proves nothing: a replay makes one of an audit record.
pub(crate) struct Caller<'a> {
    pub(crate) app: &'a str,
    pub(crate) issuer: &'a IssuerRules,
    /// That of the signing key.
    pub(crate) thumbprint: &'a Thumbprint,
    /// A replay does not know a key that is only published.
    pub(crate) key: Option<&'a TrustedKey>,
    /// That of the signed token.
    pub(crate) fingerprint: &'a str,
    pub(crate) user: Option<&'a User>,
    /// The user's account, on a site with `lookup`.
    pub(crate) account: Option<&'a DirectoryAccount>,
    /// Spaces separate them.
    pub(crate) scopes: Option<&'a str>,
    pub(crate) groups: &'a Groups,
}

impl<'a> From<&'a VerifiedIdentity> for Caller<'a> {
    fn from(identity: &'a VerifiedIdentity) -> Self {
        let actor = identity.actor();
        Self {
            app: actor.app(),
            issuer: actor.issuer(),
            thumbprint: &actor.key().thumbprint,
            key: Some(actor.key()),
            fingerprint: actor.fingerprint(),
            user: identity.user(),
            account: identity.account().map(AsRef::as_ref),
            scopes: identity.scopes(),
            groups: identity.groups(),
        }
    }
}

impl Caller<'_> {
    /// Checks the limits on whom any of the issuer's apps may speak for.
    pub(crate) fn check_issuers_users(&self) -> Result<(), Rejection> {
        let denial = self.issuer.users.as_ref().and_then(|allowed| self.unlisted_name(allowed));
        denial.map_or(Ok(()), |denial| Err(Rejection::Denied { denial, by: format!("issuer {}", self.issuer.id) }))
    }

    /// Checks the limits on whom this app may speak for.
    pub(crate) fn check_apps_users(&self, app: Option<&AppRules>) -> Result<(), Rejection> {
        let denial = app.and_then(|app| match self.user {
            None => (!app.app_only).then_some(PolicyViolation::AppOnly("`app_only`")),
            Some(user) => (app.users.as_ref().and_then(|allowed| self.unlisted_name(allowed)))
                .or_else(|| unlisted_provider(app.providers.as_ref()?, user))
                .or_else(|| missing_group(app.groups.as_ref()?, self).map(PolicyViolation::Group)),
        });
        denial.map_or(Ok(()), |denial| Err(Rejection::Denied { denial, by: format!("app {}", self.app) }))
    }

    /// Finds a violation unless the list allows the user: one name of the account, or without one, each of the token's.
    pub(super) fn unlisted_name(&self, allowed: &AllowedUsers) -> Option<PolicyViolation> {
        let Some(account) = self.account else {
            return allowed.first_unlisted(self.user?.names()).map(|name| PolicyViolation::User(sanitize(name)));
        };
        let names = account.trusted_names();
        let is_listed = names.iter().any(|name| allowed.allows(name));
        (!is_listed).then(|| PolicyViolation::Account(sanitize(&names.join(", "))))
    }
}

/// Finds a violation unless the user's `nii` is listed, and any `identityprovider` agrees with it.
fn unlisted_provider(allowed: &[String], user: &User) -> Option<PolicyViolation> {
    let nii = user.get(UserClaim::Nii);
    let idp = user.get(UserClaim::IdentityProvider);
    let passes = nii.map(Provider::from_nii).is_some_and(|provider| {
        allowed.iter().any(|listed| provider.is(Provider::from_nii(listed)))
            && idp.is_none_or(|idp| provider.agrees_with(idp))
    });
    (!passes).then(|| PolicyViolation::Provider { nii: nii.map(sanitize), idp: idp.map(sanitize) })
}

/// Why the caller is in none of the allowed groups, if that is so. One group is enough, in any letter case.
pub(super) fn missing_group(allowed: &Ids, caller: &Caller<'_>) -> Option<NoGroup> {
    if caller.user.is_none() {
        return Some(NoGroup::AppOnly);
    }
    match caller.groups {
        Groups::Unknown => Some(NoGroup::Unknown { issuer: caller.issuer.id.clone() }),
        Groups::TooMany => Some(NoGroup::TooMany),
        Groups::Listed(groups) => {
            let is_member = groups.iter().any(|group| allowed.contains(&*fold::strict(group)));
            (!is_member).then(|| match caller.account {
                Some(account) => NoGroup::NotInDirectory { account: sanitize(&account.logon_name) },
                None => NoGroup::NotAMember { groups: describe_groups(caller.groups) },
            })
        }
    }
}

/// A caller's groups, as hints and `explain` show them.
pub(crate) fn describe_groups(groups: &Groups) -> String {
    match groups {
        Groups::Unknown => "unknown".into(),
        Groups::TooMany => "left out for their number".into(),
        Groups::Listed(groups) if groups.is_empty() => "none".into(),
        Groups::Listed(groups) => sanitize(&groups.join(", ")),
    }
}
