//! Reads `[[issuer]]`.

use std::cell::RefCell;
use std::sync::Arc;

use foldhash::HashMap;

use super::app_ids::AppIdReader;
use super::issuer_id::qualified_id;
use super::site_list::Sites;
use super::void_entries::warn_if_misspelt_guid;
use super::{issuer_keys, open_id};
use crate::config::files::Files;
use crate::config::lists::allowed_users;
use crate::config::quantity;
use crate::config::schema::Schema;
use crate::config::table::{Table, values};
use crate::config::value::{self, InvalidValue};
use crate::gateway::settings::IssuerSettings;
use crate::keys::fetch::SourceKind;
use crate::validator::host::{HostMap, HostPattern};
use crate::validator::identity::name::write_realm;
use crate::validator::token::trust::{Apps, IssuerRealm, IssuerRules};

pub(crate) const SCHEMA: Schema = Schema {
    heading: "[[issuer]]",
    keys: &[
        "id",
        "name",
        "certificates",
        "password",
        "metadata",
        "ca",
        "apps",
        "users",
        "sites",
        "max_lifetime",
        "signs_users",
        "discovery",
        "jwks",
        "iss",
        "audiences",
        "app_claim",
        "daemons",
        "user_claim",
        "user_as",
        "nii",
        "groups_claim",
        "claims",
    ],
};

/// An issuer that has been read, and the offset of its table.
#[derive(Clone)]
struct EarlierIssuer {
    rules: Arc<IssuerRules>,
    start: usize,
}

/// Reads every issuer, and reports two that one site could not tell apart.
pub(crate) fn read(root: &Table<'_>, files: &Files, sites: &Sites) -> Vec<IssuerSettings> {
    let mut issuers = Vec::new();
    let mut by_id = HashMap::<_, Vec<EarlierIssuer>>::default();
    let mut by_iss = HashMap::<_, Vec<EarlierIssuer>>::default();
    for table in root.tables("issuer", &SCHEMA) {
        let Some(issuer) = issuer(&table, files, sites) else { continue };
        let rules = &issuer.rules;
        let entry = EarlierIssuer { rules: rules.clone(), start: table.start };
        let same_id = by_id.entry(rules.id.clone()).or_default();
        if let Some(earlier) = same_id.iter().find(|earlier| share_a_realm(&earlier.rules, rules, sites)) {
            let cause = format!("issuer {} is already defined on line {}", rules.id, root.report.line(earlier.start));
            table.error("id", cause, "merge the two, listing all its `certificates`; or give each its own `sites`");
        }
        same_id.push(entry.clone());
        if let Some((key, value)) = origin_of_iss(&issuer) {
            // Their tokens have one `iss`, so the second entry would never be asked.
            let same_iss = by_iss.entry((key, value)).or_default();
            if let Some(earlier) = same_iss.iter().find(|earlier| share_a_host(&earlier.rules, rules, sites)) {
                let cause = format!("the issuer on line {} has the same `{key}`", root.report.line(earlier.start));
                table.error(key, cause, "merge their `audiences` and `apps`; or give each its own `sites`");
            }
            same_iss.push(entry);
        }
        issuers.push(issuer);
    }
    issuers
}

/// Looks ahead at the OpenID providers' `apps`, since the sites name apps and are read before the issuers.
pub(crate) fn app_id_reader(root: &Table<'_>) -> AppIdReader {
    let providers = root.tables("issuer", &SCHEMA).into_iter().filter(open_id::is_provider);
    AppIdReader { open_id_apps: providers.filter_map(|table| apps(&table)).collect(), listed: RefCell::default() }
}

/// The key that fixes the `iss` of an OpenID provider's tokens, with its value.
fn origin_of_iss(issuer: &IssuerSettings) -> Option<(&'static str, String)> {
    match &issuer.source {
        Some(source) if source.kind == SourceKind::Discovery => Some(("discovery", source.url.with_query())),
        _ => Some(("iss", issuer.rules.open_id.as_ref()?.iss.clone()?)),
    }
}

