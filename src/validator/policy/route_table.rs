//! A site's routes, compiled into trees for finding the longest prefix of a path.

use foldhash::HashMap;

use super::route::{Access, Route, RouteForwarding, RouteSpec};
use crate::validator::request::path::{NormalizedPath, PathError, RequestPath, segments};

/// The routes of one site.
#[derive(Default)]
pub(crate) struct Routes {
    routes: Vec<Route>,
    /// The routes by the primary reading of their paths.
    exact: Trees,
    /// The routes by the lenient reading of their paths.
    lenient: Trees,
    /// The two readings of some route's own path differ.
    has_lenient: bool,
}

impl Routes {
    /// Compiles routes, of which no two may have the same lenient reading.
    pub(crate) fn new(specs: Vec<RouteSpec>) -> Self {
        let mut specs: Vec<_> = specs.into_iter().enumerate().collect();
        // A prefix is shorter, so each route finds its parent complete.
        specs.sort_by_key(|(_, spec)| spec.path.primary.text().len());
        let mut table = Self::default();
        for (written_index, spec) in specs {
            let primary = &spec.path.primary;
            let lenient = spec.path.lenient();
            let index = table.routes.len();
            let tree = table.exact.tree_for(primary);
            let parent = tree.longest_prefix(primary.text()).and_then(|parent| table.routes.get(parent));
            let route = Route::inherit(written_index, &spec, parent);
            tree.insert(primary.text(), index);
            table.lenient.tree_for(lenient).insert(lenient.text(), index);
            table.has_lenient |= lenient != primary;
            table.routes.push(route);
        }
        table
    }

    pub(crate) fn all(&self) -> &[Route] {
        &self.routes
    }

    /// Finds the rules that a path meets. They must be the same for every reading of it.
    pub(crate) fn find(&self, path: &RequestPath) -> Result<RouteMatch<'_>, PathError> {
        let found = self.exact.look_up(&path.primary);
        let may_differ = self.has_lenient || path.has_lenient_reading();
        if (may_differ && self.lenient.look_up(path.lenient()) != found)
            || path.with_backslash.as_ref().is_some_and(|other| self.lenient.look_up(other) != found)
            || path.with_encoded_slash.as_ref().is_some_and(|other| self.exact.look_up(other) != found)
        {
            return Err(PathError::TwoRoutes);
        }
        let web = found.web.and_then(|index| self.routes.get(index));
        let service = found.service.and_then(|index| self.routes.get(index));
        let access_of = |route: &Route| if found.is_endpoint { route.endpoint_access } else { route.access };
        let access = match web.and_then(access_of) {
            Some(Access::Deny) => Access::Deny,
            web_access => service.and_then(access_of).or(web_access).unwrap_or(Access::Endpoints),
        };
        Ok(RouteMatch { routes: [web, service], access, is_endpoint: found.is_endpoint })
    }
}

/// The rules that one path meets.
#[derive(Clone, Copy)]
pub(crate) struct RouteMatch<'a> {
    routes: [Option<&'a Route>; 2],
    pub(crate) access: Access,
    pub(crate) is_endpoint: bool,
}

impl<'a> RouteMatch<'a> {
    /// The web's route and the service's. The constraints of both must pass.
    pub(crate) fn routes(&self) -> impl Iterator<Item = &'a Route> {
        self.routes.into_iter().flatten()
    }

    /// Whether a route allows WebSockets, and none forbids them.
    pub(crate) fn allows_websocket(&self) -> bool {
        self.routes().filter_map(|route| route.constraints.websocket).min() == Some(true)
    }

    /// Where the request goes. The service's route wins over the web's.
    pub(crate) fn forwarding(&self) -> RouteForwarding {
        self.routes().fold(RouteForwarding::default(), |web, route| route.constraints.forwarding.or(web))
    }

    /// The routes as a hint names them.
    pub(crate) fn names(&self) -> String {
        let names: Vec<_> = self.routes().map(|route| route.name.as_str()).collect();
        if names.is_empty() { "the default route".into() } else { format!("route {}", names.join(" with ")) }
    }
}

/// Routes from the top of the site, and routes that hold under every web.
#[derive(Default)]
struct Trees {
    webs: Tree,
    services: Tree,
}

/// The indexes of the routes that one reading of a path meets.
#[derive(PartialEq)]
struct RouteIndexes {
    web: Option<usize>,
    service: Option<usize>,
    is_endpoint: bool,
}

impl Trees {
    fn tree_for(&mut self, route_path: &NormalizedPath) -> &mut Tree {
        if route_path.starts_at_service() { &mut self.services } else { &mut self.webs }
    }

    fn look_up(&self, path: &NormalizedPath) -> RouteIndexes {
        RouteIndexes {
            web: self.webs.longest_prefix(path.text()),
            service: path.service().and_then(|service| self.services.longest_prefix(service)),
            is_endpoint: path.is_endpoint(),
        }
    }
}

/// The indexes of routes, by the segments of their paths.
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

    fn longest_prefix(&self, path: &str) -> Option<usize> {
        let mut tree = self;
        let mut longest = self.route;
        for segment in segments(path).skip(1) {
            let Some(child) = tree.children.get(segment) else { break };
            tree = child;
            longest = child.route.or(longest);
        }
        longest
    }
}
