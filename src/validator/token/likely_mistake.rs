//! Common mistakes, recognised after a check has failed. Nothing here can let a token in.

use std::fmt;

use super::claims::SignedClaims;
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

#[derive(Clone, Debug)]
pub(crate) enum LikelyMistake {
    LetterCase,
    Decorated,
    Discovered,
    NoHost,
    NotSha1,
    OtherRealm {
        expected: String,
    },
    NoRealm {
        expected: String,
    },
    NotForThisSite,
    IdsSwapped,
    KeyOfIssuer(String),
    IssuerForApp,
    HexThumbprint,
    TruncatedThumbprint(String),
    MissingPort(u16),
    OtherPort,
    OtherProduct(&'static str),
    UrlAsHost,
    Graph,
    ProviderAudience,
    /// The key's JWK names this other `issuer`.
    KeyForOtherIss(String),
    /// Positive if the client is ahead.
    Hours(i64),
}

impl fmt::Display for LikelyMistake {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::LetterCase => f.write_str(
                "Only the letter case differs: ids and realms are case-sensitive, so write GUIDs in lower case.",
            ),
            Self::Decorated => f.write_str("The id has braces or white space around it: write the bare GUID."),
            Self::Discovered => f.write_str(
                "This looks like a token of an OpenID provider, such as AD FS or Entra ID. It needs an [[issuer]] with `discovery`, whose document names exactly this issuer, or with `jwks` and this `iss`; Entra's v1 and v2 differ.",
            ),
            Self::NoHost => f.write_str("The host is missing: `aud` is principal/host@realm."),
            Self::NotSha1 => f.write_str(
                "That is no thumbprint: `x5t` is the base64url of the 20 bytes of the certificate's SHA-1, not hex and not SHA-256.",
            ),
            Self::OtherRealm { expected } => {
                write!(f, "Its realm is an old one or another farm's: the client must use realm {expected}.")
            }
            Self::NoRealm { expected } => write!(f, "The realm is missing: add @{expected}."),
            Self::NotForThisSite => f.write_str("The issuer is known, but this host is not among its `sites`."),
            Self::IdsSwapped => f.write_str(
                "The client id and the issuer id are swapped: `iss` takes the issuer id, and `nameid` the client id.",
            ),
            Self::KeyOfIssuer(id) => write!(
                f,
                "That certificate belongs to another issuer, {id}: use that issuer id, or trust the certificate for this one."
            ),
            Self::IssuerForApp => f.write_str("The outer `iss` has the issuer id, where the client id belongs."),
            Self::HexThumbprint => {
                f.write_str("The thumbprint is right, but written in hex: `x5t` is the base64url of its 20 bytes.")
            }
            Self::TruncatedThumbprint(key) => {
                write!(f, "It is the start of {key}, truncated: `x5t` needs all 20 bytes.")
            }
            Self::MissingPort(port) => write!(f, "The port is missing: the host in `aud` needs :{port}."),
            Self::OtherPort => f.write_str("The port in `aud` is not this site's."),
            Self::OtherProduct(name) => {
                write!(f, "The principal is {name}'s: correct the client, or the site's `principal`.")
            }
            Self::UrlAsHost => f.write_str("`aud` is principal/host@realm, and takes the bare host name, with no scheme or path."),
            Self::Graph => f.write_str(
                "This is a token for Microsoft Graph, which only Graph can check: ask for one for this site.",
            ),
            Self::ProviderAudience => f.write_str(
                "Have the client ask for a token for this site (in Keycloak, add an audience mapper), or add the value to the issuer's `audiences` if it means this site.",
            ),
            Self::KeyForOtherIss(iss) => write!(
                f,
                "That key is published for the issuer {iss} alone: use the key set of the token's own tenant and version."
            ),
            Self::Hours(hours) => write!(
                f,
                "The client's clock may be {} whole hour(s) {}: check its time zone, and that it writes UTC and not local time.",
                hours.abs(),
                if *hours > 0 { "ahead" } else { "behind" }
            ),
        }
    }
}

