//! `[[issuer]]`.

use std::sync::Arc;

use foldhash::HashMap;

use super::files::Files;
use super::identity::header_pairs;
use super::keys;
use super::policy::allowed_users;
use super::site::Sites;
use super::table::{Item, Schema, Table, values};
use super::value::{self, Flaw};
use crate::s2s::host::{HostMap, HostPattern};
use crate::s2s::published;
use crate::s2s::trust::{Apps, IssuerRealm, IssuerRules, OpenId, TrustedKey};
use crate::s2s::user::UserClaim;
use crate::state::refresh::SourceSettings;
use crate::state::setup::IssuerSetup;

pub const SCHEMA: Schema = Schema {
    heading: "[[issuer]]",
    keys: &[
        "id",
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
        "audiences",
        "user_claim",
        "user_as",
        "nii",
        "groups_claim",
        "claims",
    ],
};

pub fn read(root: &Table<'_>, files: &Files, sites: &Sites) -> Vec<IssuerSetup> {
    let mut issuers: Vec<IssuerSetup> = Vec::new();
    let mut by_id: HashMap<String, Vec<(usize, usize)>> = HashMap::default();
    let mut by_discovery: HashMap<String, Vec<(usize, usize)>> = HashMap::default();
    for table in root.tables("issuer", &SCHEMA) {
        let Some(issuer) = issuer(&table, files, sites) else { continue };
        let namesakes = by_id.entry(issuer.rules.id.clone()).or_default();
        if let Some((_, at)) =
            namesakes.iter().find(|(number, _)| overlap(&issuers[*number].rules, &issuer.rules, sites))
        {
            let cause = format!("issuer {} is already defined on line {}", issuer.rules.id, root.report.line(*at));
            table.error("id", cause, "merge the two, listing all its `certificates`; or give each its own `sites`");
        }
        namesakes.push((issuers.len(), table.start));
        if let Some(source) = issuer.source.as_ref().filter(|source| source.discovery) {
            // Their tokens have one `iss`, so the second entry would never be asked.
            let twins = by_discovery.entry(source.url.with_query()).or_default();
            let meets =
                |other: &IssuerRules| sites.places().any(|(_, at)| other.serves(&at) && issuer.rules.serves(&at));
            if let Some((_, at)) = twins.iter().find(|(number, _)| meets(&issuers[*number].rules)) {
                let cause = format!("the issuer on line {} has the same `discovery`", root.report.line(*at));
                table.error("discovery", cause, "merge their `audiences` and `apps`; or give each its own `sites`");
            }
            twins.push((issuers.len(), table.start));
        }
        issuers.push(issuer);
    }
    issuers
}

/// Whether one site would find both under one name.
fn overlap(a: &IssuerRules, b: &IssuerRules, sites: &Sites) -> bool {
    (a.realm == b.realm && a.sites.is_none() && b.sites.is_none())
        || sites.places().any(|(site, place)| {
            a.realm_at(&site.realm) == b.realm_at(&site.realm) && a.serves(&place) && b.serves(&place)
        })
}

fn issuer(table: &Table<'_>, files: &Files, sites: &Sites) -> Option<IssuerSetup> {
    table.require("id", "\"c3ab8885-458f-4864-8804-1608145e2ac4\"");
    let name = table.value("id", qualified_id);
    let open_id = open_id(table);
    let (keys, source) = key_sources(table, files);
    let apps = table.many("apps", |typed| if typed.trim() == "*" { Ok(None) } else { value::id(typed).map(Some) });
    let apps = apps.map(values::<_, Option<Vec<_>>>);
    let hosts = table.many("sites", |typed| known_host(typed, sites)).map(|hosts| {
        let mut map = HostMap::default();
        hosts.iter().for_each(|host| map.insert(&host.value, 0));
        map
    });
    let users = allowed_users(table);
    let max_lifetime = table.value("max_lifetime", value::timeout).map(value::seconds);
    let signs_users = table.flag("signs_users").unwrap_or(false);
    let (id, realm) = name?;
    let apps = apps.unwrap_or_else(|| Some(vec![id.clone()]));
    let apps = apps.map_or(Apps::Any, |ids| Apps::Only(ids.into_iter().map(Into::into).collect()));
    let rules = IssuerRules { id, realm, open_id, apps, users, sites: hosts, max_lifetime, signs_users };
    Some(IssuerSetup { rules: Arc::new(rules), keys, source })
}

