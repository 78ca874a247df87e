//! The limits on who a caller may be: its user's names, provider and groups.

use super::ids::Ids;
use super::rules::AppRules;
use crate::validator::identity::fold;
use crate::validator::identity::groups::Groups;
use crate::validator::identity::login::Provider;
use crate::validator::identity::pattern::AllowedUsers;
use crate::validator::identity::user::{User, UserClaim};
use crate::validator::rejection::{NoGroup, PolicyViolation, Rejection};
use crate::validator::text::sanitize;
use crate::validator::token::verify::VerifiedIdentity;

/// Checks the limits on whom an issuer's apps, and this app, may speak for.
pub(crate) fn check_impersonation(identity: &VerifiedIdentity, app: Option<&AppRules>) -> Result<(), Rejection> {
    let actor = identity.actor();
    let user = identity.user();
    if let Some((allowed, user)) = actor.issuer().users.as_ref().zip(user)
        && let Some(denial) = unlisted_name(allowed, user)
    {
        return Err(Rejection::Denied { denial, by: format!("issuer {}", actor.issuer().id) });
    }
    let denial = app.and_then(|app| match user {
        None => (!app.app_only).then_some(PolicyViolation::AppOnly("`app_only`")),
        Some(user) => (app.users.as_ref().and_then(|allowed| unlisted_name(allowed, user)))
            .or_else(|| unlisted_provider(app.providers.as_ref()?, user)),
    });
    denial.map_or(Ok(()), |denial| Err(Rejection::Denied { denial, by: format!("app {}", actor.app()) }))
}

/// Finds a violation unless the list allows each of the user's names.
pub(super) fn unlisted_name(allowed: &AllowedUsers, user: &User) -> Option<PolicyViolation> {
    allowed.first_unlisted(user.names()).map(|name| PolicyViolation::User(sanitize(name)))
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
pub(super) fn missing_group(allowed: &Ids, identity: &VerifiedIdentity) -> Option<NoGroup> {
    if identity.user().is_none() {
        return Some(NoGroup::AppOnly);
    }
    match identity.groups() {
        Groups::Unknown => Some(NoGroup::Unknown { issuer: identity.actor().issuer().id.clone() }),
        Groups::TooMany => Some(NoGroup::TooMany),
        Groups::Listed(groups) => {
            let is_member = groups.iter().any(|group| allowed.contains(&*fold::strict(group)));
            (!is_member).then(|| NoGroup::NotAMember { groups: describe_groups(identity.groups()) })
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
