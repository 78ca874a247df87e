//! The header and claims of a JSON Web Token (RFC 7519), as every role reads them.

use std::borrow::Cow;

use super::compact::Compact;
use super::json::{JsonObject, ObjectError};

/// A JWT whose header and claims are JSON objects. Neither its signature nor any claim is checked.
///
/// The header's `jwk`, `jku`, `x5u` and `x5c` are not read here, since a token does not bring its own key.
pub(crate) struct DecodedJwt<'a> {
    pub(crate) header: JsonObject<'a>,
    pub(crate) claims: JsonObject<'a>,
}

/// Why the decoded parts of a token are not a JWT that can be used.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub(crate) enum JwtError {
    #[error(transparent)]
    Object(#[from] ObjectError),
    /// A reader must refuse a critical extension that it does not know (RFC 7515, section 4.1.11).
    #[error("its header has `crit`, and no extension is known here")]
    CriticalExtension,
}

/// What the header's `typ` declares. Each caller decides which types it accepts.
#[derive(Debug, PartialEq)]
pub(crate) enum JwtType<'a> {
    Absent,
    /// `JWT`, in any letter case.
    Jwt,
    /// `at+jwt` or `application/at+jwt` (RFC 9068), in any letter case.
    AccessToken,
    /// Any other string, which may be empty.
    Other(Cow<'a, str>),
    NotAString,
}

impl<'a> DecodedJwt<'a> {
    /// Parses both objects, and refuses a header with `crit`.
    pub(crate) fn read(parts: &'a Compact<'_>) -> Result<Self, JwtError> {
        let header = JsonObject::parse(&parts.header)?;
        let claims = JsonObject::parse(&parts.payload)?;
        if header.get("crit").is_some() {
            return Err(JwtError::CriticalExtension);
        }
        Ok(Self { header, claims })
    }

    /// Classifies the header's `typ`.
    pub(crate) fn declared_type(&self) -> JwtType<'a> {
        let Some(value) = self.header.get("typ") else {
            return JwtType::Absent;
        };
        let Some(name) = value.string() else {
            return JwtType::NotAString;
        };
        if name.eq_ignore_ascii_case("JWT") {
            JwtType::Jwt
        } else if name.eq_ignore_ascii_case("at+jwt") || name.eq_ignore_ascii_case("application/at+jwt") {
            JwtType::AccessToken
        } else {
            JwtType::Other(name)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parts(header: &str, payload: &str) -> Compact<'static> {
        Compact { message: "", header: header.into(), payload: payload.into(), signature: Vec::new() }
    }

    #[test]
    fn typ_is_classified_in_any_letter_case() {
        for (header, expected) in [
            ("{}", JwtType::Absent),
            (r#"{"typ":null}"#, JwtType::Absent),
            (r#"{"typ":"jwt"}"#, JwtType::Jwt),
            (r#"{"typ":"AT+JWT"}"#, JwtType::AccessToken),
            (r#"{"typ":"application/at+jwt"}"#, JwtType::AccessToken),
            (r#"{"typ":"JWE"}"#, JwtType::Other("JWE".into())),
            (r#"{"typ":""}"#, JwtType::Other("".into())),
            (r#"{"typ":1}"#, JwtType::NotAString),
        ] {
            assert_eq!(DecodedJwt::read(&parts(header, "{}")).unwrap().declared_type(), expected, "{header}");
        }
    }

    #[test]
    fn crit_and_anything_but_two_objects_are_refused() {
        let error = |header, payload| DecodedJwt::read(&parts(header, payload)).err();
        assert_eq!(error(r#"{"crit":[]}"#, "{}"), Some(JwtError::CriticalExtension));
        assert_eq!(error("[]", "{}"), Some(ObjectError::Syntax.into()));
        assert_eq!(error("{}", r#"{"a":1,"A":2}"#), Some(ObjectError::Repeated("A".into()).into()));
    }
}