pub(crate) fn only_case(found: &str, expected: &str) -> Option<LikelyMistake> {
    found.eq_ignore_ascii_case(expected).then_some(LikelyMistake::LetterCase)
}

pub(crate) fn graph(token: &UnverifiedToken<'_>) -> Option<LikelyMistake> {
    token.claims.get("aud")?.strings()?.iter().any(|aud| is_graph(aud)).then_some(LikelyMistake::Graph)
}

fn is_graph(aud: &str) -> bool {
    let name = aud.strip_prefix("https://").unwrap_or(aud).split(['/', '@']).next().unwrap_or_default();
    GRAPH.iter().any(|own| own.eq_ignore_ascii_case(name))
}

/// An id or a realm without what a copy from PowerShell or the registry puts around it.
fn bare(text: &str) -> &str {
    text.trim_matches(|c: char| c.is_whitespace() || c == '{' || c == '}')
}

/// How `found` misses `expected`, if it is the same id.
fn respelled(found: &str, expected: &str) -> Option<LikelyMistake> {
    only_case(found, expected)
        .or_else(|| bare(found).eq_ignore_ascii_case(expected).then_some(LikelyMistake::Decorated))
}

fn realm(found: &str, expected: &str) -> LikelyMistake {
    match found {
        "" => LikelyMistake::NoRealm { expected: expected.into() },
        _ => respelled(found, expected).unwrap_or_else(|| LikelyMistake::OtherRealm { expected: expected.into() }),
    }
}

pub(crate) fn issuer(
    iss: &str,
    token: &UnverifiedToken<'_>,
    trust: &TrustStore,
    site: &ExpectedAudience<'_>,
) -> Option<LikelyMistake> {
    let split = |name| str::split_once(name, '@').unwrap_or((name, ""));
    // Of several entries with one id, the one that comes closest.
    let with_id = |(id, own_realm): (&str, &str)| {
        let all = trust.issuers().iter().map(|issuer| &*issuer.rules);
        all.filter(|rules| rules.open_id.is_none() && rules.id.eq_ignore_ascii_case(bare(id)))
            .max_by_key(|rules| (rules.serves(site.place), rules.realm_at(site.realm).eq_ignore_ascii_case(own_realm)))
    };
    let text = |object, name| optional(object, name).ok().flatten();
    let ((id, own_realm), app) = (split(iss), text(&token.claims, "nameid"));
    if let Some(near) = graph(token) {
        Some(near)
    } else if trust.named(iss, site.realm).next().is_some() {
        Some(LikelyMistake::NotForThisSite)
    } else if let Some(rules) = with_id((id, own_realm)) {
        match rules.realm_at(site.realm) {
            _ if !rules.serves(site.place) => Some(LikelyMistake::NotForThisSite),
            expected if expected == own_realm => respelled(id, &rules.id),
            expected => Some(realm(own_realm, expected)),
        }
    } else if iss.starts_with("https://") || iss.starts_with("http://") {
        Some(LikelyMistake::Discovered)
    } else if app.as_deref().map(split).and_then(with_id).is_some() {
        Some(LikelyMistake::IdsSwapped)
    } else {
        let x5t = text(&token.header, "x5t").filter(|x5t| x5t.len() <= LONGEST_KEY_NAME)?;
        Some(LikelyMistake::KeyOfIssuer(trust.owner_of(&Thumbprint::from_pasted(&x5t)?)?.rules.id.clone()))
    }
}

/// The base64 of a thumbprint's hex with separators.
const LONGEST_KEY_NAME: usize = 120;

