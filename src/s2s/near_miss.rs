//! Common mistakes, recognised after a check has failed. Nothing here can let a token in.

use std::fmt;

use super::claims::SignedClaims;
use super::host::Host;
use super::name::{Audience, product, split_realm};
use super::token::{UnverifiedToken, optional};
use super::trust::{Issuer, Recipient, TrustStore};
use crate::jose::certificate::Thumbprint;
use crate::jose::encoding::{from_any_base64, hex};
use crate::jose::text::clip;

const GRAPH: [&str; 2] = ["00000003-0000-0000-c000-000000000000", "https://graph.microsoft.com"];

#[derive(Clone, Debug)]
pub enum NearMiss {
    LetterCase,
    OtherRealm { expected: String },
    NoRealm { expected: String },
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
    Hours(i64),
}

impl fmt::Display for NearMiss {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::LetterCase => f.write_str(
                "Only the letter case differs: ids and realms are case-sensitive, so write GUIDs in lower case.",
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
            Self::UrlAsHost => f.write_str("`aud` takes the bare host name, with no scheme or path."),
            Self::Graph => f.write_str(
                "This is a token for Microsoft Graph, which only Graph can check: ask for one for this site.",
            ),
            Self::Hours(hours) => write!(
                f,
                "The client's clock looks {hours} whole hour(s) off: it may write local time where UTC belongs, or have a wrong time zone."
            ),
        }
    }
}

pub fn only_case(found: &str, expected: &str) -> Option<NearMiss> {
    found.eq_ignore_ascii_case(expected).then_some(NearMiss::LetterCase)
}

pub fn graph(token: &UnverifiedToken<'_>) -> Option<NearMiss> {
    let aud = optional(&token.claims, "aud").ok()??;
    is_graph(&aud).then_some(NearMiss::Graph)
}

fn is_graph(aud: &str) -> bool {
    GRAPH.contains(&aud.trim_end_matches('/'))
}

pub fn issuer(iss: &str, token: &UnverifiedToken<'_>, trust: &TrustStore, site: &Recipient<'_>) -> Option<NearMiss> {
    let known = |iss: &str| trust.find(iss, site).is_some();
    let expected = site.realm.to_string();
    let at_our_realm = |id: &str| known(&format!("{}@{}", id.to_ascii_lowercase(), site.realm));
    let text = |object, name| optional(object, name).ok().flatten();
    if let Some(near) = graph(token) {
        Some(near)
    } else if trust.named(iss, site.realm).next().is_some() {
        Some(NearMiss::NotForThisSite)
    } else if known(&iss.to_ascii_lowercase()) {
        Some(NearMiss::LetterCase)
    } else if split_realm(iss).is_some_and(|(id, _)| at_our_realm(id)) {
        Some(NearMiss::OtherRealm { expected })
    } else if at_our_realm(iss) {
        Some(NearMiss::NoRealm { expected })
    } else if text(&token.claims, "nameid").is_some_and(|app| known(&app)) {
        Some(NearMiss::IdsSwapped)
    } else {
        let owner = trust.owner_of(&Thumbprint::from_x5t(&text(&token.header, "x5t")?)?)?;
        Some(NearMiss::KeyOfIssuer(owner.rules.id.clone()))
    }
}

pub fn key(name: Option<&str>, issuer: &Issuer, trust: &TrustStore) -> Option<NearMiss> {
    // The longest near miss is the base64 of a thumbprint's hex with separators.
    let name = name.filter(|name| name.len() <= 120)?;
    if let Some(owner) = Thumbprint::from_x5t(name).and_then(|own| trust.owner_of(&own)) {
        return Some(NearMiss::KeyOfIssuer(owner.rules.id.clone()));
    }
    let decoded = from_any_base64(name).unwrap_or_default();
    let as_hex = [name, &String::from_utf8_lossy(&decoded)].map(Thumbprint::from_pasted);
    issuer.keys.iter().find_map(|key| {
        let starts = |whole: &str, start: &str| start.len() >= 8 && whole.starts_with(start);
        if as_hex.contains(&Some(key.thumbprint)) {
            return Some(NearMiss::HexThumbprint);
        }
        let cut = starts(&key.thumbprint.x5t(), name)
            || starts(&key.label, &name.to_ascii_uppercase())
            || starts(&key.label, &hex(&decoded).to_ascii_uppercase());
        cut.then(|| NearMiss::TruncatedThumbprint(key.label.clone()))
    })
}

pub fn audience(found: &str, site: &Recipient<'_>) -> Option<NearMiss> {
    if is_graph(found) {
        return Some(NearMiss::Graph);
    }
    let expected = site.realm.to_string();
    let Some(aud) = Audience::parse(found) else {
        return found.starts_with(site.principal).then_some(NearMiss::NoRealm { expected });
    };
    if aud.principal != site.principal {
        let other = || product(aud.principal).map(NearMiss::OtherProduct);
        return only_case(aud.principal, site.principal).or_else(other);
    }
    if aud.realm != site.realm {
        return only_case(aud.realm, site.realm).or(Some(NearMiss::OtherRealm { expected }));
    }
    let Some(host) = Host::parse(aud.host) else {
        return aud.host.contains('/').then_some(NearMiss::UrlAsHost);
    };
    (host.name == site.place.host.name).then(|| match (host.port, site.place.host.port) {
        (None, Some(port)) => NearMiss::MissingPort(port),
        _ => NearMiss::OtherPort,
    })
}

pub fn outer_issuer(found: &str, actor: &SignedClaims) -> Option<NearMiss> {
    only_case(found, &actor.app_claim).or_else(|| (found == actor.iss).then_some(NearMiss::IssuerForApp))
}

/// Clients start a token now, or centre it on now. Either point, whole hours away, suggests a time zone.
pub fn clock(nbf: Option<i64>, exp: i64, now: i64) -> Option<NearMiss> {
    let nbf = nbf?;
    [nbf, nbf.midpoint(exp)].into_iter().find_map(|made| {
        let off = made.saturating_sub(now).saturating_abs();
        let hours = off.saturating_add(1800) / 3600;
        // Time zones reach 14 hours, and clients start a token up to five minutes early.
        ((1..=14).contains(&hours) && (off - hours * 3600).abs() <= 330).then_some(NearMiss::Hours(hours))
    })
}

/// For a trace: the issuers that this site would have taken.
pub fn trusted_issuers(trust: &TrustStore, site: &Recipient<'_>) -> String {
    let serving = trust.issuers().iter().filter(|issuer| issuer.rules.serves(site.place));
    listed(serving.map(|issuer| match (&issuer.rules.open_id, &issuer.discovered_iss) {
        (Some(_), Some(iss)) => clip(iss),
        (Some(_), None) => format!("{} (not discovered yet)", issuer.rules.id),
        (None, _) => format!("{}@{}", issuer.rules.id, issuer.rules.realm_at(site.realm)),
    }))
}

pub fn keys_of(issuer: &Issuer) -> String {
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
