//! The allow-lists. Each function is one named check of `Gate::decide`.

use std::net::IpAddr;

use super::route::{Access, Match, Route};
use super::rules::{App, Ids, Site};
use crate::validator::check_log::ensure;
use crate::validator::identity::fold;
use crate::validator::identity::groups::Groups;
use crate::validator::identity::login::Provider;
use crate::validator::identity::name::SHAREPOINT;
use crate::validator::identity::pattern::AllowedUsers;
use crate::validator::identity::user::{User, UserClaim};
use crate::validator::rejection::{Denial, NoGroup, Rejection, Which};
use crate::validator::request::methods::is_echoed;
use crate::validator::request::parsed::RequestFacts;
use crate::validator::request::path::Path;
use crate::validator::text::clip;
use crate::validator::token::verify::VerifiedIdentity;

/// A path of the request, with the rules that it meets.
#[derive(Clone, Copy)]
pub struct Stop<'a> {
    pub which: Which,
    pub path: &'a Path,
    pub rules: Match<'a>,
}

/// The target, and `Destination` if there is one. Both must pass every check.
pub struct Stops<'a> {
    pub target: Stop<'a>,
    pub destination: Option<Stop<'a>>,
}

type Outcome = Result<(), Rejection>;

impl<'a> Stops<'a> {
    pub fn each(&self) -> impl Iterator<Item = Stop<'a>> + use<'a> {
        std::iter::once(self.target).chain(self.destination)
    }

