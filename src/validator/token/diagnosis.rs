//! Recognises common mistakes after a check has failed. Nothing here can let a token in.

use super::claims::SignedClaims;
use super::likely_mistake::LikelyMistake;
use super::trust::{ExpectedAudience, Issuer, TrustStore};
use super::unverified::{UnverifiedToken, optional};
use crate::validator::encoding::{from_any_base64, hex};
use crate::validator::host::Host;
use crate::validator::identity::name::{Audience, product};
use crate::validator::pki::certificate::Thumbprint;
use crate::validator::text::sanitize;

/// Graph's id, and its hosts in each of Microsoft's clouds.
const GRAPH: [&str; 6] = [
    "00000003-0000-0000-c000-000000000000",
    "graph.microsoft.com",
    "graph.microsoft.us",
    "dod-graph.microsoft.us",
    "microsoftgraph.chinacloudapi.cn",
    "graph.windows.net",
];

/// The longest key name that is examined: the base64 of a thumbprint in hex with separators.
const LONGEST_KEY_NAME: usize = 120;

/// Recognises two values that differ only in letter case.
pub(super) fn only_case(found: &str, expected: &str) -> Option<LikelyMistake> {
    found.eq_ignore_ascii_case(expected).then_some(LikelyMistake::LetterCase)
}

/// Recognises a token for Microsoft Graph.
pub(super) fn graph(token: &UnverifiedToken<'_>) -> Option<LikelyMistake> {
    token.claims.get("aud")?.strings()?.iter().any(|aud| is_graph(aud)).then_some(LikelyMistake::Graph)
}

fn is_graph(aud: &str) -> bool {
    let name = aud.strip_prefix("https://").unwrap_or(aud).split(['/', '@']).next().unwrap_or_default();
    GRAPH.iter().any(|graph| graph.eq_ignore_ascii_case(name))
}

/// Strips what a copy from PowerShell or the registry puts around an id or a realm.
fn bare(text: &str) -> &str {
    text.trim_matches(|c: char| c.is_whitespace() || c == '{' || c == '}')
}

/// Says how `found` differs from `expected`, if it is the same id.
fn respelled(found: &str, expected: &str) -> Option<LikelyMistake> {
    only_case(found, expected)
        .or_else(|| bare(found).eq_ignore_ascii_case(expected).then_some(LikelyMistake::BracesOrSpaces))
}

/// Says what is wrong with a realm that is not the expected one.
fn realm(found: &str, expected: &str) -> LikelyMistake {
    match found {
        "" => LikelyMistake::NoRealm { expected: expected.into() },
        _ if found.eq_ignore_ascii_case(expected) => LikelyMistake::RealmCase { expected: expected.into() },
        _ => respelled(found, expected).unwrap_or_else(|| LikelyMistake::OtherRealm { expected: expected.into() }),
    }
}

/// Guesses why a site does not know this `iss`.
pub(super) fn issuer(
    iss: &str,
    token: &UnverifiedToken<'_>,
    trust: &TrustStore,
    site: &ExpectedAudience<'_>,
) -> Option<LikelyMistake> {
    let split = |name| str::split_once(name, '@').unwrap_or((name, ""));
    // Of several entries with one id, the one that comes closest.
    let with_id = |(id, found_realm): (&str, &str)| {
        let all = trust.issuers().iter().map(|issuer| &*issuer.rules);
        all.filter(|rules| rules.open_id.is_none() && rules.id.eq_ignore_ascii_case(bare(id))).max_by_key(|rules| {
            (rules.serves(site.matched_host), rules.realm_at(site.realm).eq_ignore_ascii_case(found_realm))
        })
    };
    let text = |object, name| optional(object, name).ok().flatten();
    let (id, found_realm) = split(iss);
    let app = text(&token.claims, "nameid");
    if let Some(mistake) = graph(token) {
        Some(mistake)
    } else if trust.named(iss, site.realm).next().is_some() {
        Some(LikelyMistake::NotForThisSite)
    } else if let Some(rules) = with_id((id, found_realm)) {
        match rules.realm_at(site.realm) {
            _ if !rules.serves(site.matched_host) => Some(LikelyMistake::NotForThisSite),
            expected if expected == found_realm => respelled(id, &rules.id),
            expected => Some(realm(found_realm, expected)),
        }
    } else if iss.starts_with("https://") || iss.starts_with("http://") {
        Some(LikelyMistake::UnknownProvider)
    } else if app.as_deref().map(split).and_then(with_id).is_some() {
        Some(LikelyMistake::IdsSwapped)
    } else {
        let x5t = text(&token.header, "x5t").filter(|x5t| x5t.len() <= LONGEST_KEY_NAME)?;
        Some(LikelyMistake::KeyOfIssuer(trust.owner_of(&Thumbprint::from_pasted(&x5t)?)?.rules.id.clone()))
    }
}

