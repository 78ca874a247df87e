//! `[[issuer]]`.

use std::sync::Arc;

use foldhash::HashMap;

use super::open_id;
use super::site::Sites;
use crate::config::files::Files;
use crate::config::key_files;
use crate::config::lists::allowed_users;
use crate::config::schema::Schema;
use crate::config::table::{Item, Table, values};
use crate::config::value::{self, InvalidValue};
use crate::gateway::settings::IssuerSettings;
use crate::keys::fetch::{KeySet, SourceKind, SourceSettings};
use crate::net::address::Url;
use crate::validator::host::{HostMap, HostPattern};
use crate::validator::token::key_documents;
use crate::validator::token::trust::{Apps, IssuerRealm, IssuerRules, TrustedKey};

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

pub(crate) fn read(root: &Table<'_>, files: &Files, sites: &Sites) -> Vec<IssuerSettings> {
    let mut issuers: Vec<IssuerSettings> = Vec::new();
    let mut by_id: HashMap<String, Vec<(usize, usize)>> = HashMap::default();
    let mut by_iss: HashMap<(&str, String), Vec<(usize, usize)>> = HashMap::default();
    for table in root.tables("issuer", &SCHEMA) {
        let Some(issuer) = issuer(&table, files, sites) else { continue };
        let duplicates = by_id.entry(issuer.rules.id.clone()).or_default();
        if let Some((_, at)) =
            duplicates.iter().find(|(number, _)| overlap(&issuers[*number].rules, &issuer.rules, sites))
        {
            let cause = format!("issuer {} is already defined on line {}", issuer.rules.id, root.report.line(*at));
            table.error("id", cause, "merge the two, listing all its `certificates`; or give each its own `sites`");
        }
        duplicates.push((issuers.len(), table.start));
        if let Some((key, value)) = origin_of_iss(&issuer) {
            // Their tokens have one `iss`, so the second entry would never be asked.
            let twins = by_iss.entry((key, value)).or_default();
            let meets =
                |other: &IssuerRules| sites.host_matches().any(|(_, at)| other.serves(&at) && issuer.rules.serves(&at));
            if let Some((_, at)) = twins.iter().find(|(number, _)| meets(&issuers[*number].rules)) {
                let cause = format!("the issuer on line {} has the same `{key}`", root.report.line(*at));
                table.error(key, cause, "merge their `audiences` and `apps`; or give each its own `sites`");
            }
            twins.push((issuers.len(), table.start));
        }
        issuers.push(issuer);
    }
    issuers
}

/// The key that fixes the `iss` of an OpenID provider's tokens, with its value.
fn origin_of_iss(issuer: &IssuerSettings) -> Option<(&'static str, String)> {
    match &issuer.source {
        Some(source) if source.kind == SourceKind::Discovery => Some(("discovery", source.url.with_query())),
        _ => Some(("iss", issuer.rules.open_id.as_ref()?.iss.clone()?)),
    }
}

/// Whether one site would find both under one name.
fn overlap(a: &IssuerRules, b: &IssuerRules, sites: &Sites) -> bool {
    (a.realm == b.realm && a.sites.is_none() && b.sites.is_none())
        || sites.host_matches().any(|(site, host_match)| {
            a.realm_at(&site.realm) == b.realm_at(&site.realm) && a.serves(&host_match) && b.serves(&host_match)
        })
}

fn issuer(table: &Table<'_>, files: &Files, sites: &Sites) -> Option<IssuerSettings> {
    table.require("id", "\"c3ab8885-458f-4864-8804-1608145e2ac4\"");
    let qualified = table.value("id", qualified_id);
    let name = table.value("name", value::word);
    let open_id = open_id::read(table);
    let (keys, source) = key_sources(table, files);
    let app_id = if open_id.is_some() { open_id::client_id } else { value::id };
    let apps = table.many("apps", |raw| if raw.trim() == "*" { Ok(None) } else { app_id(raw).map(Some) });
    let apps = apps.map(values::<_, Option<Vec<_>>>);
    let hosts = table.many("sites", |raw| known_host(raw, sites)).map(|hosts| {
        let mut map = HostMap::default();
        hosts.iter().for_each(|host| map.insert(&host.value, 0));
        map
    });
    let users = allowed_users(table);
    let max_lifetime = table.value("max_lifetime", value::timeout).map(value::seconds);
    let signs_users = table.flag("signs_users").unwrap_or(false);
    let (id, realm) = qualified?;
    let apps = apps.unwrap_or_else(|| Some(vec![id.clone()]));
    let apps = apps.map_or(Apps::Any, |ids| Apps::Only(ids.into_iter().map(Into::into).collect()));
    let rules = IssuerRules { id, name, realm, open_id, apps, users, sites: hosts, max_lifetime, signs_users };
    for daemon in rules.open_id.iter().flat_map(|open_id| &open_id.daemons).filter(|id| !rules.vouches_for(id)) {
        let cause = format!("daemon {daemon} is not in `apps`, so its tokens are refused");
        table.report.warn(table.at("daemons"), cause, "add it to `apps` too, or correct the id");
    }
    Some(IssuerSettings { rules: Arc::new(rules), keys, source })
}

