//! A site's routes, compiled into trees with inheritance already applied.

use std::sync::Arc;

use foldhash::HashMap;

use super::rules::Ids;
use crate::validator::identity::pattern::AllowedUsers;
use crate::validator::request::client::Networks;
use crate::validator::request::path::{NormalizedPath, PathError, RequestPath, segments};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Access {
    Endpoints,
    Token,
    Public,
    Deny,
    Backend,
    Unchecked,
}

impl Access {
    pub(crate) const NAMES: [(&str, Self); 6] = [
        ("endpoints", Self::Endpoints),
        ("token", Self::Token),
        ("public", Self::Public),
        ("deny", Self::Deny),
        ("backend", Self::Backend),
        ("unchecked", Self::Unchecked),
    ];

    pub(crate) fn name(self) -> &'static str {
        Self::NAMES.iter().find(|(_, access)| *access == self).map_or("", |(name, _)| name)
    }
}

/// `None` means that the key is not set, which allows any.
#[derive(Clone, Default)]
pub(crate) struct RouteConstraints {
    pub(crate) from: Option<Arc<Networks>>,
    pub(crate) methods: Option<Arc<Vec<String>>>,
    pub(crate) apps: Option<Arc<Ids>>,
    pub(crate) users: Option<Arc<AllowedUsers>>,
    pub(crate) scopes: Option<Arc<Ids>>,
    /// Each with its case folded by `fold::narrow`.
    pub(crate) groups: Option<Arc<Ids>>,
    pub(crate) batch: Option<bool>,
}

/// A route as it was written.
pub(crate) struct RouteSpec {
    pub(crate) name: String,
    pub(crate) path: RequestPath,
    pub(crate) access: Option<Access>,
    pub(crate) lists: RouteConstraints,
}

/// A route with what it inherits.
pub(crate) struct Route {
    pub(crate) name: String,
    /// Its place among the site's routes as they were written.
    pub(crate) number: usize,
    pub(crate) under_every_web: bool,
    /// Its path is within one of the four endpoints.
    pub(crate) names_endpoint: bool,
    pub(crate) access: Option<Access>,
    /// Differs from `access` where "public" must leave the four endpoints closed.
    on_endpoints: Option<Access>,
    pub(crate) lists: RouteConstraints,
}

#[derive(Default)]
struct Tree {
    route: Option<usize>,
    children: HashMap<Box<str>, Tree>,
}

impl Tree {
    fn insert(&mut self, path: &str, route: usize) {
        let mut tree = self;
        for segment in segments(path).skip(1) {
            tree = tree.children.entry(segment.into()).or_default();
        }
        tree.route = Some(route);
    }

    fn longest(&self, path: &str) -> Option<usize> {
        let (mut tree, mut best) = (self, self.route);
        for segment in segments(path).skip(1) {
            let Some(child) = tree.children.get(segment) else { break };
            (tree, best) = (child, child.route.or(best));
        }
        best
    }
}

/// Routes from the top of the site, and routes that hold under every web.
#[derive(Default)]
struct Trees {
    webs: Tree,
    services: Tree,
}

impl Trees {
    fn tree_for(&mut self, reading: &NormalizedPath) -> &mut Tree {
        if is_service_route(reading) { &mut self.services } else { &mut self.webs }
    }

    fn pick(&self, reading: &NormalizedPath) -> (Option<usize>, Option<usize>, bool) {
        let service = reading.service().and_then(|service| self.services.longest(service));
        (self.webs.longest(reading.text()), service, reading.is_endpoint())
    }
}

fn is_service_route(reading: &NormalizedPath) -> bool {
    reading.service() == Some(reading.text())
}

#[derive(Default)]
pub(crate) struct Routes {
    routes: Vec<Route>,
    exact: Trees,
    loose: Trees,
    /// Some route's own path has a second reading.
    has_loose: bool,
}

