//! Parses the ids of apps, issuers and products, and the audiences that are built from them.

use std::fmt;

use super::fold;
use crate::validator::encoding::is_guid;
use crate::validator::text::{all_bytes, is_invisible, split_at_byte};

/// The principal of Microsoft's Access Control Service. Those of the three server products follow.
pub(crate) const ACS: &str = "00000001-0000-0000-c000-000000000000";
pub(crate) const EXCHANGE: &str = "00000002-0000-0ff1-ce00-000000000000";
pub(crate) const SHAREPOINT: &str = "00000003-0000-0ff1-ce00-000000000000";
pub(crate) const LYNC: &str = "00000004-0000-0ff1-ce00-000000000000";

const MAX_ID_LENGTH: usize = 256;
/// Before a realm, this says that its capitals are meant.
pub(crate) const EXACT: &str = "exact:";

/// Why a text is not an id, a realm or a principal. The message reads on from the value's name.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub(crate) enum IdError {
    #[error("is empty")]
    Empty,
    #[error("is longer than {MAX_ID_LENGTH} characters")]
    TooLong,
    #[error("may hold only printable ASCII without spaces or \" \\ , @ * {{ }}")]
    InvalidCharacter,
    #[error("may not hold a slash")]
    Slash,
    #[error("was cut short with \"...\", as a table in PowerShell does to a long value")]
    CutShort,
}

/// Turns an id as a person wrote it into the form that tokens use.
pub(crate) fn parse_id(text: &str) -> Result<String, IdError> {
    parse_keeping_case(text).map(|id| id.to_ascii_lowercase())
}

/// Like `parse_id`, for an OpenID client. Its id may hold `@`, as the subjects of workloads do, and spaces.
pub(crate) fn parse_client_id(text: &str) -> Result<String, IdError> {
    let part = |part: &str| {
        let words = without_padding(part).split(' ').map(parse_id).collect::<Result<Vec<_>, _>>()?;
        // That is more likely a list, or an id with a remark.
        let is_list = words.len() > 1 && words.iter().any(|word| is_guid(word));
        if is_list { Err(IdError::InvalidCharacter) } else { Ok(words.join(" ")) }
    };
    let parts = text.split('@').map(|text| parse_id(text).or_else(|error| part(text).map_err(|_| error)));
    Ok(parts.collect::<Result<Vec<_>, _>>()?.join("@"))
}

/// Like `parse_id`, but a realm after `exact:` keeps its capitals.
/// Most capitals come from pasting a GUID, which the farm has in lower case. Some farms do have them.
pub(crate) fn parse_realm(text: &str) -> Result<String, IdError> {
    without_padding(text).strip_prefix(EXACT).map_or_else(|| parse_id(text), parse_keeping_case)
}

/// Writes a realm so that `parse_realm` reads it back.
pub(crate) fn write_realm(realm: &str) -> String {
    if parse_realm(realm).as_deref() == Ok(realm) { realm.into() } else { format!("{EXACT}{realm}") }
}

/// The spelling with `exact:` of a realm that `parse_realm` takes capitals from, unless it is a GUID.
pub(crate) fn exact_spelling(text: &str) -> Option<String> {
    let realm = parse_keeping_case(text).ok().filter(|realm| !realm.starts_with(EXACT) && !is_guid(realm))?;
    Some(write_realm(&realm)).filter(|spelling| *spelling != realm)
}

/// Whether a value, or the id in `id@realm`, ends in Format-Table's ellipsis. PowerShell 7 writes it as one character.
pub(crate) fn is_cut_short(text: &str) -> bool {
    let mut parts = without_padding(text).split('@').map(|part| part.trim_end_matches('}'));
    parts.any(|part| part.ends_with("...") || part.ends_with('…'))
}

fn without_padding(text: &str) -> &str {
    text.trim_matches(|c: char| c.is_whitespace() || is_invisible(c))
}

fn parse_keeping_case(text: &str) -> Result<String, IdError> {
    let bare = without_padding(text);
    let inner = bare.strip_prefix('{').and_then(|id| id.strip_suffix('}'));
    let id = inner.unwrap_or(bare).trim();
    // These characters would break out of the challenge, or of `id@realm`.
    let is_allowed = |byte: u8| byte.is_ascii_graphic() && !b"\"\\,@*{}".contains(&byte);
    match id {
        "" => Err(IdError::Empty),
        _ if id.len() > MAX_ID_LENGTH => Err(IdError::TooLong),
        _ if id.ends_with('…') => Err(IdError::CutShort),
        _ if !id.bytes().all(is_allowed) => Err(IdError::InvalidCharacter),
        _ => Ok(id.into()),
    }
}

