//! Reads `[[site.route]]`.

use std::sync::Arc;

use foldhash::HashMap;

use super::context::SiteContext;
use crate::config::lists::{allowed_users, groups};
use crate::config::quantity;
use crate::config::schema::Schema;
use crate::config::table::{Located, Table, values};
use crate::config::value::{self, InvalidValue, NetworkEntry};
use crate::net::address::Address;
use crate::validator::policy::route::{Access, BatchRule, RouteConstraints, RouteForwarding, RouteSpec};
use crate::validator::policy::route_table::Routes;
use crate::validator::request::path::RequestPath;

pub(crate) const SCHEMA: Schema = Schema {
    heading: "[[site.route]]",
    keys: &[
        "path",
        "access",
        "from",
        "methods",
        "apps",
        "users",
        "scopes",
        "groups",
        "batch",
        "websocket",
        "backend",
        "timeout",
    ],
};

/// A route's own `backend`.
pub(super) struct RouteAddresses {
    pub(super) name: String,
    pub(super) addresses: Vec<Located<Address>>,
}

/// Reads the routes of one site, and the backends of those that have their own.
pub(super) fn read(site: &Table<'_>, context: &SiteContext<'_>) -> (Routes, Vec<RouteAddresses>) {
    let mut pools = Vec::new();
    let mut specs = Vec::new();
    let mut tables = Vec::new();
    let mut by_path = HashMap::default();
    for table in site.tables("route", &SCHEMA) {
        let addresses = table.at_least_one("backend", |raw| value::address(context.files, raw));
        let Some(spec) = spec(&table, context, addresses.as_ref().map(|_| pools.len())) else { continue };
        pools.extend(addresses.map(|addresses| RouteAddresses { name: spec.name.clone(), addresses }));
        if context.has_forward_auth && !site.has_key_or_typo("backend") {
            table.forbid(&["websocket", "backend", "timeout"], "on a site without `backend`");
        }
        if context.has_forward_auth && matches!(spec.access, Some(Access::Backend | Access::Unchecked)) {
            let cause = "access \"backend\" and \"unchecked\" cannot stand beside [forward_auth]: the proxy in front would share signed-in connections";
            table.error("access", cause, "let that proxy route these paths itself");
        }
        let path = spec.path.lenient().text().to_string();
        if let Some((other, offset)) = by_path.insert(path, (spec.name.clone(), table.start)) {
            let cause =
                format!("route {} is the same path as route {other} on line {}", spec.name, site.report.line(offset));
            let remedy = "merge the two; case, escapes and slashes do not count, and _api is _vti_bin/client.svc";
            table.error("path", cause, remedy);
            continue;
        }
        specs.push(spec);
        tables.push(table);
    }
    let routes = Routes::new(specs);
    check_inherited(&routes, &tables);
    (routes, pools)
}

/// `pool` is the place of the route's own backends, if it has any.
fn spec(table: &Table<'_>, context: &SiteContext<'_>, pool: Option<usize>) -> Option<RouteSpec> {
    table.require("path", "\"/sites/hr\"");
    let access = table.value("access", |raw| value::choice(&Access::NAMES, raw));
    let constraints = RouteConstraints {
        from: table.many("from", client_network).map(values).map(Arc::new),
        methods: table.many("methods", method).map(values).map(Arc::new),
        apps: context.app_ids.list(table, "apps").map(Arc::new),
        users: allowed_users(table).map(Arc::new),
        scopes: table.many("scopes", scope).map(values).map(Arc::new),
        groups: groups(table).map(Arc::new),
        batch: batch(table),
        websocket: table.flag("websocket"),
        forwarding: RouteForwarding { pool, timeout: table.value("timeout", quantity::timeout) },
    };
    let (name, path) = table.value("path", path)?;
    Some(RouteSpec { name, path, access, constraints })
}

/// Reads `batch`, which is a flag or a word.
fn batch(table: &Table<'_>) -> Option<BatchRule> {
    if !table.is_text("batch") {
        return table.flag("batch").map(|is_allowed| if is_allowed { BatchRule::Allow } else { BatchRule::Refuse });
    }
    table.value("batch", |raw| {
        let remedy = "write \"inspect\", or true or false without quotes";
        value::choice(&[("inspect", BatchRule::Inspect)], raw).map_err(|error| InvalidValue::new(error.cause, remedy))
    })
}