pub fn qualified_id(typed: &str) -> Result<(String, IssuerRealm), Flaw> {
    Ok(match typed.split_once('@') {
        None => (value::id(typed)?, IssuerRealm::OfSite),
        Some((id, realm)) if realm.trim() == "*" => (value::id(id)?, IssuerRealm::Star),
        Some((id, realm)) => (value::id(id)?, IssuerRealm::Named(value::id(realm)?)),
    })
}

fn known_host(typed: &str, sites: &Sites) -> Result<HostPattern, Flaw> {
    let host = value::host(typed)?;
    match sites.knows(&host) {
        true => Ok(host),
        false => Err(Flaw::new("is no site's host", "write a name from the `hosts` of a [[site]]")),
    }
}

fn open_id(table: &Table<'_>) -> Option<OpenId> {
    if !table.has_or_misspells("discovery") {
        table.forbid(&["audiences", "user_claim", "user_as", "nii", "groups_claim", "claims"], "without `discovery`");
        return None;
    }
    table.forbid(&["certificates", "metadata", "signs_users"], "beside `discovery`");
    if !table.has("ca") {
        table.forbid(&["password"], "beside `discovery`");
    }
    table.require("audiences", "[\"https://sp.example.test\"]");
    table.require("apps", "[\"c3ab8885-458f-4864-8804-1608145e2ac4\"]");
    let claims =
        [UserClaim::Upn, UserClaim::NameId, UserClaim::Smtp, UserClaim::Sip].map(|claim| (claim.name(), claim));
    Some(OpenId {
        audiences: table.many("audiences", value::word).map(values).unwrap_or_default(),
        user_claim: table.value("user_claim", value::word).unwrap_or("upn".into()),
        user_as: table.value("user_as", |typed| value::choice(&claims, typed)).unwrap_or(UserClaim::Upn),
        nii: table.value("nii", value::word),
        groups_claim: table.value("groups_claim", value::word),
        claims: header_pairs(table, "claims", value::word),
    })
}

fn key_sources(table: &Table<'_>, files: &Files) -> (Vec<Arc<TrustedKey>>, Option<SourceSettings>) {
    if !table.has_or_misspells("metadata") && !table.has_or_misspells("discovery") {
        table.require("certificates", "[\"issuer.cer\"]; or `metadata`, or `discovery`");
    }
    let password = table.value("password", value::text);
    let certificate_file = |typed: &str| {
        let opened =
            (!files.is_withdrawn(typed)).then(|| files.with_certificates(typed, password.as_deref())).transpose()?;
        let keys = opened.as_ref().map(|opened| keys::token_keys(&opened.file)).transpose()?;
        Ok((typed.to_string(), keys, opened))
    };
    let mut found = Vec::new();
    for Item { value: (name, keys, opened), at } in table.many("certificates", certificate_file).unwrap_or_default() {
        if let Some(opened) = opened {
            keys::warn_if_exposed(table, &opened, at);
            keys::warn_if_left_out(table, &opened, at);
        }
        found.push((name, keys, at));
    }

    let mut url = table.value("discovery", value::private_url).map(|url| (url, true));
    let metadata = |typed: &str| match typed.contains("://") {
        true => value::private_url(typed).map(Err),
        false => {
            Ok(Ok((typed.to_string(), (!files.is_withdrawn(typed)).then(|| metadata_file(files, typed)).transpose()?)))
        }
    };
    match table.value("metadata", metadata) {
        Some(Ok((name, keys))) => found.push((name, keys, table.at("metadata"))),
        Some(Err(metadata_url)) => url = Some((metadata_url, false)),
        None => {}
    }
    if !table.has_or_misspells("metadata") && !table.has_or_misspells("discovery") {
        table.forbid(&["ca"], "without a `metadata` or `discovery` URL");
    }
    let authorities = keys::authorities(table, files, "ca");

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
            key.dates.inspect(|dates| keys::warn_of_dates(table, &name, *dates, at));
            if !all.iter().any(|other| other.thumbprint == key.thumbprint) {
                all.push(key);
            }
        }
    }
    (all, url.map(|(url, discovery)| SourceSettings { url, discovery, authorities }))
}

fn metadata_file(files: &Files, typed: &str) -> Result<Vec<Arc<TrustedKey>>, Flaw> {
    let keys = published::parse(&files.bytes(typed)?).and_then(|document| published::metadata_keys(&document));
    keys.map_err(|error| Flaw::new(error.to_string(), "save the issuer's /metadata/json/1 document again"))
}
