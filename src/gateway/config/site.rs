//! Reads `[[site]]`.

use std::sync::Arc;
use std::time::Duration;

use super::app_ids::AppIdReader;
use super::concurrency::concurrency;
use super::context::SiteContext;
use super::site_list::{SiteEntry, Sites};
use super::{backends, cors, forwarding, identity, route};
use crate::config::files::Files;
use crate::config::lists;
use crate::config::quantity;
use crate::config::schema::Schema;
use crate::config::table::Table;
use crate::config::value;
use crate::gateway::settings::SiteSettings;
use crate::signing::config::Signers;
use crate::validator::encoding::is_guid;
use crate::validator::identity::name::SHAREPOINT;
use crate::validator::policy::rules::{IdentityModes, SiteRules};

pub(crate) const SCHEMA: Schema = Schema {
    heading: "[[site]]",
    keys: &[
        "hosts",
        "backend",
        "backend_name",
        "backend_host",
        "backend_ca",
        "backend_thumbprints",
        "backend_certificate",
        "backend_key",
        "backend_password",
        "principal",
        "realm",
        "identity",
        "headers",
        "enforce",
        "signer",
        "mint_apps",
        "mint_app_only",
        "lookup",
        "kerberos_apps",
        "kerberos_spn",
        "affinity",
        "drain",
        "request_headers",
        "response_headers",
        "health",
        "concurrency",
        "queue_timeout",
        "route",
        "cors",
    ],
};

const DEFAULT_QUEUE_TIMEOUT: Duration = Duration::from_secs(10);

/// Reads every site, with its routes and backends.
pub(crate) fn read(root: &Table<'_>, files: &Files, signers: &Signers, app_ids: &AppIdReader) -> Sites {
    let context = SiteContext { files, signers, app_ids, has_forward_auth: root.has("forward_auth") };
    let top_realm = realm(root);
    let mut all = Sites::default();
    for table in root.tables("site", &SCHEMA) {
        table.require("hosts", "[\"sp.example.test\"]");
        if !table.has("realm") {
            root.require("realm", "\"52aa6841-b76b-4ed4-a3d7-a259fce1dfa2\"");
        }
        if root.has("listen") || !context.has_forward_auth {
            table.require("backend", "\"http://127.0.0.1:9000\"");
        }
        let hosts = table.many("hosts", value::host).unwrap_or_default();
        let label = hosts.first().map(|host| host.value.to_string()).unwrap_or_default();
        let site_name = hosts.iter().find(|host| !host.value.wildcard).map(|host| host.value.to_string());
        if table.has("backend_host") && hosts.iter().any(|host| host.value.wildcard) {
            let cause = "with `backend_host`, the backend sees one name for all hosts under this wildcard, and each host's token opens it";
            table.warn("backend_host", cause, "give the wildcard a site of its own, without `backend_host`");
        }
        let picks_spn = table.has("kerberos_apps") && !table.has("kerberos_spn") && !table.has("backend_host");
        if picks_spn && hosts.iter().any(|host| host.value.wildcard) {
            table.warn(
                "hosts",
                "under a wildcard, a caller's `Host` picks the service that a ticket is for",
                "set `kerberos_spn`",
            );
        }
        hosts.into_iter().for_each(|host| all.add_host(root.report, host));
        let (mut identity, signer) = identity::modes(&table, &context);
        let aliases = identity::aliases(&table, &identity);
        let forwarding = forwarding::read(&table, root, &aliases);
        identity.has_fixed_headers = forwarding.request_headers.added().next().is_some();
        let (routes, route_addresses) = route::read(&table, &context);
        let principal = table.value("principal", value::principal).unwrap_or(SHAREPOINT.into());
        let sends_sharepoint_tokens = principal == SHAREPOINT && (identity.token || identity.mint.is_some());
        let pools = backends::read(&table, files, route_addresses, &forwarding, site_name, sends_sharepoint_tokens);
        let site = SiteRules {
            label,
            principal,
            realm: realm(&table).or(top_realm.clone()).unwrap_or_default(),
            routes,
            cors: cors::read(&table, &context),
            aliases,
            lookup: table.flag("lookup").unwrap_or(false),
            enforce: enforce(&table, &identity, &context),
            identity,
        };
        if !table.has_key_or_typo("concurrency") {
            table.forbid(&["queue_timeout"], "without `concurrency`");
        }
        let settings = SiteSettings {
            rules: Arc::new(site),
            backends: pools.of_site,
            route_backends: pools.of_routes,
            pool: pools.common,
            forwarding,
            signer,
            concurrency: concurrency(&table, root),
            queue_timeout: table.value("queue_timeout", quantity::timeout).unwrap_or(DEFAULT_QUEUE_TIMEOUT),
        };
        all.sites.push(SiteEntry { settings, start: table.start });
    }
    all
}

/// Reads the `realm` of a site, or the one at the top of the file.
fn realm(table: &Table<'_>) -> Option<String> {
    let realm = lists::realm(table)?;
    if !is_guid(&realm.value) {
        let cause = format!(
            "the realm {} is not a GUID, and many clients read exactly 36 characters of the challenge",
            realm.value
        );
        table.report.warn(
            realm.offset,
            cause,
            "use the GUID that Get-SPAuthenticationRealm prints, if the farm has one",
        );
    }
    Some(realm.value)
}

/// Reads `enforce`, and checks that a trial is safe on this site.
fn enforce(table: &Table<'_>, identity: &IdentityModes, context: &SiteContext<'_>) -> bool {
    if table.flag("enforce") != Some(false) {
        return true;
    }
    if context.has_forward_auth {
        table.error(
            "enforce",
            "a trial cannot stand beside [forward_auth]",
            "run the trial with the gateway as the proxy",
        );
    } else if !identity.token || identity.headers || identity.assertion || identity.mint.is_some() {
        let cause = "`enforce = false` lets every request through, so the backend must check tokens itself";
        table.error("enforce", cause, "set identity = [\"token\"] on this site");
    } else {
        table.warn(
            "enforce",
            "this site is in a trial: bad tokens are logged and forwarded",
            "remove `enforce = false` when the trial is done",
        );
    }
    false
}
