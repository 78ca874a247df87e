//! Principals, ids and audiences.

use super::fold;
use crate::validator::text::{all_bytes, is_invisible, split_at_byte};

pub(crate) const ACS: &str = "00000001-0000-0000-c000-000000000000";
pub(crate) const EXCHANGE: &str = "00000002-0000-0ff1-ce00-000000000000";
pub(crate) const SHAREPOINT: &str = "00000003-0000-0ff1-ce00-000000000000";
pub(crate) const LYNC: &str = "00000004-0000-0ff1-ce00-000000000000";

/// An id or realm as a person typed it, in the form that tokens use.
pub(crate) fn parse_id(text: &str) -> Result<String, &'static str> {
    let bare = text.trim_matches(|c: char| c.is_whitespace() || is_invisible(c));
    let inner = bare.strip_prefix('{').and_then(|id| id.strip_suffix('}'));
    let id = inner.unwrap_or(bare).trim().to_ascii_lowercase();
    // These characters would break out of the challenge, or of `id@realm`.
    let fits = |byte: u8| byte.is_ascii_graphic() && !b"\"\\,@*{}".contains(&byte);
    match id.as_str() {
        "" => Err("is empty"),
        _ if id.len() > 256 => Err("is longer than 256 characters"),
        _ if !id.bytes().all(fits) => Err("may hold only printable ASCII without spaces or \" \\ , @ * { }"),
        _ => Ok(id),
    }
}

/// A product's name, or any id.
pub(crate) fn parse_principal(text: &str) -> Result<String, &'static str> {
    let id = parse_id(text)?;
    match id.as_str() {
        "sharepoint" => Ok(SHAREPOINT.into()),
        "exchange" => Ok(EXCHANGE.into()),
        "lync" => Ok(LYNC.into()),
        _ if id.contains('/') => Err("may not hold a slash"),
        _ => Ok(id),
    }
}

pub(crate) fn product(principal: &str) -> Option<&'static str> {
    match principal {
        SHAREPOINT => Some("SharePoint"),
        EXCHANGE => Some("Exchange"),
        LYNC => Some("Lync"),
        _ => None,
    }
}

/// Splits `id@realm`. A name with several `@` has two readings, and so gets none.
pub(crate) fn split_realm(name: &str) -> Option<(&str, &str)> {
    let (id, realm) = split_at_byte(name, b'@')?;
    (!id.is_empty() && !realm.is_empty() && split_at_byte(realm, b'@').is_none()).then_some((id, realm))
}

/// The other app that a backend may take this one for, if there is one.
pub(crate) fn canonical_app_id(app: &str) -> Option<String> {
    // Spares ordinary ids an allocation.
    let is_plain = app.len() != 32 && all_bytes(app.as_bytes(), |byte| byte.is_ascii_alphanumeric() | (byte == b'-'));
    (!is_plain).then(|| guid(app)).filter(|other| other != app)
}

/// An id as .NET parses a GUID: also in brackets or without hyphens, and before a `/host`.
pub(crate) fn guid(name: &str) -> String {
    let name = fold::aggressive(name);
    let bare = trim(trim(name.split(['@', '/']).next().unwrap_or_default()).trim_matches(['{', '}', '(', ')']));
    match bare.len() == 32 && bare.bytes().all(|byte| byte.is_ascii_hexdigit()) {
        true => [&bare[..8], &bare[8..12], &bare[12..16], &bare[16..20], &bare[20..]].join("-"),
        false => bare.into(),
    }
}

pub(crate) fn trim(text: &str) -> &str {
    text.trim_matches(|c: char| c.is_whitespace() || c.is_control())
}

/// `principal/host[:port]@realm`.
pub(crate) struct Audience<'a> {
    pub(crate) principal: &'a str,
    pub(crate) host: &'a str,
    pub(crate) realm: &'a str,
}

impl<'a> Audience<'a> {
    pub(crate) fn parse(text: &'a str) -> Option<Self> {
        let (service, realm) = split_realm(text)?;
        let (principal, host) = split_at_byte(service, b'/')?;
        Some(Self { principal, host, realm })
    }
}

impl std::fmt::Display for Audience<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}/{}@{}", self.principal, self.host, self.realm)
    }
}