pub(crate) fn key(name: Option<&str>, issuer: &Issuer, trust: &TrustStore) -> Option<LikelyMistake> {
    let name = name.filter(|name| name.len() <= LONGEST_KEY_NAME)?;
    let decoded = from_any_base64(name).unwrap_or_default();
    let readings = [name, &String::from_utf8_lossy(&decoded)];
    let whole = readings.map(Thumbprint::from_pasted);
    let as_hex =
        [readings[0], readings[1], &hex(&decoded)].map(|text| text.replace([':', ' '], "").to_ascii_uppercase());
    let as_x5t = name.trim_end_matches('=').replace('+', "-").replace('/', "_");
    let starts = |whole: &str, start: &str| (8..whole.len()).contains(&start.len()) && whole.starts_with(start);
    let own = issuer.keys.iter().find_map(|key| {
        if whole.contains(&Some(key.thumbprint)) {
            return Some(LikelyMistake::HexThumbprint);
        }
        let cut = starts(&key.thumbprint.x5t(), &as_x5t) || as_hex.iter().any(|start| starts(&key.label, start));
        cut.then(|| LikelyMistake::TruncatedThumbprint(key.label.clone()))
    });
    let owner = || whole.iter().flatten().find_map(|thumbprint| trust.owner_of(thumbprint));
    own.or_else(|| Some(LikelyMistake::KeyOfIssuer(owner()?.rules.id.clone())))
        .or_else(|| (issuer.rules.open_id.is_none() && decoded.len() != 20).then_some(LikelyMistake::NotSha1))
}

pub(crate) fn audience(found: &str, site: &ExpectedAudience<'_>) -> Option<LikelyMistake> {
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
    (host.name == site.place.host.name).then_some(match (host.port, site.place.host.port) {
        (None, Some(port)) => LikelyMistake::MissingPort(port),
        _ => LikelyMistake::OtherPort,
    })
}

/// For an access token of an OpenID provider, whose `aud` has no fixed form.
pub(crate) fn provider_audience(found: &[String]) -> LikelyMistake {
    if found.iter().any(|aud| is_graph(aud)) { LikelyMistake::Graph } else { LikelyMistake::ProviderAudience }
}

pub(crate) fn outer_issuer(found: &str, actor: &SignedClaims) -> Option<LikelyMistake> {
    let (app, own_realm) = found.split_once('@').unwrap_or((found, ""));
    let expected =
        actor.app_realm.as_deref().filter(|expected| app.eq_ignore_ascii_case(&actor.app) && *expected != own_realm);
    only_case(found, &actor.app_claim)
        .or_else(|| found.eq_ignore_ascii_case(&actor.iss).then_some(LikelyMistake::IssuerForApp))
        .or_else(|| Some(realm(own_realm, expected?)))
}

/// Clients start a token now, or centre it on now. Either point, whole hours away, suggests a time zone.
pub(crate) fn clock(nbf: Option<i64>, exp: i64, now: i64) -> Option<LikelyMistake> {
    let nbf = nbf?;
    [nbf, nbf.midpoint(exp)].into_iter().find_map(|made| {
        let off = made.saturating_sub(now).saturating_abs();
        let hours = off.saturating_add(1800) / 3600;
        // Time zones reach 14 hours, and clients start a token up to five minutes early.
        let is_whole = (1..=14).contains(&hours) && (off - hours * 3600).abs() <= 330;
        is_whole.then_some(LikelyMistake::Hours(if made < now { -hours } else { hours }))
    })
}

/// For a trace: the issuers that this site would have taken.
pub(crate) fn trusted_issuers(trust: &TrustStore, site: &ExpectedAudience<'_>) -> String {
    let serving = trust.issuers().iter().filter(|issuer| issuer.rules.serves(site.place));
    listed(serving.map(|issuer| match (&issuer.rules.open_id, &issuer.iss) {
        (Some(_), Some(iss)) => sanitize(iss),
        (Some(_), None) => format!("{} (not discovered yet)", issuer.rules.id),
        (None, _) => format!("{}@{}", issuer.rules.id, issuer.rules.realm_at(site.realm)),
    }))
}

pub(crate) fn keys_of(issuer: &Issuer) -> String {
    listed(issuer.keys.iter().map(|key| key.label.clone()))
}

fn listed(mut names: impl Iterator<Item = String>) -> String {
    let shown: Vec<_> = names.by_ref().take(4).collect();
    match (shown.is_empty(), names.count()) {
        (true, _) => "none is configured".into(),
        (false, 0) => shown.join(" or "),
        (false, more) => format!("{} or {more} more", shown.join(" or ")),
    }
}