/// The rules that one path meets.
#[derive(Clone, Copy)]
pub(crate) struct RouteMatch<'a> {
    routes: [Option<&'a Route>; 2],
    pub(crate) access: Access,
    pub(crate) is_endpoint: bool,
}

impl<'a> RouteMatch<'a> {
    /// The web's route and the service's. The lists of both must pass.
    pub(crate) fn routes(&self) -> impl Iterator<Item = &'a Route> {
        self.routes.into_iter().flatten()
    }

    pub(crate) fn names(&self) -> String {
        let names: Vec<_> = self.routes().map(|route| route.name.as_str()).collect();
        match names.is_empty() {
            true => "the default route".into(),
            false => format!("route {}", names.join(" with ")),
        }
    }
}

impl Routes {
    /// No two of the specs may have the same loose reading.
    pub(crate) fn new(specs: Vec<RouteSpec>) -> Self {
        let mut specs: Vec<_> = specs.into_iter().enumerate().collect();
        // A prefix is shorter, so each route finds its parent complete.
        specs.sort_by_key(|(_, spec)| spec.path.primary.text().len());
        let mut all = Self::default();
        for (number, spec) in specs {
            let (reading, loose, index) = (&spec.path.primary, spec.path.loose(), all.routes.len());
            let tree = all.exact.tree_for(reading);
            let parent = tree.longest(reading.text()).and_then(|at| all.routes.get(at));
            let route = inherit(number, &spec, parent);
            tree.insert(reading.text(), index);
            all.loose.tree_for(loose).insert(loose.text(), index);
            all.has_loose |= loose != reading;
            all.routes.push(route);
        }
        all
    }

    pub(crate) fn all(&self) -> &[Route] {
        &self.routes
    }

    pub(crate) fn find(&self, path: &RequestPath) -> Result<RouteMatch<'_>, PathError> {
        let picked = self.exact.pick(&path.primary);
        let may_differ = self.has_loose || !std::ptr::eq(path.loose(), &path.primary);
        if (may_differ && self.loose.pick(path.loose()) != picked)
            || path.with_encoded_slash.as_ref().is_some_and(|other| self.exact.pick(other) != picked)
        {
            return Err(PathError::TwoRoutes);
        }
        let (web, service, is_endpoint) = picked;
        let routes = [web, service].map(|index| self.routes.get(index?));
        let [web, service] = routes.map(|route| if is_endpoint { route?.on_endpoints } else { route?.access });
        let access = match web {
            Some(Access::Deny) => Access::Deny,
            _ => service.or(web).unwrap_or(Access::Endpoints),
        };
        Ok(RouteMatch { routes, access, is_endpoint })
    }
}

fn inherit(number: usize, spec: &RouteSpec, parent: Option<&Route>) -> Route {
    let reading = &spec.path.primary;
    let above = parent.and_then(|parent| parent.on_endpoints);
    let on_endpoints = match spec.access {
        Some(Access::Public) if !reading.is_endpoint() => match above {
            Some(Access::Deny) => above,
            // Left unset, the web's own access holds.
            _ if is_service_route(reading) => None,
            _ => Some(Access::Endpoints),
        },
        written => written.or(above),
    };
    let (own, from_parent) = (spec.lists.clone(), parent.map(|p| p.lists.clone()).unwrap_or_default());
    Route {
        name: spec.name.clone(),
        number,
        under_every_web: is_service_route(reading),
        names_endpoint: reading.is_endpoint(),
        access: spec.access.or(parent.and_then(|parent| parent.access)),
        on_endpoints,
        lists: RouteConstraints {
            from: own.from.or(from_parent.from),
            methods: own.methods.or(from_parent.methods),
            apps: own.apps.or(from_parent.apps),
            users: own.users.or(from_parent.users),
            scopes: own.scopes.or(from_parent.scopes),
            groups: own.groups.or(from_parent.groups),
            batch: own.batch.or(from_parent.batch),
        },
    }
}