/// Turns a product's name, or any id, into the principal that an audience starts with.
pub(crate) fn parse_principal(text: &str) -> Result<String, IdError> {
    let id = parse_id(text)?;
    match id.as_str() {
        "sharepoint" => Ok(SHAREPOINT.into()),
        "exchange" => Ok(EXCHANGE.into()),
        "lync" => Ok(LYNC.into()),
        _ if id.contains('/') => Err(IdError::Slash),
        _ => Ok(id),
    }
}

/// Returns the name of the product with this principal.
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

/// Returns the id that a backend may read this one as, if that is a different one.
pub(crate) fn canonical_app_id(app: &str) -> Option<String> {
    // Spares ordinary ids an allocation.
    let is_plain = app.len() != 32 && all_bytes(app.as_bytes(), |byte| byte.is_ascii_alphanumeric() | (byte == b'-'));
    (!is_plain).then(|| guid(app)).filter(|other| other != app)
}

/// Normalizes an id as .NET parses a GUID: also in brackets or without hyphens, and before a `/host`.
pub(crate) fn guid(name: &str) -> String {
    let name = fold::aggressive(name);
    let bare = trim(trim(name.split(['@', '/']).next().unwrap_or_default()).trim_matches(['{', '}', '(', ')']));
    if bare.len() == 32 && bare.bytes().all(|byte| byte.is_ascii_hexdigit()) {
        [&bare[..8], &bare[8..12], &bare[12..16], &bare[16..20], &bare[20..]].join("-")
    } else {
        bare.into()
    }
}

/// Removes white space and control characters from both ends.
pub(crate) fn trim(text: &str) -> &str {
    text.trim_matches(|c: char| c.is_whitespace() || c.is_control())
}

/// The `aud` of an S2S token, which is written `principal/host[:port]@realm`.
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

impl fmt::Display for Audience<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}@{}", self.principal, self.host, self.realm)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const APP: &str = "d2f8c6a1-7b39-4e52-b0a4-19c3e5d7f860";

    #[test]
    fn a_pasted_id_loses_its_braces_and_capitals() {
        assert_eq!(parse_id(&format!("\u{feff} {{{}}} ", APP.to_uppercase())).as_deref(), Ok(APP));
        assert_eq!(parse_principal("SharePoint").as_deref(), Ok(SHAREPOINT));
    }

    #[test]
    fn a_realm_keeps_its_capitals_only_on_request() {
        assert_eq!(parse_realm("Contoso").as_deref(), Ok("contoso"));
        assert_eq!(parse_realm(" exact:Contoso").as_deref(), Ok("Contoso"));
        assert_eq!(parse_realm("exact:a\"b"), Err(IdError::InvalidCharacter));
        assert_eq!(["Contoso", "contoso"].map(write_realm), ["exact:Contoso", "contoso"]);
        assert_eq!(exact_spelling("Contoso").as_deref(), Some("exact:Contoso"));
        assert_eq!(["contoso", "exact:Contoso", &APP.to_uppercase()].map(exact_spelling), [None, None, None]);
    }

    #[test]
    fn a_name_that_cannot_serve_says_why() {
        let too_long = "a".repeat(257);
        for (text, words) in [
            ("", "empty"),
            ("a b", "printable ASCII"),
            ("a\"b", r#"or " \ , @ * { }"#),
            ("a/b", "slash"),
            ("{d2f8c6a1-7b…}", "cut short"),
            (&too_long, "longer than 256"),
        ] {
            let message = parse_principal(text).unwrap_err().to_string();
            assert!(message.contains(words), "{text}: {message}");
        }
    }

    #[test]
    fn other_spellings_of_an_app_lead_to_its_id() {
        assert_eq!(canonical_app_id(APP), None);
        for spelling in
            [APP.replace('-', ""), format!("{APP}/app.example.test"), APP.replace('9', "\u{ff19}"), format!("({APP})")]
        {
            assert_eq!(canonical_app_id(&spelling).as_deref(), Some(APP), "{spelling}");
        }
    }

    #[test]
    fn a_name_has_exactly_one_realm() {
        assert_eq!(split_realm("a@b"), Some(("a", "b")));
        for name in ["a", "a@", "@b", "a@b@c"] {
            assert_eq!(split_realm(name), None, "{name}");
        }
    }
}
