//! How a site's backend learns who is calling: `identity`, `headers`, and the rules of minting.

use std::sync::Arc;

use foldhash::HashMap;

use super::site::Sites;
use crate::config::lists::ids;
use crate::config::report::Report;
use crate::config::table::{Item, Table, values};
use crate::config::value::{self, InvalidValue};
use crate::gateway::settings::IssuerSettings;
use crate::signing::config::{SignerRequirements, Signers};
use crate::signing::signer::Signer;
use crate::validator::policy::identity_fields::{FIELDS, IdentityField};
use crate::validator::policy::rules::{AppRules, IdentityModes, MintRules};
use crate::validator::request::headers::{is_reserved, same};
use crate::validator::text::sanitize;

pub(crate) fn modes(table: &Table<'_>, signers: &Signers, forward_auth: bool) -> (IdentityModes, Option<Arc<Signer>>) {
    let names = ["headers", "assertion", "token", "mint"].map(|name| (name, name));
    let modes: Vec<_> = table.many("identity", |raw| value::choice(&names, raw)).map_or(vec!["headers"], values);
    let [headers, assertion, token, mints] = names.map(|(name, _)| modes.contains(&name));
    if mints {
        table.require("mint_apps", "[\"c3ab8885-458f-4864-8804-1608145e2ac4\"]");
    } else {
        table.forbid(&["mint_apps", "mint_app_only"], "without \"mint\" in `identity`");
    }
    if mints && forward_auth {
        let cause = "identity \"mint\" cannot stand beside [forward_auth]: the reply would hand the signer's token to whoever asks";
        table.error("identity", cause, "mint with the gateway as the proxy");
    }
    if !mints && !assertion {
        table.forbid(&["signer"], "without \"assertion\" or \"mint\" in `identity`");
    }
    let job = SignerRequirements {
        what: "a site's `identity`",
        writes_issuer: mints,
        writes_app: mints,
        needs_own_key: false,
    };
    let signer = (mints || assertion).then(|| signers.resolve(table, job)).flatten();
    let mint = mints.then(|| MintRules {
        apps: ids(table, "mint_apps").unwrap_or_default(),
        app_only: table.flag("mint_app_only").unwrap_or(false),
        key: signer.as_ref().map(|signer| signer.key.public().clone()),
    });
    (IdentityModes { headers, assertion, token, mint }, signer)
}

pub(crate) fn check_minting(
    report: &Report,
    sites: &Sites,
    issuers: &[IssuerSettings],
    apps: &HashMap<Box<str>, AppRules>,
) {
    for (site, host_match) in sites.host_matches() {
        let (Some(mint), Some(at)) =
            (&site.identity.mint, sites.sites.get(host_match.site_index).map(|entry| &entry.start))
        else {
            continue;
        };
        let serving = || issuers.iter().filter(|issuer| issuer.rules.serves(&host_match));
        if let Some(issuer) = serving().find(|issuer| issuer.keys.iter().any(|own| Some(&own.key) == mint.key.as_ref()))
        {
            let cause = format!(
                "site {} trusts the key that it mints with, under issuer {}, so a minted token could come back as anyone",
                site.label, issuer.rules.id
            );
            report.error(*at, cause, "mint with another key, or limit that issuer's `sites`");
        }
        for app in mint.apps.iter().filter(|app| apps.get(*app).is_none_or(|app| app.issuers.is_none())) {
            if serving().filter(|issuer| issuer.rules.vouches_for(app)).count() > 1 {
                let cause = format!(
                    "several issuers may vouch for app {app} in `mint_apps`, and each could borrow the signer's rights"
                );
                report.error(*at, cause, format!("add an [[app]] with id = \"{app}\" and `issuers`"));
            }
        }
    }
}

pub(crate) fn aliases(table: &Table<'_>, identity: &IdentityModes) -> Vec<(String, IdentityField)> {
    let fields = FIELDS.map(|(field, name, _)| (name, field));
    let aliases = header_pairs(table, "headers", |raw| value::choice(&fields, raw));
    if !aliases.is_empty() && !identity.headers {
        table.report.warn(
            table.at("headers"),
            "these `headers` are removed from requests and never written",
            "add \"headers\" to `identity`",
        );
    }
    aliases
}

/// A table whose keys name headers that the gateway will write, as a site's `headers` and an issuer's `claims` do.
/// A name that cannot serve is reported and left out.
pub(crate) fn header_pairs<T>(
    table: &Table<'_>,
    key: &str,
    parse: impl Fn(&str) -> Result<T, InvalidValue>,
) -> Vec<(String, T)> {
    let mut pairs: Vec<(String, T)> = Vec::new();
    for (name, Item { value, at }) in table.pairs(key, parse) {
        let cause = match http::HeaderName::try_from(&name) {
            Err(_) => "is no header name",
            Ok(_) if is_reserved(&name) => "already has a meaning",
            Ok(_) if pairs.iter().any(|(other, _)| same(other.as_bytes(), &name)) => "is listed twice",
            Ok(_) => {
                pairs.push((name, value));
                continue;
            }
        };
        table.report.error(
            at,
            format!("\"{}\" in `{key}` {cause}", sanitize(&name)),
            "choose a name of its own, such as \"X-Remote-User\"",
        );
    }
    pairs
}
