//! The forms in the bodies of OAuth requests.

use std::borrow::Cow;
use std::collections::BTreeMap;

use zeroize::Zeroizing;

use super::error::{OAuthCode, OAuthError};
use super::multipart;
use crate::validator::text::{self, sanitize};

/// The headers of a request that posts a form.
pub(crate) const FORM_HEADERS: [(&str, &str); 2] =
    [("Content-Type", "application/x-www-form-urlencoded"), ("Accept", "application/json")];

/// The parameters that a message may name. A client that forgets `=` or `&` puts a secret where the name is.
const KNOWN_NAMES: [&str; 8] =
    ["grant_type", "client_id", "client_secret", "assertion", "resource", "realm", "scope", "request"];

/// A form in which no parameter is repeated. Its values hold credentials, and are wiped on drop.
pub(crate) struct Form {
    fields: BTreeMap<String, Zeroizing<String>>,
    /// The known parameters that the request has in its query, where they do not count.
    in_query: Vec<&'static str>,
}

impl Form {
    /// Reads a request's body, which is URL-encoded or multipart. The query only helps to explain what is missing.
    pub(crate) fn of_request(content_type: &[u8], body: &[u8], query: &[u8]) -> Result<Self, OAuthError> {
        let form = if multipart::is_multipart(content_type, body) {
            let fields = multipart::fields(content_type, body);
            let fields = fields.map_err(|error| OAuthCode::InvalidRequest.with_hint(error.to_string()))?;
            let decode = String::from_utf8_lossy;
            Self::of_pairs(fields.iter().map(|field| (decode(field.name), decode(field.value))))
        } else {
            Self::parse(body)
        };
        if !form.as_ref().is_ok_and(|form| form.get("grant_type").is_some()) && is_json(body) {
            let hint = "The body is JSON. Send the parameters as a form, in application/x-www-form-urlencoded.";
            return Err(OAuthCode::InvalidRequest.with_hint(hint));
        }
        Ok(Self { in_query: known_names_in(query), ..form? })
    }

    /// Reads `application/x-www-form-urlencoded`.
    pub(crate) fn parse(body: &[u8]) -> Result<Self, OAuthError> {
        Self::of_pairs(form_urlencoded::parse(body.trim_ascii()))
    }

    fn of_pairs<'a>(pairs: impl Iterator<Item = (Cow<'a, str>, Cow<'a, str>)>) -> Result<Self, OAuthError> {
        let mut fields = BTreeMap::new();
        for (name, value) in pairs {
            let value = Zeroizing::new(value.into_owned());
            if fields.contains_key(&*name) {
                let name = if KNOWN_NAMES.contains(&&*name) { &*name } else { "A parameter" };
                return Err(OAuthCode::InvalidRequest.with_hint(format!("{name} is repeated.")));
            }
            fields.insert(name.into_owned(), value);
        }
        Ok(Self { fields, in_query: Vec::new() })
    }

    /// Returns a parameter's value. An empty one counts as absent (RFC 6749, section 3.2).
    pub(crate) fn get(&self, name: &str) -> Option<&str> {
        self.fields.get(name).map(|value| value.as_str()).filter(|value| !value.is_empty())
    }

    /// Returns the value of a parameter that must be present.
    pub(crate) fn require(&self, name: &str) -> Result<&str, OAuthError> {
        self.get(name).ok_or_else(|| {
            OAuthCode::InvalidRequest.with_hint(self.misplaced(name).unwrap_or_else(|| format!("{name} is missing.")))
        })
    }

    /// The hint for a parameter that is in the query and not in the body.
    pub(crate) fn misplaced(&self, name: &str) -> Option<String> {
        (self.get(name).is_none() && self.in_query.contains(&name)).then(|| {
            format!(
                "{name} is in the URL's query, which is not read. Send it in the body, in application/x-www-form-urlencoded."
            )
        })
    }
}

/// The well-known parameters that a query has.
pub(super) fn known_names_in(query: &[u8]) -> Vec<&'static str> {
    let names = query.split(|byte| *byte == b'&').filter_map(|pair| pair.split(|byte| *byte == b'=').next());
    KNOWN_NAMES.into_iter().filter(|known| names.clone().any(|name| name == known.as_bytes())).collect()
}

/// Whether a body starts as JSON does, perhaps inside the single quotes that cmd.exe passes on.
fn is_json(body: &[u8]) -> bool {
    let text = text::decode(body).map(Zeroizing::new);
    text.is_some_and(|text| text.trim_start().trim_start_matches(['\'', '"']).starts_with(['{', '[']))
}

/// Encodes a form, which is wiped on drop.
pub(crate) fn write_form(fields: &[(&str, &str)]) -> Zeroizing<String> {
    // With room for every byte to be escaped, the buffer never moves and leaves no copy behind.
    let capacity = fields.iter().map(|(name, value)| 3 * (name.len() + value.len()) + 2).sum();
    Zeroizing::new(form_urlencoded::Serializer::new(String::with_capacity(capacity)).extend_pairs(fields).finish())
}

/// Cuts a parameter's value for a hint, where a query would start, or a secret after a mistyped `&`.
pub(crate) fn redacted(value: &str) -> String {
    match value.split_once(|c: char| !c.is_ascii_alphanumeric() && !"-._:/@[]".contains(c)) {
        Some((start, _)) => sanitize(&format!("{start}…")),
        None => sanitize(value),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn hint_for(body: &str) -> Option<String> {
        Form::parse(body.as_bytes()).err().map(|error| error.hint)
    }

    #[test]
    fn a_written_form_reads_back() -> Result<(), OAuthError> {
        let form = Form::parse(write_form(&[("client_secret", "a+b &c=é"), ("scope", "")]).as_bytes())?;
        assert_eq!(form.get("client_secret"), Some("a+b &c=é"));
        assert_eq!(form.get("scope"), None);
        assert!(form.require("scope").is_err());
        Ok(())
    }

    #[test]
    fn a_repeated_parameter_is_named_only_if_it_is_well_known() {
        assert_eq!(hint_for("scope=a&sc%6fpe=").as_deref(), Some("scope is repeated."));
        assert_eq!(hint_for("hunter2&hunter2").as_deref(), Some("A parameter is repeated."));
    }

    #[test]
    fn a_redacted_value_ends_before_a_query_or_a_secret() {
        assert_eq!(redacted("id/[::1]:443@realm"), "id/[::1]:443@realm");
        assert_eq!(redacted("https://a.test/x?key=1"), "https://a.test/x…");
        assert_eq!(redacted("realm;client_secret=hunter2"), "realm…");
    }
}
