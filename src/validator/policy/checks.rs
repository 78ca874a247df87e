//! The allow-lists. Each function is one named check of `Gate::decide`.

use std::net::IpAddr;

use super::route::{Access, Route, RouteMatch};
use super::rules::{AppRules, Ids, SiteRules};
use crate::validator::check_log::ensure;
use crate::validator::identity::fold;
use crate::validator::identity::groups::Groups;
use crate::validator::identity::login::Provider;
use crate::validator::identity::name::SHAREPOINT;
use crate::validator::identity::pattern::AllowedUsers;
use crate::validator::identity::user::{User, UserClaim};
use crate::validator::rejection::{NoGroup, PathSource, PolicyViolation, Rejection};
use crate::validator::request::methods::is_echoed;
use crate::validator::request::parsed::ParsedRequest;
use crate::validator::request::path::RequestPath;
use crate::validator::text::sanitize;
use crate::validator::token::verify::VerifiedIdentity;

/// A path of the request, with the rules that it meets.
#[derive(Clone, Copy)]
pub(crate) struct MatchedPath<'a> {
    pub(crate) which: PathSource,
    pub(crate) path: &'a RequestPath,
    pub(crate) rules: RouteMatch<'a>,
}

/// The target, and `Destination` if there is one. Both must pass every check.
pub(crate) struct MatchedPaths<'a> {
    pub(crate) target: MatchedPath<'a>,
    pub(crate) destination: Option<MatchedPath<'a>>,
}

type CheckResult = Result<(), Rejection>;

impl<'a> MatchedPaths<'a> {
    pub(crate) fn each(&self) -> impl Iterator<Item = MatchedPath<'a>> + use<'a> {
        std::iter::once(self.target).chain(self.destination)
    }

