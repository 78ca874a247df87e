//! The `application/x-www-form-urlencoded` bodies of OAuth requests.

use std::collections::BTreeMap;

use zeroize::Zeroizing;

use super::error::{OAuthCode, OAuthError};
use crate::validator::text::sanitize;

/// The headers of a request that posts a form.
pub(crate) const FORM_HEADERS: [(&str, &str); 2] =
    [("Content-Type", "application/x-www-form-urlencoded"), ("Accept", "application/json")];

/// The parameters that a message may name. A client that forgets `=` or `&` puts a secret where the name is.
const KNOWN_NAMES: [&str; 8] =
    ["grant_type", "client_id", "client_secret", "assertion", "resource", "realm", "scope", "request"];

/// A form in which no parameter is repeated. Its values hold credentials, and are wiped on drop.
pub(crate) struct Form(BTreeMap<String, Zeroizing<String>>);

impl Form {
    pub(crate) fn parse(body: &[u8]) -> Result<Self, OAuthError> {
        let mut fields = BTreeMap::new();
        for (name, value) in form_urlencoded::parse(body.trim_ascii()) {
            let value = Zeroizing::new(value.into_owned());
            if fields.contains_key(&*name) {
                let name = if KNOWN_NAMES.contains(&&*name) { &*name } else { "A parameter" };
                return Err(OAuthCode::InvalidRequest.with_hint(format!("{name} is repeated.")));
            }
            fields.insert(name.into_owned(), value);
        }
        Ok(Self(fields))
    }

    /// Returns a parameter's value. An empty one counts as absent (RFC 6749, section 3.2).
    pub(crate) fn get(&self, name: &str) -> Option<&str> {
        self.0.get(name).map(|value| value.as_str()).filter(|value| !value.is_empty())
    }

    /// Returns the value of a parameter that must be present.
    pub(crate) fn require(&self, name: &str) -> Result<&str, OAuthError> {
        self.get(name).ok_or_else(|| OAuthCode::InvalidRequest.with_hint(format!("{name} is missing.")))
    }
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