/// Guesses why an issuer has no key with this name.
pub(super) fn key(name: Option<&str>, issuer: &Issuer, trust: &TrustStore) -> Option<LikelyMistake> {
    let name = name.filter(|name| name.len() <= LONGEST_KEY_NAME)?;
    let decoded = from_any_base64(name).unwrap_or_default();
    let readings = [name, &String::from_utf8_lossy(&decoded)];
    let whole = readings.map(Thumbprint::from_pasted);
    let as_hex =
        [readings[0], readings[1], &hex(&decoded)].map(|text| text.replace([':', ' '], "").to_ascii_uppercase());
    let as_x5t = name.trim_end_matches('=').replace('+', "-").replace('/', "_");
    let starts = |whole: &str, start: &str| (8..whole.len()).contains(&start.len()) && whole.starts_with(start);
    let misspelled = issuer.keys.iter().find_map(|key| {
        if whole.contains(&Some(key.thumbprint)) {
            return Some(LikelyMistake::HexThumbprint);
        }
        let cut = starts(&key.thumbprint.x5t(), &as_x5t) || as_hex.iter().any(|start| starts(&key.label, start));
        cut.then(|| LikelyMistake::TruncatedThumbprint(key.label.clone()))
    });
    let owner = || whole.iter().flatten().find_map(|thumbprint| trust.owner_of(thumbprint));
    misspelled
        .or_else(|| Some(LikelyMistake::KeyOfIssuer(owner()?.rules.id.clone())))
        .or_else(|| (issuer.rules.open_id.is_none() && decoded.len() != 20).then_some(LikelyMistake::NotSha1))
}

/// Guesses why an S2S token's `aud` is not the site's.
pub(super) fn audience(found: &str, site: &ExpectedAudience<'_>) -> Option<LikelyMistake> {
    if is_graph(found) {
        return Some(LikelyMistake::Graph);
    }
    let Some(aud) = Audience::parse(found) else {
        return match found.strip_prefix(site.principal)? {
            rest if rest.starts_with('@') => Some(LikelyMistake::NoHost),
            rest if rest.starts_with('/') && !rest.trim_end_matches('@').contains('@') => Some(realm("", site.realm)),
            _ => None,
        };
    };
    if aud.principal != site.principal {
        let other = || product(aud.principal).map(LikelyMistake::OtherProduct);
        let url = || matches!(aud.principal, "http:" | "https:").then_some(LikelyMistake::UrlAsHost);
        return respelled(aud.principal, site.principal).or_else(other).or_else(url);
    }
    if aud.realm != site.realm {
        return Some(realm(aud.realm, site.realm));
    }
    let Some(host) = Host::parse(aud.host) else {
        return match aud.host {
            "" => Some(LikelyMistake::NoHost),
            other => other.contains('/').then_some(LikelyMistake::UrlAsHost),
        };
    };
    (host.name == site.matched_host.host.name).then_some(match (host.port, site.matched_host.host.port) {
        (None, Some(port)) => LikelyMistake::MissingPort(port),
        _ => LikelyMistake::OtherPort,
    })
}

/// Guesses why the audiences of an OpenID access token, which have no fixed form, are not the site's.
pub(super) fn provider_audience(found: &[String]) -> LikelyMistake {
    if found.iter().any(|aud| is_graph(aud)) { LikelyMistake::Graph } else { LikelyMistake::ProviderAudience }
}

/// Guesses why an outer token's `iss` is not the actor's app.
pub(super) fn outer_issuer(found: &str, actor: &SignedClaims) -> Option<LikelyMistake> {
    let (app, found_realm) = found.split_once('@').unwrap_or((found, ""));
    let expected =
        actor.app_realm.as_deref().filter(|expected| app.eq_ignore_ascii_case(&actor.app) && *expected != found_realm);
    only_case(found, &actor.app_claim)
        .or_else(|| found.eq_ignore_ascii_case(&actor.iss).then_some(LikelyMistake::IssuerForApp))
        .or_else(|| Some(realm(found_realm, expected?)))
}

/// Recognises a wrong time zone. Clients start a token now or centre it on now, so either point may be whole hours away.
pub(super) fn clock(nbf: Option<i64>, exp: i64, now: i64) -> Option<LikelyMistake> {
    let nbf = nbf?;
    [nbf, nbf.midpoint(exp)].into_iter().find_map(|made| {
        let off = made.saturating_sub(now).saturating_abs();
        let hours = off.saturating_add(1800) / 3600;
        // Time zones reach 14 hours, and clients start a token up to five minutes early.
        let is_whole = (1..=14).contains(&hours) && (off - hours * 3600).abs() <= 330;
        is_whole.then_some(LikelyMistake::TimeZone(if made < now { -hours } else { hours }))
    })
}

/// Lists the issuers that this site would have accepted, for the check log.
pub(super) fn trusted_issuers(trust: &TrustStore, site: &ExpectedAudience<'_>) -> String {
    let serving = trust.issuers().iter().filter(|issuer| issuer.rules.serves(site.matched_host));
    listed(serving.map(|issuer| match (&issuer.rules.open_id, &issuer.iss) {
        (Some(_), Some(iss)) => sanitize(iss),
        (Some(_), None) => format!("{} (not discovered yet)", issuer.rules.id),
        (None, _) => format!("{}@{}", issuer.rules.id, issuer.rules.realm_at(site.realm)),
    }))
}

/// Lists an issuer's keys, for the check log.
pub(super) fn keys_of(issuer: &Issuer) -> String {
    listed(issuer.keys.iter().map(|key| key.label.clone()))
}

/// Joins the first few names, and counts the rest.
fn listed(mut names: impl Iterator<Item = String>) -> String {
    let shown: Vec<_> = names.by_ref().take(4).collect();
    if shown.is_empty() {
        return "none is configured".into();
    }
    match names.count() {
        0 => shown.join(" or "),
        more => format!("{} or {more} more", shown.join(" or ")),
    }
}

#[cfg(test)]
mod tests;
