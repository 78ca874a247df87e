//! `[[site.route]]`.

use std::sync::Arc;

use foldhash::HashMap;

use crate::config::lists::{allowed_users, ids};
use crate::config::schema::Schema;
use crate::config::table::{Table, values};
use crate::config::value::{self, InvalidValue};
use crate::validator::identity::fold;
use crate::validator::policy::route::{Access, RouteConstraints, RouteSpec};
use crate::validator::policy::route_table::Routes;
use crate::validator::request::path::RequestPath;

pub(crate) const SCHEMA: Schema = Schema {
    heading: "[[site.route]]",
    keys: &["path", "access", "from", "methods", "apps", "users", "scopes", "groups", "batch"],
};

pub(crate) fn read(site: &Table<'_>, beside_forward_auth: bool) -> Routes {
    let (mut specs, mut tables, mut places) = (Vec::new(), Vec::new(), HashMap::default());
    for table in site.tables("route", &SCHEMA) {
        let Some(spec) = spec(&table) else { continue };
        if beside_forward_auth && matches!(spec.access, Some(Access::Backend | Access::Unchecked)) {
            let cause = "access \"backend\" and \"unchecked\" cannot stand beside [forward_auth]: the proxy in front would share signed-in connections";
            table.error("access", cause, "let that proxy route these paths itself");
        }
        if let Some((name, at)) =
            places.insert(spec.path.lenient().text().to_string(), (spec.name.clone(), table.start))
        {
            let cause =
                format!("route {} is the same path as route {name} on line {}", spec.name, site.report.line(at));
            table.error(
                "path",
                cause,
                "merge the two; case, escapes and slashes do not count, and _api is _vti_bin/client.svc",
            );
            continue;
        }
        specs.push(spec);
        tables.push(table);
    }
    let routes = Routes::new(specs);
    check_inherited(&routes, &tables);
    routes
}

fn spec(table: &Table<'_>) -> Option<RouteSpec> {
    table.require("path", "\"/sites/hr\"");
    let access = table.value("access", |raw| value::choice(&Access::NAMES, raw));
    let network = |raw: &str| match value::network(raw)? {
        None => Err(InvalidValue::new(
            "is no network",
            "list \"unix\" in `trusted_proxies`, and the clients' networks here",
        )),
        network => Ok(network),
    };
    let constraints = RouteConstraints {
        from: table.many("from", network).map(values).map(Arc::new),
        methods: table.many("methods", method).map(values).map(Arc::new),
        apps: ids(table, "apps").map(Arc::new),
        users: allowed_users(table).map(Arc::new),
        scopes: table.many("scopes", scope).map(values).map(Arc::new),
        groups: table.many("groups", group).map(values).map(Arc::new),
        batch: table.flag("batch"),
    };
    let (name, path) = table.value("path", path)?;
    Some(RouteSpec { name, path, access, constraints })
}

fn path(raw: &str) -> Result<(String, RequestPath), InvalidValue> {
    let raw = raw.trim();
    if raw.contains(['*', '?']) {
        return Err(InvalidValue::new(
            "has a wildcard or a query, and would match nothing",
            "write a prefix of whole segments, such as \"/sites/hr\"",
        ));
    }
    let remedy = "write a plain path from the top of the site, such as \"/sites/hr\"";
    let path = RequestPath::parse(raw.as_bytes()).map_err(|fault| InvalidValue::new(fault.to_string(), remedy))?;
    match !path.can_be_route() {
        true => Err(InvalidValue::new(
            "has `;`, `:`, a backslash or an escape that servers read in several ways",
            "end the path before that segment",
        )),
        false => Ok((raw.into(), path)),
    }
}

fn method(raw: &str) -> Result<String, InvalidValue> {
    let method = raw.trim().to_ascii_uppercase();
    match !method.is_empty() && method.bytes().all(|byte| byte.is_ascii_alphabetic() || b"-_".contains(&byte)) {
        true => Ok(method),
        false => Err(InvalidValue::new(
            "is no method",
            "list each by itself, such as [\"GET\", \"HEAD\"]; to allow any, leave the key out",
        )),
    }
}

fn scope(raw: &str) -> Result<Box<str>, InvalidValue> {
    let scope = value::word(raw)?;
    match scope.contains([' ', '*']) {
        true => Err(InvalidValue::new(
            "can match no scope",
            "list each by itself and in full, such as [\"Sites.Read.All\"]",
        )),
        false => Ok(scope.into()),
    }
}

fn group(raw: &str) -> Result<Box<str>, InvalidValue> {
    let group = value::word(raw)?;
    if group.contains('*') {
        return Err(InvalidValue::new(
            "has a wildcard, and groups are matched whole",
            "list each as tokens spell it, such as [\"HR\", \"Payroll\"]; to allow any, leave the key out",
        ));
    }
    Ok(fold::strict(&group).into())
}

/// What can be seen only once each route has what it inherits.
fn check_inherited(routes: &Routes, tables: &[Table<'_>]) {
    let has_no_identity = |access| matches!(access, Some(Access::Public | Access::Backend | Access::Unchecked));
    let limits_identity = |lists: &RouteConstraints| {
        lists.apps.is_some() || lists.users.is_some() || lists.scopes.is_some() || lists.groups.is_some()
    };
    let limited = || routes.all().iter().filter(|route| limits_identity(&route.constraints));
    let limited_web = limited().find(|route| !route.under_every_web && route.access != Some(Access::Deny));
    // A service's own access would replace the web's.
    let services = || limited().filter(|route| route.under_every_web && route.access.is_none());
    let (limited_service, limited_pages) = (services().next(), services().find(|route| !route.names_endpoint));
    for route in routes.all() {
        let Some(table) = tables.get(route.index) else { continue };
        if route.access == Some(Access::Unchecked) && route.constraints.from.is_none() && table.has("access") {
            table.error(
                "access",
                format!("route {} is \"unchecked\" and has no `from`", route.name),
                "list the networks that may use it, such as from = [\"10.1.2.0/24\"]",
            );
        }
        // A service's route meets every web's.
        let other = match route.under_every_web {
            true => limited_web,
            false if route.access == Some(Access::Public) && !route.names_endpoint => limited_pages,
            false => limited_service,
        };
        let other = other.filter(|_| table.has("access"));
        let meets = Some(route).filter(|route| limits_identity(&route.constraints)).or(other);
        if let (true, Some(limiting), Some(access)) = (has_no_identity(route.access), meets, route.access) {
            let cause = format!(
                "the `apps`, `users`, `scopes` or `groups` of route {} do not apply to requests that route {} lets pass with no identity (access \"{}\")",
                limiting.name,
                route.name,
                access.name()
            );
            table.report.warn(
                table.at("access"),
                cause,
                "if they must hold for everyone, use access \"token\" or \"endpoints\"",
            );
        }
    }
}