/// Whether some host is served by both issuers.
fn share_a_host(left: &IssuerRules, right: &IssuerRules, sites: &Sites) -> bool {
    sites.host_matches().any(|(_, host_match)| left.serves(&host_match) && right.serves(&host_match))
}

/// Whether some site would find both issuers in one realm.
fn share_a_realm(left: &IssuerRules, right: &IssuerRules, sites: &Sites) -> bool {
    (left.realm == right.realm && left.sites.is_none() && right.sites.is_none())
        || sites.host_matches().any(|(site, host_match)| {
            left.realm_at(&site.realm) == right.realm_at(&site.realm)
                && left.serves(&host_match)
                && right.serves(&host_match)
        })
}

/// Warns of an issuer's realm that is a site's but for its capitals, as when only one of the two has `exact:`.
fn warn_of_realm_case(table: &Table<'_>, named: &str, sites: &Sites) {
    let realms = || sites.sites.iter().map(|site| site.settings.rules.realm.as_str());
    if let Some(similar) = realms().find(|realm| realm.eq_ignore_ascii_case(named))
        && !realms().any(|realm| realm == named)
    {
        let cause = format!("this issuer's realm is read as {named}, and a site has {similar}");
        table.warn("id", cause, format!("write the id without its realm, or with @{}", write_realm(similar)));
    }
}

fn issuer(table: &Table<'_>, files: &Files, sites: &Sites) -> Option<IssuerSettings> {
    table.require("id", "\"c3ab8885-458f-4864-8804-1608145e2ac4\"");
    let qualified = table.value("id", qualified_id);
    let name = table.value("name", value::word);
    let open_id = open_id::read(table);
    let (keys, source) = issuer_keys::read(table, files);
    let apps = apps(table);
    let hosts = served_hosts(table, sites);
    let users = allowed_users(table);
    let max_lifetime = table.value("max_lifetime", quantity::timeout).map(quantity::seconds);
    let signs_users = table.flag("signs_users").unwrap_or(false);
    let (id, realm) = qualified?;
    if let IssuerRealm::Named(named) = &realm {
        warn_of_realm_case(table, named, sites);
    }
    // Without a list, an issuer vouches only for the app that has its id.
    let apps = apps.unwrap_or_else(|| Apps::Only([id.as_str().into()].into_iter().collect()));
    let rules = IssuerRules { id, name, realm, open_id, apps, users, sites: hosts, max_lifetime, signs_users };
    for daemon in rules.open_id.iter().flat_map(|open_id| &open_id.daemons).filter(|id| !rules.vouches_for(id)) {
        let cause = format!("daemon {daemon} is not in `apps`, so its tokens are refused");
        table.warn("daemons", cause, "add it to `apps` too, or correct the id");
    }
    Some(IssuerSettings { rules: Arc::new(rules), keys, source })
}

/// Reads `apps`, in which `*` stands for any app.
fn apps(table: &Table<'_>) -> Option<Apps> {
    let app_id = if open_id::is_provider(table) { open_id::client_id } else { value::id };
    let id_unless_any = |raw: &str| (raw.trim() != "*").then(|| app_id(raw).map(Box::from)).transpose();
    let listed = table.many("apps", id_unless_any)?;
    for item in listed.iter().filter(|_| !open_id::is_provider(table)) {
        if let Some(id) = &item.value {
            warn_if_misspelt_guid(table.report, id, item.offset);
        }
    }
    let ids: Option<_> = values(listed);
    Some(ids.map_or(Apps::Any, Apps::Only))
}

/// Reads `sites`.
fn served_hosts(table: &Table<'_>, sites: &Sites) -> Option<HostMap> {
    let mut hosts = HostMap::default();
    for host in table.many("sites", |raw| known_host(raw, sites))? {
        hosts.insert(&host.value, 0);
    }
    Some(hosts)
}

fn known_host(raw: &str, sites: &Sites) -> Result<HostPattern, InvalidValue> {
    let host = value::host(raw)?;
    if !sites.knows(&host) {
        return Err(InvalidValue::new("is no site's host", "write a name from the `hosts` of a [[site]]"));
    }
    Ok(host)
}
