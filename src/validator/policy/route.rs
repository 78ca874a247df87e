//! A site's routes, compiled into trees with inheritance already applied.

use std::sync::Arc;

use foldhash::HashMap;

use super::rules::Ids;
use crate::validator::identity::pattern::AllowedUsers;
use crate::validator::request::client::Networks;
use crate::validator::request::path::{Path, PathFault, Reading, segments};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Access {
    Endpoints,
    Token,
    Public,
    Deny,
    Backend,
    Unchecked,
}

impl Access {
    pub const NAMES: [(&str, Self); 6] = [
        ("endpoints", Self::Endpoints),
        ("token", Self::Token),
        ("public", Self::Public),
        ("deny", Self::Deny),
        ("backend", Self::Backend),
        ("unchecked", Self::Unchecked),
    ];

    pub fn name(self) -> &'static str {
        Self::NAMES.iter().find(|(_, access)| *access == self).map_or("", |(name, _)| name)
    }
}

/// `None` means that the key is not set, which allows any.
#[derive(Clone, Default)]
pub struct Lists {
    pub from: Option<Arc<Networks>>,
    pub methods: Option<Arc<Vec<String>>>,
    pub apps: Option<Arc<Ids>>,
    pub users: Option<Arc<AllowedUsers>>,
    pub scopes: Option<Arc<Ids>>,
    /// Each with its case folded by `fold::narrow`.
    pub groups: Option<Arc<Ids>>,
    pub batch: Option<bool>,
}

/// A route as it was written.
pub struct RouteSpec {
    pub name: String,
    pub path: Path,
    pub access: Option<Access>,
    pub lists: Lists,
}

/// A route with what it inherits.
pub struct Route {
    pub name: String,
    /// Its place among the site's routes as they were written.
    pub number: usize,
    pub under_every_web: bool,
    /// Its path is within one of the four endpoints.
    pub names_endpoint: bool,
    pub access: Option<Access>,
    /// Differs from `access` where "public" must leave the four endpoints closed.
    on_endpoints: Option<Access>,
    pub lists: Lists,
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
    fn tree_for(&mut self, reading: &Reading) -> &mut Tree {
        if is_service_route(reading) { &mut self.services } else { &mut self.webs }
    }

    fn pick(&self, reading: &Reading) -> (Option<usize>, Option<usize>, bool) {
        let service = reading.service().and_then(|service| self.services.longest(service));
        (self.webs.longest(reading.text()), service, reading.is_endpoint())
    }
}

fn is_service_route(reading: &Reading) -> bool {
    reading.service() == Some(reading.text())
}

#[derive(Default)]
pub struct Routes {
    routes: Vec<Route>,
    exact: Trees,
    loose: Trees,
    /// Some route's own path has a second reading.
    has_loose: bool,
}

/// The rules that one path meets.
#[derive(Clone, Copy)]
pub struct Match<'a> {
    routes: [Option<&'a Route>; 2],
    pub access: Access,
    pub is_endpoint: bool,
}

impl<'a> Match<'a> {
    /// The web's route and the service's. The lists of both must pass.
    pub fn routes(&self) -> impl Iterator<Item = &'a Route> {
        self.routes.into_iter().flatten()
    }

    pub fn names(&self) -> String {
        let names: Vec<_> = self.routes().map(|route| route.name.as_str()).collect();
        match names.is_empty() {
            true => "the default route".into(),
            false => format!("route {}", names.join(" with ")),
        }
    }
}

impl Routes {
    /// No two of the specs may have the same loose reading.
    pub fn new(specs: Vec<RouteSpec>) -> Self {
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

    pub fn all(&self) -> &[Route] {
        &self.routes
    }

    pub fn find(&self, path: &Path) -> Result<Match<'_>, PathFault> {
        let picked = self.exact.pick(&path.primary);
        let may_differ = self.has_loose || !std::ptr::eq(path.loose(), &path.primary);
        if (may_differ && self.loose.pick(path.loose()) != picked)
            || path.unsplit.as_ref().is_some_and(|other| self.exact.pick(other) != picked)
        {
            return Err(PathFault::TwoRoutes);
        }
        let (web, service, is_endpoint) = picked;
        let routes = [web, service].map(|index| self.routes.get(index?));
        let [web, service] = routes.map(|route| if is_endpoint { route?.on_endpoints } else { route?.access });
        let access = match web {
            Some(Access::Deny) => Access::Deny,
            _ => service.or(web).unwrap_or(Access::Endpoints),
        };
        Ok(Match { routes, access, is_endpoint })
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
        lists: Lists {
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