    /// Refuses with the first route that `fault` objects to.
    fn every_route(&self, fault: impl Fn(&MatchedPath<'_>, &Route) -> Option<PolicyViolation>) -> CheckResult {
        for stop in self.each() {
            for route in stop.rules.routes() {
                if let Some(denial) = fault(&stop, route) {
                    let by = format!("route {}{}", route.name, stop.which.suffix());
                    return Err(Rejection::Denied { denial, by });
                }
            }
        }
        Ok(())
    }

    pub(crate) fn network(&self, client: Option<IpAddr>) -> CheckResult {
        self.every_route(|_, route| {
            (!route.lists.from.as_ref()?.contains(client)).then_some(PolicyViolation::Network(client))
        })
    }

    /// For a request that carries an identity.
    pub(crate) fn access(&self, site: &SiteRules) -> CheckResult {
        self.each().try_for_each(|stop| {
            let is_open = stop.rules.is_endpoint || site.principal != SHAREPOINT;
            let denial = match stop.rules.access {
                Access::Deny => PolicyViolation::Closed,
                Access::Endpoints | Access::Backend if !is_open => PolicyViolation::NotAnEndpoint,
                _ => return Ok(()),
            };
            Err(Rejection::Denied { denial, by: stop.rules.names() + stop.which.suffix() })
        })
    }

    pub(crate) fn batch(&self) -> CheckResult {
        self.every_route(|stop, route| (!route.lists.batch? && stop.path.is_batch()).then_some(PolicyViolation::Batch))
    }

    pub(crate) fn methods(&self, facts: &ParsedRequest<'_>) -> CheckResult {
        self.every_route(|_, route| {
            let allowed = route.lists.methods.as_ref()?;
            let is_listed = |method: &[u8]| allowed.iter().any(|own| own.as_bytes().eq_ignore_ascii_case(method));
            let refused = facts.methods().find(|method| !is_listed(method))?;
            Some(PolicyViolation::Method(sanitize(&String::from_utf8_lossy(refused))))
        })
    }

    pub(crate) fn app(&self, app: &str) -> CheckResult {
        self.every_route(|_, route| {
            (!route.lists.apps.as_ref()?.contains(app)).then(|| PolicyViolation::App(sanitize(app)))
        })
    }

    pub(crate) fn user(&self, user: Option<&User>) -> CheckResult {
        self.every_route(|_, route| {
            let allowed = route.lists.users.as_ref()?;
            user.map_or(Some(PolicyViolation::AppOnly("`users`")), |user| unlisted_name(allowed, user))
        })
    }

    pub(crate) fn scope(&self, scopes: Option<&str>) -> CheckResult {
        let scopes = scopes.unwrap_or_default();
        self.every_route(|_, route| {
            let allowed = route.lists.scopes.as_ref()?;
            (!scopes.split(' ').any(|scope| allowed.contains(scope))).then(|| PolicyViolation::Scope(sanitize(scopes)))
        })
    }

    pub(crate) fn group(&self, identity: &VerifiedIdentity) -> CheckResult {
        self.every_route(|_, route| {
            membership(route.lists.groups.as_ref()?, identity).err().map(PolicyViolation::Group)
        })
    }
}

/// One group is enough, in any letter case.
fn membership(allowed: &Ids, identity: &VerifiedIdentity) -> Result<(), NoGroup> {
    ensure(identity.user().is_some(), || NoGroup::AppOnly)?;
    match identity.groups() {
        Groups::Unknown => Err(NoGroup::Unknown { issuer: identity.actor().issuer().id.clone() }),
        Groups::TooMany => Err(NoGroup::TooMany),
        Groups::Listed(groups) => {
            let is_member = groups.iter().any(|group| allowed.contains(&*fold::strict(group)));
            ensure(is_member, || NoGroup::NotAMember { groups: shown(identity.groups()) })
        }
    }
}

/// A caller's groups, as hints and `explain` show them.
pub(crate) fn shown(groups: &Groups) -> String {
    match groups {
        Groups::Unknown => "unknown".into(),
        Groups::TooMany => "left out for their number".into(),
        Groups::Listed(groups) if groups.is_empty() => "none".into(),
        Groups::Listed(groups) => sanitize(&groups.join(", ")),
    }
}

/// The backend may read any of a user's names, so every one must pass.
fn unlisted_name(allowed: &AllowedUsers, user: &User) -> Option<PolicyViolation> {
    user.names().find(|name| !allowed.allows(name)).map(|name| PolicyViolation::User(sanitize(name)))
}

/// The limits on whom an issuer's apps, and this app, may speak for.
pub(crate) fn impersonation(identity: &VerifiedIdentity, app: Option<&AppRules>) -> CheckResult {
    let (actor, user) = (identity.actor(), identity.user());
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

fn unlisted_provider(allowed: &[String], user: &User) -> Option<PolicyViolation> {
    let (nii, idp) = (user.get(UserClaim::Nii), user.get(UserClaim::IdentityProvider));
    let passes = nii.map(Provider::from_nii).is_some_and(|provider| {
        allowed.iter().any(|own| provider.is(Provider::from_nii(own)))
            && idp.is_none_or(|idp| provider.agrees_with(idp))
    });
    (!passes).then(|| PolicyViolation::Provider { nii: nii.map(sanitize), idp: idp.map(sanitize) })
}

/// The credential that the backend gets with a verified request.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum BackendAuthorization {
    Nothing,
    CallersToken,
    MintedToken,
}

/// A minted token has the signer's rights, so only the listed apps may borrow them.
pub(crate) fn onward(site: &SiteRules, identity: &VerifiedIdentity) -> Result<BackendAuthorization, Rejection> {
    let (modes, app) = (&site.identity, identity.actor().app());
    let denied = |denial| Rejection::Denied { denial, by: format!("site {}", site.label) };
    match &modes.mint {
        Some(mint) if mint.apps.contains(app) => {
            let allowed = identity.user().is_some() || mint.app_only;
            ensure(allowed, || denied(PolicyViolation::AppOnly("`mint_app_only`")))
                .map(|()| BackendAuthorization::MintedToken)
        }
        _ if modes.token => Ok(BackendAuthorization::CallersToken),
        Some(_) => Err(denied(PolicyViolation::NoMint(sanitize(app)))),
        None => Ok(BackendAuthorization::Nothing),
    }
}

/// The answer to these methods is the request itself, which would hand a minted token to the caller.
pub(crate) fn no_echo(site: &SiteRules, facts: &ParsedRequest<'_>) -> CheckResult {
    ensure(!facts.methods().any(is_echoed), || Rejection::Denied {
        denial: PolicyViolation::Echo,
        by: format!("site {}", site.label),
    })
}