    /// Refuses with the first route that `fault` objects to.
    fn every_route(&self, fault: impl Fn(&Stop<'_>, &Route) -> Option<Denial>) -> Outcome {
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

    pub fn network(&self, client: Option<IpAddr>) -> Outcome {
        self.every_route(|_, route| (!route.lists.from.as_ref()?.contains(client)).then_some(Denial::Network(client)))
    }

    /// For a request that carries an identity.
    pub fn access(&self, site: &Site) -> Outcome {
        self.each().try_for_each(|stop| {
            let is_open = stop.rules.is_endpoint || site.principal != SHAREPOINT;
            let denial = match stop.rules.access {
                Access::Deny => Denial::Closed,
                Access::Endpoints | Access::Backend if !is_open => Denial::NotAnEndpoint,
                _ => return Ok(()),
            };
            Err(Rejection::Denied { denial, by: stop.rules.names() + stop.which.suffix() })
        })
    }

    pub fn batch(&self) -> Outcome {
        self.every_route(|stop, route| (!route.lists.batch? && stop.path.is_batch()).then_some(Denial::Batch))
    }

    pub fn methods(&self, facts: &RequestFacts<'_>) -> Outcome {
        self.every_route(|_, route| {
            let allowed = route.lists.methods.as_ref()?;
            let is_listed = |method: &[u8]| allowed.iter().any(|own| own.as_bytes().eq_ignore_ascii_case(method));
            let refused = facts.methods().find(|method| !is_listed(method))?;
            Some(Denial::Method(clip(&String::from_utf8_lossy(refused))))
        })
    }

    pub fn app(&self, app: &str) -> Outcome {
        self.every_route(|_, route| (!route.lists.apps.as_ref()?.contains(app)).then(|| Denial::App(clip(app))))
    }

    pub fn user(&self, user: Option<&User>) -> Outcome {
        self.every_route(|_, route| {
            let allowed = route.lists.users.as_ref()?;
            user.map_or(Some(Denial::AppOnly("`users`")), |user| unlisted_name(allowed, user))
        })
    }

    pub fn scope(&self, scopes: Option<&str>) -> Outcome {
        let scopes = scopes.unwrap_or_default();
        self.every_route(|_, route| {
            let allowed = route.lists.scopes.as_ref()?;
            (!scopes.split(' ').any(|scope| allowed.contains(scope))).then(|| Denial::Scope(clip(scopes)))
        })
    }

    pub fn group(&self, identity: &VerifiedIdentity) -> Outcome {
        self.every_route(|_, route| membership(route.lists.groups.as_ref()?, identity).err().map(Denial::Group))
    }
}

/// One group is enough, in any letter case.
fn membership(allowed: &Ids, identity: &VerifiedIdentity) -> Result<(), NoGroup> {
    ensure(identity.user().is_some(), || NoGroup::AppOnly)?;
    match identity.groups() {
        Groups::Unknown => Err(NoGroup::Unknown { issuer: identity.actor().issuer().id.clone() }),
        Groups::TooMany => Err(NoGroup::TooMany),
        Groups::Listed(groups) => {
            let is_member = groups.iter().any(|group| allowed.contains(&*fold::narrow(group)));
            ensure(is_member, || NoGroup::NotAMember { groups: shown(identity.groups()) })
        }
    }
}

/// A caller's groups, as hints and `explain` show them.
pub fn shown(groups: &Groups) -> String {
    match groups {
        Groups::Unknown => "unknown".into(),
        Groups::TooMany => "left out for their number".into(),
        Groups::Listed(groups) if groups.is_empty() => "none".into(),
        Groups::Listed(groups) => clip(&groups.join(", ")),
    }
}

/// The backend may read any of a user's names, so every one must pass.
fn unlisted_name(allowed: &AllowedUsers, user: &User) -> Option<Denial> {
    user.names().find(|name| !allowed.allows(name)).map(|name| Denial::User(clip(name)))
}

/// The limits on whom an issuer's apps, and this app, may speak for.
pub fn impersonation(identity: &VerifiedIdentity, app: Option<&App>) -> Outcome {
    let (actor, user) = (identity.actor(), identity.user());
    if let Some((allowed, user)) = actor.issuer().users.as_ref().zip(user)
        && let Some(denial) = unlisted_name(allowed, user)
    {
        return Err(Rejection::Denied { denial, by: format!("issuer {}", actor.issuer().id) });
    }
    let denial = app.and_then(|app| match user {
        None => (!app.app_only).then_some(Denial::AppOnly("`app_only`")),
        Some(user) => (app.users.as_ref().and_then(|allowed| unlisted_name(allowed, user)))
            .or_else(|| unlisted_provider(app.providers.as_ref()?, user)),
    });
    denial.map_or(Ok(()), |denial| Err(Rejection::Denied { denial, by: format!("app {}", actor.app()) }))
}

fn unlisted_provider(allowed: &[String], user: &User) -> Option<Denial> {
    let (nii, idp) = (user.get(UserClaim::Nii), user.get(UserClaim::IdentityProvider));
    let passes = nii.map(Provider::from_nii).is_some_and(|provider| {
        allowed.iter().any(|own| provider.is(Provider::from_nii(own)))
            && idp.is_none_or(|idp| provider.agrees_with(idp))
    });
    (!passes).then(|| Denial::Provider { nii: nii.map(clip), idp: idp.map(clip) })
}

/// The credential that the backend gets with a verified request.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Onward {
    Nothing,
    CallersToken,
    MintedToken,
}

/// A minted token has the signer's rights, so only the listed apps may borrow them.
pub fn onward(site: &Site, identity: &VerifiedIdentity) -> Result<Onward, Rejection> {
    let (modes, app) = (&site.identity, identity.actor().app());
    let denied = |denial| Rejection::Denied { denial, by: format!("site {}", site.label) };
    match &modes.mint {
        Some(mint) if mint.apps.contains(app) => {
            let allowed = identity.user().is_some() || mint.app_only;
            ensure(allowed, || denied(Denial::AppOnly("`mint_app_only`"))).map(|()| Onward::MintedToken)
        }
        _ if modes.token => Ok(Onward::CallersToken),
        Some(_) => Err(denied(Denial::NoMint(clip(app)))),
        None => Ok(Onward::Nothing),
    }
}

/// The answer to these methods is the request itself, which would hand a minted token to the caller.
pub fn no_echo(site: &Site, facts: &RequestFacts<'_>) -> Outcome {
    ensure(!facts.methods().any(is_echoed), || Rejection::Denied {
        denial: Denial::Echo,
        by: format!("site {}", site.label),
    })
}
