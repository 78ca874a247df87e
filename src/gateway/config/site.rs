//! `[[site]]`.

use std::sync::Arc;

use foldhash::HashMap;

use super::{cors, identity, route};
use crate::config::files::Files;
use crate::config::key_files;
use crate::config::schema::Schema;
use crate::config::table::{Item, Table};
use crate::config::value::{self, InvalidValue, address};
use crate::gateway::settings::SiteSettings;
use crate::signing::config::Signers;
use crate::upstream::settings::BackendSettings;
use crate::validator::encoding::is_guid;
use crate::validator::host::{Host, HostMap, HostMatch, HostPattern};
use crate::validator::identity::name::SHAREPOINT;
use crate::validator::policy::rules::{IdentityModes, SiteRules};

pub(crate) const SCHEMA: Schema = Schema {
    heading: "[[site]]",
    keys: &[
        "hosts",
        "backend",
        "backend_name",
        "backend_ca",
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
        "route",
        "cors",
    ],
};

/// One `[[site]]`, and where it is in the file.
pub(crate) struct SiteEntry {
    pub(crate) settings: SiteSettings,
    pub(crate) start: usize,
}

/// Every site that has been read.
#[derive(Default)]
pub(crate) struct Sites {
    pub(crate) sites: Vec<SiteEntry>,
    pub(crate) hosts: HostMap,
    /// By name: each pattern with its site's number.
    patterns: HashMap<String, Vec<(Item<HostPattern>, usize)>>,
}

impl Sites {
    /// A place for each host of each site.
    pub(crate) fn host_matches(&self) -> impl Iterator<Item = (&SiteRules, HostMatch<'_>)> {
        self.patterns.values().flatten().filter_map(|(pattern, number)| {
            Some((&*self.sites.get(*number)?.settings.rules, self.hosts.find(&pattern.value.example())?))
        })
    }

    /// Whether a request to some site could have a host that this pattern matches.
    pub(crate) fn knows(&self, pattern: &HostPattern) -> bool {
        let mut duplicates = self.patterns.get(&*pattern.host.name).into_iter().flatten();
        self.hosts.find(&pattern.example()).is_some()
            || (pattern.host.port.is_none() && duplicates.any(|(own, _)| own.value.wildcard == pattern.wildcard))
    }

    fn add_host(&mut self, table: &Table<'_>, host: Item<HostPattern>) {
        let (number, duplicates) =
            (self.sites.len(), self.patterns.entry(host.value.host.name.to_string()).or_default());
        if let Some((other, _)) =
            duplicates.iter().find(|(other, owner)| *owner != number && other.value.collides_with(&host.value))
        {
            let cause = format!(
                "two sites have the host {}: this one, and {} on line {}",
                host.value,
                other.value,
                table.report.line(other.at)
            );
            table.report.error(host.at, cause, "give each host to one site, and use [[site.route]] for rules by path");
        }
        self.hosts.insert(&host.value, number);
        duplicates.push((host, number));
    }
}

pub(crate) fn realm(table: &Table<'_>) -> Option<String> {
    let realm = table.one("realm", value::id)?;
    if !is_guid(&realm.value) {
        let cause = format!(
            "the realm {} is not a GUID, and many clients read exactly 36 characters of the challenge",
            realm.value
        );
        table.report.warn(realm.at, cause, "use the GUID that Get-SPAuthenticationRealm prints, if the farm has one");
    }
    Some(realm.value)
}

pub(crate) fn read(root: &Table<'_>, files: &Files, signers: &Signers) -> Sites {
    let (mut all, top_realm, forward_auth) = (Sites::default(), realm(root), root.has("forward_auth"));
    for table in root.tables("site", &SCHEMA) {
        table.require("hosts", "[\"sp.example.test\"]");
        if !table.has("realm") {
            root.require("realm", "\"52aa6841-b76b-4ed4-a3d7-a259fce1dfa2\"");
        }
        if root.has("listen") || !forward_auth {
            table.require("backend", "\"http://127.0.0.1:9000\"");
        }
        let hosts = table.many("hosts", value::host).unwrap_or_default();
        let label = hosts.first().map(|host| host.value.to_string()).unwrap_or_default();
        let own_name = hosts.iter().find(|host| !host.value.wildcard).map(|host| host.value.to_string());
        hosts.into_iter().for_each(|host| all.add_host(&table, host));
        let (identity, signer) = identity::modes(&table, signers, forward_auth);
        let site = SiteRules {
            label,
            principal: table.value("principal", value::principal).unwrap_or(SHAREPOINT.into()),
            realm: realm(&table).or(top_realm.clone()).unwrap_or_default(),
            routes: route::read(&table, forward_auth),
            cors: cors::read(&table, forward_auth),
            aliases: identity::aliases(&table, &identity),
            enforce: enforce(&table, &identity, forward_auth),
            identity,
        };
        let settings = SiteSettings { rules: Arc::new(site), backends: backends(&table, files, own_name), signer };
        all.sites.push(SiteEntry { settings, start: table.start });
    }
    all
}

fn enforce(table: &Table<'_>, identity: &IdentityModes, forward_auth: bool) -> bool {
    if table.flag("enforce") != Some(false) {
        return true;
    }
    if forward_auth {
        table.error(
            "enforce",
            "a trial cannot stand beside [forward_auth]",
            "run the trial with the gateway as the proxy",
        );
    } else if !identity.token || identity.headers || identity.assertion || identity.mint.is_some() {
        let cause = "`enforce = false` lets every request through, so the backend must check tokens itself";
        table.error("enforce", cause, "set identity = [\"token\"] on this site");
    } else {
        table.report.warn(
            table.at("enforce"),
            "this site is in a trial: bad tokens are logged and forwarded",
            "remove `enforce = false` when the trial is done",
        );
    }
    false
}

fn backends(table: &Table<'_>, files: &Files, site_name: Option<String>) -> Vec<BackendSettings> {
    let addresses = table.many("backend", |raw| address(files, raw)).unwrap_or_default();
    if !addresses.is_empty() && !addresses.iter().any(|address| address.value.is_tls()) {
        table.forbid(&["backend_name", "backend_ca", "backend_certificate"], "without an https:// backend");
    }
    if !table.has("backend_certificate") {
        table.forbid(&["backend_key", "backend_password"], "without `backend_certificate`");
    }
    let bare_name = |raw: &str| match Host::parse(raw.trim()) {
        Some(Host { name, port: None }) => Ok(name.trim_matches(['[', ']']).to_string()),
        _ => Err(InvalidValue::new(
            "is no host name",
            "write the name in the backend's certificate, with no scheme or port",
        )),
    };
    let name = table.value("backend_name", bare_name);
    let authorities = key_files::authorities(table, files, "backend_ca");
    let identity = key_files::tls_identity(table, files, ["backend_certificate", "backend_key", "backend_password"])
        .map(|(identity, _)| identity);
    let settings = addresses.into_iter().map(|Item { value: address, at }| {
        if !address.is_tls() && !address.is_local() {
            let cause = format!(
                "backend {address} is plain HTTP off loopback, so anyone on that network can read or forge an identity"
            );
            table.report.warn(at, cause, "use https://, or a network that only the gateway reaches");
        }
        // IIS picks the site by `Host`, so a health check must name it.
        let health_host = Some(site_name.clone().unwrap_or_else(|| address.authority()));
        BackendSettings {
            address,
            name: name.clone(),
            authorities: authorities.clone(),
            identity: identity.clone(),
            health_host,
        }
    });
    settings.collect()
}
