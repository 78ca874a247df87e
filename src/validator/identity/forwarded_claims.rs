//! Claims of a signed token that an issuer's `claims` setting passes on to the backend.

use crate::validator::jose::json::{JsonObject, JsonValue};

/// One entry of an issuer's `claims`, with the value that a token has for it.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct ForwardedClaim {
    /// The header that carries it.
    pub(crate) header: String,
    /// The claim's name or path, as it is configured.
    pub(crate) claim: String,
    pub(crate) value: ClaimValue,
}

/// A claim as text. Numbers and booleans are spelled as in JSON.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum ClaimValue {
    One(String),
    List(Vec<String>),
}

impl ForwardedClaim {
    /// Reads each pair of a header and a claim. A claim that is absent, empty or an object is left out.
    pub(crate) fn read_all(claims: &JsonObject<'_>, wanted: &[(String, String)]) -> Vec<Self> {
        let read = |(header, claim): &(String, String)| {
            let value = ClaimValue::read(claims.find(claim)?)?;
            Some(Self { header: header.clone(), claim: claim.clone(), value })
        };
        wanted.iter().filter_map(read).collect()
    }
}

impl ClaimValue {
    /// `None` if the value holds no text.
    pub(super) fn read(value: JsonValue<'_>) -> Option<Self> {
        let Some(items) = value.items() else {
            return text(value).map(Self::One);
        };
        let texts: Vec<_> = items.into_iter().filter_map(text).collect();
        (!texts.is_empty()).then_some(Self::List(texts))
    }
}

fn text(value: JsonValue<'_>) -> Option<String> {
    let raw = value.raw();
    if value.is_number() || raw == "true" || raw == "false" {
        return Some(raw.into());
    }
    value.string().filter(|text| !text.is_empty()).map(Into::into)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn value(claims: &str, claim: &str) -> Option<ClaimValue> {
        let wanted = [("X-Test".to_string(), claim.to_string())];
        ForwardedClaim::read_all(&JsonObject::parse(claims).ok()?, &wanted).pop().map(|found| found.value)
    }

    fn one(text: &str) -> Option<ClaimValue> {
        Some(ClaimValue::One(text.into()))
    }

    #[test]
    fn scalars_and_lists_become_text() {
        assert_eq!(value(r#"{"a":"x\\y"}"#, "a"), one("x\\y"));
        assert_eq!(value(r#"{"a":-1.5}"#, "a"), one("-1.5"));
        assert_eq!(value(r#"{"a":false}"#, "a"), one("false"));
        assert_eq!(value(r#"{"a":[ "x", 2 ,{}]}"#, "a"), Some(ClaimValue::List(vec!["x".into(), "2".into()])));
        for nothing in ["{}", r#"{"a":null}"#, r#"{"a":""}"#, r#"{"a":[]}"#, r#"{"a":{"b":1}}"#] {
            assert_eq!(value(nothing, "a"), None, "{nothing}");
        }
    }

    #[test]
    fn a_whole_name_comes_before_a_path() {
        assert_eq!(value(r#"{"a":{"b":"path"},"a.b":"whole"}"#, "a.b"), one("whole"));
        assert_eq!(value(r#"{"a":{"b":{"c":"deep"}}}"#, "a.b.c"), one("deep"));
        assert_eq!(value(r#"{"kubernetes.io":{"namespace":"hr"}}"#, "kubernetes.io.namespace"), one("hr"));
        assert_eq!(value(r#"{"a":"{\"b\":1}"}"#, "a.b"), None);
    }
}