fn client_network(raw: &str) -> Result<NetworkEntry, InvalidValue> {
    let network = value::network(raw)?;
    if network == NetworkEntry::Unix {
        let remedy = "list \"unix\" in `trusted_proxies`, and the clients' networks here";
        return Err(InvalidValue::new("is no network", remedy));
    }
    Ok(network)
}

/// Reads a route's path, and returns it as it is written and as it is matched.
pub(crate) fn path(raw: &str) -> Result<(String, RequestPath), InvalidValue> {
    let raw = raw.trim();
    if raw.contains(['*', '?']) {
        return Err(InvalidValue::new(
            "has a wildcard or a query, and would match nothing",
            "write a prefix of whole segments, such as \"/sites/hr\"",
        ));
    }
    let remedy = "write a plain path from the top of the site, such as \"/sites/hr\"";
    let path = RequestPath::parse(raw.as_bytes()).map_err(|error| InvalidValue::new(error.to_string(), remedy))?;
    if !path.can_be_route() {
        return Err(InvalidValue::new(
            "has `;`, `:`, a backslash or an escape that servers read in several ways",
            "end the path before that segment",
        ));
    }
    Ok((raw.into(), path))
}

pub(crate) fn method(raw: &str) -> Result<String, InvalidValue> {
    let method = raw.trim().to_ascii_uppercase();
    if method.is_empty() || !method.bytes().all(|byte| byte.is_ascii_alphabetic() || b"-_".contains(&byte)) {
        let remedy = "list each by itself, such as [\"GET\", \"HEAD\"]; to allow any, leave the key out";
        return Err(InvalidValue::new("is no method", remedy));
    }
    Ok(method)
}

fn scope(raw: &str) -> Result<Box<str>, InvalidValue> {
    let scope = value::word(raw)?;
    if scope.contains([' ', '*']) {
        let remedy = "list each by itself and in full, such as [\"Sites.Read.All\"]";
        return Err(InvalidValue::new("can match no scope", remedy));
    }
    Ok(scope.into())
}

/// Reports the problems that show only once each route has what it inherits.
fn check_inherited(routes: &Routes, tables: &[Table<'_>]) {
    let limited = || routes.all().iter().filter(|route| limits_identity(&route.constraints));
    let limited_web = limited().find(|route| !route.under_every_web && route.access != Some(Access::Deny));
    // A service's own access would replace the web's.
    let services = || limited().filter(|route| route.under_every_web && route.access.is_none());
    let limited_service = services().next();
    let limited_pages = services().find(|route| !route.names_endpoint);
    for route in routes.all() {
        let Some(table) = tables.get(route.index) else { continue };
        if route.access == Some(Access::Unchecked) && route.constraints.from.is_none() && table.has("access") {
            table.error(
                "access",
                format!("route {} is \"unchecked\" and has no `from`", route.name),
                "list the networks that may use it, such as from = [\"10.1.2.0/24\"]",
            );
        }
        let Some(access @ (Access::Public | Access::Backend | Access::Unchecked)) = route.access else { continue };
        let limiting = if limits_identity(&route.constraints) {
            Some(route)
        } else if !table.has("access") {
            None
        } else if route.under_every_web {
            // A service's route overlaps that of every web.
            limited_web
        } else if access == Access::Public && !route.names_endpoint {
            limited_pages
        } else {
            limited_service
        };
        if let Some(limiting) = limiting {
            let cause = format!(
                "the `apps`, `users`, `scopes` or `groups` of route {} do not apply to requests that route {} lets pass with no identity (access \"{}\")",
                limiting.name,
                route.name,
                access.name()
            );
            table.warn("access", cause, "if they must hold for everyone, use access \"token\" or \"endpoints\"");
        }
    }
}

fn limits_identity(constraints: &RouteConstraints) -> bool {
    constraints.apps.is_some()
        || constraints.users.is_some()
        || constraints.scopes.is_some()
        || constraints.groups.is_some()
}
