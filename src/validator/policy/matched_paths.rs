//! The routes that a request meets, and the checks of their allow-lists.

use std::net::IpAddr;

use super::caller::{Caller, missing_group};
use super::route::{Access, BatchRule, Route, first_unlisted_method};
use super::route_table::{RouteMatch, Routes};
use super::rules::SiteRules;
use crate::validator::check_log::ensure;
use crate::validator::host::HostMatch;
use crate::validator::identity::name::SHAREPOINT;
use crate::validator::rejection::{Ambiguity, PathSource, PolicyViolation, Rejection};
use crate::validator::request::parsed::{Destination, ParsedRequest};
use crate::validator::request::path::RequestPath;
use crate::validator::text::sanitize;

/// A path of the request, with the rules that it meets.
#[derive(Clone, Copy)]
pub(crate) struct MatchedPath<'a> {
    pub(crate) source: PathSource,
    pub(crate) path: &'a RequestPath,
    pub(crate) rules: RouteMatch<'a>,
}

impl<'a> MatchedPath<'a> {
    fn find(source: PathSource, path: &'a RequestPath, routes: &'a Routes) -> Result<Self, Ambiguity> {
        let rules = routes.find(path).map_err(|error| Ambiguity::Path(source, error))?;
        Ok(Self { source, path, rules })
    }

    /// A rejection in the name of the routes that this path meets.
    pub(crate) fn denied(&self, denial: PolicyViolation) -> Rejection {
        Rejection::Denied { denial, by: self.rules.names() + self.source.suffix() }
    }
}

/// The target, and `Destination` if there is one. Both must pass every check.
pub(crate) struct MatchedPaths<'a> {
    pub(crate) target: MatchedPath<'a>,
    pub(crate) destination: Option<MatchedPath<'a>>,
}

impl<'a> MatchedPaths<'a> {
    /// Looks up a request's paths among the routes of the site that `host` matched.
    pub(crate) fn find(
        request: &'a ParsedRequest<'_>,
        routes: &'a Routes,
        host: &HostMatch<'_>,
    ) -> Result<Self, Ambiguity> {
        let target = MatchedPath::find(PathSource::Target, &request.path, routes)?;
        let Some(Destination { host: named_host, path }) = &request.destination else {
            return Ok(Self { target, destination: None });
        };
        ensure(named_host.as_ref().is_none_or(|named| host.is(named)), || Ambiguity::ForeignDestination)?;
        Ok(Self { target, destination: Some(MatchedPath::find(PathSource::Destination, path, routes)?) })
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = MatchedPath<'a>> + use<'a> {
        std::iter::once(self.target).chain(self.destination)
    }

    /// Checks the client's address against `from`.
    pub(crate) fn check_network(&self, client: Option<IpAddr>) -> Result<(), Rejection> {
        self.check_routes(|_, route| {
            let allowed = route.constraints.from.as_ref()?;
            (!allowed.contains(client)).then_some(PolicyViolation::Network(client))
        })
    }

    /// Checks that `access` opens each path to a request that has an identity.
    pub(crate) fn check_access(&self, site: &SiteRules) -> Result<(), Rejection> {
        self.iter().try_for_each(|matched| {
            let is_open = matched.rules.is_endpoint || site.principal != SHAREPOINT;
            match matched.rules.access {
                Access::Deny => Err(matched.denied(PolicyViolation::Closed)),
                Access::Endpoints | Access::Backend if !is_open => Err(matched.denied(PolicyViolation::NotAnEndpoint)),
                _ => Ok(()),
            }
        })
    }

    /// Whether the target is a `$batch` that a route wants read.
    pub(crate) fn inspects_batch(&self) -> bool {
        let mut rules = self.target.rules.routes().map(|route| route.constraints.batch);
        rules.any(|rule| rule == Some(BatchRule::Inspect)) && self.target.path.is_batch()
    }

    /// Refuses what hides its target, where a route's `batch` says so. Only a verified caller's batch is inspected.
    pub(crate) fn check_batch(&self, caller: Option<&Caller<'_>>) -> Result<(), Rejection> {
        self.check_routes(|MatchedPath { path, source, .. }, route| match route.constraints.batch? {
            BatchRule::Allow => None,
            BatchRule::Refuse => (path.is_batch() || path.is_csom()).then_some(PolicyViolation::Batch),
            BatchRule::Inspect => {
                let is_inspectable = caller.is_some() && *source == PathSource::Target;
                (path.is_csom() || (path.is_batch() && !is_inspectable)).then_some(PolicyViolation::NotInspectable)
            }
        })
    }

    /// Checks the method and each override against `methods`. The `POST` of an inspected batch need not be listed.
    pub(crate) fn check_methods(&self, request: &ParsedRequest<'_>) -> Result<(), Rejection> {
        self.check_routes(|_, route| {
            let allowed = route.constraints.methods.as_ref()?;
            let unlisted = if self.inspects_batch() {
                first_unlisted_method(allowed, request.methods_beside_batch())
            } else {
                first_unlisted_method(allowed, request.methods())
            };
            unlisted.map(PolicyViolation::Method)
        })
    }

    /// Checks the app against `apps`.
    pub(crate) fn check_app(&self, app: &str) -> Result<(), Rejection> {
        self.check_routes(|_, route| {
            let allowed = route.constraints.apps.as_ref()?;
            (!allowed.contains(app)).then(|| PolicyViolation::App(sanitize(app)))
        })
    }

    /// Checks the user against `users`, which no app-only call passes.
    pub(crate) fn check_user(&self, caller: &Caller<'_>) -> Result<(), Rejection> {
        self.check_routes(|_, route| {
            let allowed = route.constraints.users.as_ref()?;
            if caller.user.is_some() {
                caller.unlisted_name(allowed)
            } else {
                Some(PolicyViolation::AppOnly("`users`"))
            }
        })
    }

    /// Checks that one of the token's scopes, which spaces separate, is in `scopes`.
    pub(crate) fn check_scopes(&self, scopes: Option<&str>) -> Result<(), Rejection> {
        let scopes = scopes.unwrap_or("");
        self.check_routes(|_, route| {
            let allowed = route.constraints.scopes.as_ref()?;
            (!scopes.split(' ').any(|scope| allowed.contains(scope))).then(|| PolicyViolation::Scope(sanitize(scopes)))
        })
    }

    /// Checks that one of the user's groups is in `groups`.
    pub(crate) fn check_groups(&self, caller: &Caller<'_>) -> Result<(), Rejection> {
        self.check_routes(|_, route| {
            missing_group(route.constraints.groups.as_ref()?, caller).map(PolicyViolation::Group)
        })
    }

    /// Refuses in the name of the first route for which `violation` finds something.
    fn check_routes(
        &self,
        violation: impl Fn(&MatchedPath<'_>, &Route) -> Option<PolicyViolation>,
    ) -> Result<(), Rejection> {
        for matched in self.iter() {
            for route in matched.rules.routes() {
                if let Some(denial) = violation(&matched, route) {
                    let by = format!("route {}{}", route.name, matched.source.suffix());
                    return Err(Rejection::Denied { denial, by });
                }
            }
        }
        Ok(())
    }
}
