//! One route: what it lets through, and what it inherits from the route above it.

use std::sync::Arc;
use std::time::Duration;

use super::ids::Ids;
use crate::validator::identity::pattern::AllowedUsers;
use crate::validator::request::client::Networks;
use crate::validator::request::path::RequestPath;
use crate::validator::text::sanitize;

/// A route's `access`: what a request needs to reach its paths.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Access {
    /// A valid token, which on a SharePoint site opens only the four endpoints.
    Endpoints,
    /// A valid token.
    Token,
    /// Nothing. The backend gets no credential.
    Public,
    Deny,
    /// As `Endpoints` for a request with a token. Any other goes to the backend's own login.
    Backend,
    /// Nothing. The backend gets whatever credential came.
    Unchecked,
}

impl Access {
    /// Each with its name in the configuration.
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

/// A route's `batch`: what becomes of requests that carry their real target in the body or the query.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum BatchRule {
    Allow,
    /// Each part of a verified caller's `$batch` is authorized. All others are refused.
    Inspect,
    Refuse,
}

/// The first of a request's methods that a list of `methods` lacks.
pub(super) fn first_unlisted_method<'a>(
    allowed: &[String],
    mut methods: impl Iterator<Item = &'a [u8]>,
) -> Option<String> {
    let is_listed = |method: &[u8]| allowed.iter().any(|listed| listed.as_bytes().eq_ignore_ascii_case(method));
    methods.find(|method| !is_listed(method)).map(|method| sanitize(&String::from_utf8_lossy(method)))
}

/// A route's allow-lists, and the other keys that a longer route inherits. `None` means that the key is not set, which allows any.
#[derive(Clone, Default)]
pub(crate) struct RouteConstraints {
    pub(crate) from: Option<Arc<Networks>>,
    pub(crate) methods: Option<Arc<Vec<String>>>,
    pub(crate) apps: Option<Arc<Ids>>,
    pub(crate) users: Option<Arc<AllowedUsers>>,
    pub(crate) scopes: Option<Arc<Ids>>,
    /// Each with its case folded by `fold::strict`.
    pub(crate) groups: Option<Arc<Ids>>,
    pub(crate) batch: Option<BatchRule>,
    /// Unlike the others, it allows nothing while it is not set.
    pub(crate) websocket: Option<bool>,
    pub(crate) forwarding: RouteForwarding,
}

/// Where a route's requests go, if that differs from the rest of its site. No check reads it.
#[derive(Clone, Copy, Default)]
pub(crate) struct RouteForwarding {
    /// The place of its own backends among the site's pools for routes.
    pub(crate) pool: Option<usize>,
    /// Its own `backend_timeout`.
    pub(crate) timeout: Option<Duration>,
}

impl RouteForwarding {
    /// With the other's value for each key that is not set here.
    pub(super) fn or(self, other: Self) -> Self {
        Self { pool: self.pool.or(other.pool), timeout: self.timeout.or(other.timeout) }
    }
}

impl RouteConstraints {
    /// These constraints, with the parent's for each key that is not set here.
    fn or(self, parent: Self) -> Self {
        Self {
            from: self.from.or(parent.from),
            methods: self.methods.or(parent.methods),
            apps: self.apps.or(parent.apps),
            users: self.users.or(parent.users),
            scopes: self.scopes.or(parent.scopes),
            groups: self.groups.or(parent.groups),
            batch: self.batch.or(parent.batch),
            websocket: self.websocket.or(parent.websocket),
            forwarding: self.forwarding.or(parent.forwarding),
        }
    }
}

/// A route as it was written.
pub(crate) struct RouteSpec {
    pub(crate) name: String,
    pub(crate) path: RequestPath,
    pub(crate) access: Option<Access>,
    pub(crate) constraints: RouteConstraints,
}

/// A route with what it inherits.
pub(crate) struct Route {
    pub(crate) name: String,
    /// Its place among the site's routes as they were written.
    pub(crate) index: usize,
    /// Its path starts at a service root such as `/_api`, and so holds below any web's path.
    pub(crate) under_every_web: bool,
    /// Its path is within one of the four endpoints.
    pub(crate) names_endpoint: bool,
    pub(crate) access: Option<Access>,
    /// The access to the four endpoints. It differs from `access` where "public" must leave them closed.
    pub(super) endpoint_access: Option<Access>,
    pub(crate) constraints: RouteConstraints,
}

impl Route {
    /// Whether it lets any request through with no identity.
    pub(crate) fn admits_anonymous(&self) -> bool {
        let mut kinds = self.access.into_iter().chain(self.endpoint_access);
        kinds.any(|access| matches!(access, Access::Public | Access::Backend | Access::Unchecked))
    }

    /// Completes a written route from `parent`, the route with the longest prefix of its path.
    pub(super) fn inherit(index: usize, spec: &RouteSpec, parent: Option<&Route>) -> Self {
        let path = &spec.path.primary;
        let inherited = parent.and_then(|parent| parent.endpoint_access);
        let endpoint_access = match spec.access {
            Some(Access::Public) if !path.is_endpoint() => match inherited {
                Some(Access::Deny) => inherited,
                // Left unset, the web's own access holds.
                _ if path.starts_at_service() => None,
                _ => Some(Access::Endpoints),
            },
            written => written.or(inherited),
        };
        let parent_constraints = parent.map_or_else(RouteConstraints::default, |parent| parent.constraints.clone());
        Self {
            name: spec.name.clone(),
            index,
            under_every_web: path.starts_at_service(),
            names_endpoint: path.is_endpoint(),
            access: spec.access.or(parent.and_then(|parent| parent.access)),
            endpoint_access,
            constraints: spec.constraints.clone().or(parent_constraints),
        }
    }
}