pub(crate) fn qualified_id(raw: &str) -> Result<(String, IssuerRealm), InvalidValue> {
    Ok(match raw.split_once('@') {
        None => (value::id(raw)?, IssuerRealm::OfSite),
        Some((id, realm)) if realm.trim() == "*" => (value::id(id)?, IssuerRealm::Star),
        Some((id, realm)) => (value::id(id)?, IssuerRealm::Named(value::id(realm)?)),
    })
}

fn known_host(raw: &str, sites: &Sites) -> Result<HostPattern, InvalidValue> {
    let host = value::host(raw)?;
    match sites.knows(&host) {
        true => Ok(host),
        false => Err(InvalidValue::new("is no site's host", "write a name from the `hosts` of a [[site]]")),
    }
}

fn key_sources(table: &Table<'_>, files: &Files) -> (Vec<Arc<TrustedKey>>, Option<SourceSettings>) {
    let is_published = table.has_key_or_typo("metadata") || open_id::is_provider(table);
    if !is_published {
        table.require("certificates", "[\"issuer.cer\"]; or `metadata`, `discovery` or `jwks`");
    }
    let password = table.value("password", value::text);
    let certificate_file = |raw: &str| {
        let opened =
            (!files.is_withdrawn(raw)).then(|| files.with_certificates(raw, password.as_deref())).transpose()?;
        let keys = opened.as_ref().map(|opened| key_files::token_keys(&opened.file)).transpose()?;
        Ok((raw.to_string(), keys, opened))
    };
    let mut found = Vec::new();
    for Item { value: (name, keys, opened), at } in table.many("certificates", certificate_file).unwrap_or_default() {
        if let Some(opened) = opened {
            key_files::warn_if_exposed(table, &opened, at);
            key_files::warn_if_left_out(table, &opened, at);
        }
        found.push((name, keys, at));
    }

    let mut url = table.value("discovery", value::private_url).map(|url| (url, SourceKind::Discovery));
    for (key, kind) in [("metadata", SourceKind::Metadata), ("jwks", SourceKind::Jwks)] {
        match table.value(key, |raw| document(files, raw, kind)) {
            Some(Document::File { name, keys }) => found.push((name, keys, table.at(key))),
            Some(Document::Url(own)) => url = Some((own, kind)),
            None => {}
        }
    }
    if !is_published {
        table.forbid(&["ca"], "without a `metadata`, `discovery` or `jwks` URL");
    }
    let authorities = key_files::authorities(table, files, "ca");

    let mut all: Vec<Arc<TrustedKey>> = Vec::new();
    for (name, keys, at) in found {
        if keys.is_none() {
            table.report.warn(
                at,
                format!("{name} was deleted, so its keys are withdrawn"),
                "remove it from this list before the next start",
            );
        }
        for key in keys.into_iter().flatten() {
            key.dates.inspect(|dates| key_files::warn_of_dates(table, &name, *dates, at));
            // A JWK set may list one key under several ids, or once for each algorithm.
            if table.has("jwks") || !all.iter().any(|other| other.thumbprint == key.thumbprint) {
                all.push(key);
            }
        }
    }
    (all, url.map(|(url, kind)| SourceSettings { url, kind, authorities }))
}

/// Where a document with keys is.
enum Document {
    Url(Url),
    /// It has no keys if it was deleted while in force.
    File {
        name: String,
        keys: Option<Vec<Arc<TrustedKey>>>,
    },
}

fn document(files: &Files, raw: &str, kind: SourceKind) -> Result<Document, InvalidValue> {
    if raw.contains("://") {
        return value::private_url(raw).map(Document::Url);
    }
    if files.is_withdrawn(raw) {
        return Ok(Document::File { name: raw.into(), keys: None });
    }
    let remedy = match kind {
        SourceKind::Metadata => "save the issuer's /metadata/json/1 document again",
        SourceKind::Discovery | SourceKind::Jwks => "save the provider's JWK set again, from its `jwks_uri`",
    };
    let read = key_documents::parse(&files.bytes(raw)?).and_then(|document| KeySet::read(kind, None, document));
    let keys = read.map_err(|error| InvalidValue::new(error.to_string(), remedy))?.keys;
    Ok(Document::File { name: raw.into(), keys: Some(keys) })
}
