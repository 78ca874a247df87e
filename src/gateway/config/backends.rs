//! Reads a site's backends: their addresses, their TLS, `drain` and `[site.health]`.

use std::time::Duration;

use super::route::RouteAddresses;
use crate::config::files::Files;
use crate::config::key_files;
use crate::config::quantity;
use crate::config::schema::Schema;
use crate::config::table::{Located, Table, values};
use crate::config::tls_files::{self, TlsKeyNames};
use crate::config::value::{self, InvalidValue};
use crate::gateway::settings::{AffinityKind, SiteForwarding};
use crate::listener::config::is_exposed;
use crate::net::address::Address;
use crate::net::thumbprints::CertificateDigest;
use crate::upstream::settings::{BackendSettings, HealthSettings, PoolSettings};
use crate::validator::host::Host;

pub(crate) const HEALTH: Schema = Schema { heading: "[site.health]", keys: &["path", "status", "interval"] };
const MIN_INTERVAL: Duration = Duration::from_millis(100);

/// The backends of a site and of its routes.
pub(super) struct SitePools {
    pub(super) of_site: Vec<BackendSettings>,
    /// Each with its route's name.
    pub(super) of_routes: Vec<(String, Vec<BackendSettings>)>,
    pub(super) common: PoolSettings,
}

/// Reads the site's backends, and gives those of its routes the same settings.
/// `site_name` is its first host without a wildcard.
pub(super) fn read(
    table: &Table<'_>,
    files: &Files,
    routes: Vec<RouteAddresses>,
    forwarding: &SiteForwarding,
    site_name: Option<String>,
    sends_sharepoint_tokens: bool,
) -> SitePools {
    let own = table.many("backend", |raw| value::address(files, raw)).unwrap_or_default();
    let pools: Vec<_> = std::iter::once(&own).chain(routes.iter().map(|route| &route.addresses)).collect();
    let all = || pools.iter().copied().flatten();
    all().for_each(|address| warn_if_exposed(table, address, sends_sharepoint_tokens));
    if all().next().is_some() && !all().any(|address| address.value.is_tls()) {
        let keys = ["backend_name", "backend_ca", "backend_thumbprints", "backend_certificate"];
        table.forbid(&keys, "without an https:// backend");
    }
    let common = PoolSettings {
        health: health(table),
        health_host: forwarding.backend_host.clone().or(site_name),
        draining: draining(table, files, &pools),
        is_hashed: matches!(forwarding.affinity, Some(AffinityKind::Client | AffinityKind::User)),
    };
    let with_tls = tls_settings(table, files);
    let settings = |addresses: Vec<Located<Address>>| addresses.into_iter().map(|item| with_tls(item.value)).collect();
    SitePools {
        of_site: settings(own),
        of_routes: routes.into_iter().map(|route| (route.name, settings(route.addresses))).collect(),
        common,
    }
}

fn warn_if_exposed(
    table: &Table<'_>,
    Located { value: address, offset }: &Located<Address>,
    sends_sharepoint_tokens: bool,
) {
    if is_exposed(address) {
        let cause = format!(
            "backend {address} is plain HTTP off loopback, so anyone on that network can read or forge an identity"
        );
        table.report.warn(*offset, cause, "use https://, or a network that only the gateway reaches");
        if sends_sharepoint_tokens {
            let cause = format!(
                "tokens go to {address} over plain HTTP, and SharePoint refuses them unless the farm has AllowOAuthOverHttp"
            );
            let remedy = "use https://; or on the farm run: $c = Get-SPSecurityTokenServiceConfig; $c.AllowOAuthOverHttp = $true; $c.Update()";
            table.report.warn(*offset, cause, remedy);
        }
    }
}

/// Reads the keys about TLS, and returns what adds them to an address.
fn tls_settings(table: &Table<'_>, files: &Files) -> impl Fn(Address) -> BackendSettings {
    if !table.has("backend_certificate") {
        table.forbid(&["backend_key", "backend_password"], "without `backend_certificate`");
    }
    if table.has("backend_thumbprints") {
        table.forbid(&["backend_ca"], "beside `backend_thumbprints`");
    }
    let name = table.value("backend_name", bare_name);
    let authorities = key_files::authorities(table, files, "backend_ca");
    let thumbprints: Option<Vec<_>> = table.at_least_one("backend_thumbprints", thumbprint).map(values);
    let names = TlsKeyNames { certificate: "backend_certificate", key: "backend_key", password: "backend_password" };
    let identity = tls_files::read(table, files, &names).map(|(key, _)| key);
    move |address| BackendSettings {
        address,
        name: name.clone(),
        authorities: authorities.clone(),
        thumbprints: thumbprints.clone(),
        identity: identity.clone(),
    }
}

fn bare_name(raw: &str) -> Result<String, InvalidValue> {
    match Host::parse(raw.trim()) {
        Some(Host { name, port: None }) => Ok(name.trim_matches(['[', ']']).to_string()),
        _ => Err(InvalidValue::new(
            "is no host name",
            "write the name in the backend's certificate, with no scheme or port",
        )),
    }
}

fn thumbprint(raw: &str) -> Result<CertificateDigest, InvalidValue> {
    CertificateDigest::from_pasted(raw).ok_or_else(|| {
        InvalidValue::new(
            "is no thumbprint",
            "write the certificate's SHA-1 or SHA-256, as 40 or 64 hexadecimal digits",
        )
    })
}

/// Reads `drain`. A mistyped address must not pass, or its server would be patched under load.
fn draining(table: &Table<'_>, files: &Files, pools: &[&Vec<Located<Address>>]) -> Vec<Address> {
    let listed = |raw: &str| match value::address(files, raw)? {
        address if pools.iter().copied().flatten().any(|known| known.value == address) => Ok(address),
        _ => Err(InvalidValue::new("is none of this site's backends", "write it as it stands in `backend`")),
    };
    let draining: Vec<_> = table.many("drain", listed).map(values).unwrap_or_default();
    if pools.iter().any(|pool| !pool.is_empty() && pool.iter().all(|address| draining.contains(&address.value))) {
        let cause = "`drain` lists every backend of a pool, so its new clients get 502";
        table.warn("drain", cause, "drain one server at a time");
    }
    draining
}

fn health(site: &Table<'_>) -> Option<HealthSettings> {
    let table = site.table("health", &HEALTH)?;
    let usual = HealthSettings::default();
    let statuses: Option<Vec<_>> = table.at_least_one("status", status).map(values);
    Some(HealthSettings {
        path: table.value("path", health_path).unwrap_or(usual.path),
        statuses,
        interval: table.value("interval", interval).unwrap_or(usual.interval),
    })
}

fn health_path(raw: &str) -> Result<String, InvalidValue> {
    let path = raw.trim();
    if path.starts_with('/') && path.bytes().all(|byte| byte.is_ascii_graphic() && byte != b'#') {
        return Ok(path.into());
    }
    Err(InvalidValue::new(
        "is no path",
        "start it with a slash, and write a space as %20, such as \"/owa/healthcheck.htm\"",
    ))
}

fn status(raw: &str) -> Result<u16, InvalidValue> {
    let status = raw.trim().parse().ok().filter(|status| (200..600).contains(status));
    status.ok_or_else(|| InvalidValue::new("is no final status", "list each by itself, such as [200, 401]"))
}

fn interval(raw: &str) -> Result<Duration, InvalidValue> {
    match quantity::timeout(raw)? {
        interval if interval < MIN_INTERVAL => {
            Err(InvalidValue::new("would flood the backend", "write \"1s\" or more"))
        }
        interval => Ok(interval),
    }
}
