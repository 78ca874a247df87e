//! The JWTs that clients send to the token service and the broker: signed requests and assertions.

use std::collections::BTreeMap;

use zeroize::Zeroizing;

use super::error::{OAuthCode, OAuthError, invalid_grant};
use crate::validator::jose::compact::Compact;
use crate::validator::jose::json::{JsonObject, JsonValue};
use crate::validator::jose::jwt::{DecodedJwt, JwtType};
use crate::validator::pki::key::PublicKey;
use crate::validator::token::error::Malformed;
use crate::validator::token::time::{ValidityWindow, format_duration, unix_seconds};

/// What a member's place in its map, and a string's in its list, take beside their text.
const MEMBER_OVERHEAD: usize = 256;
const STRING_OVERHEAD: usize = 64;

/// A client's JWT, whose signature is not checked yet.
///
/// It owns its parts, so that it is parsed once and can then move to a worker thread. They may hold a password,
/// and are wiped on drop.
pub(crate) struct ClientJwt {
    /// The text that the signature covers.
    message: Zeroizing<String>,
    payload: Zeroizing<String>,
    signature: Vec<u8>,
    header: BTreeMap<String, JwtMember>,
    claims: BTreeMap<String, JwtMember>,
    not_before: Option<i64>,
    issued_at: Option<i64>,
    expires: Option<i64>,
}

/// The value of a header parameter or a claim.
struct JwtMember {
    json: Zeroizing<String>,
    /// The value itself if it is a string, or its items if it is an array of strings.
    strings: Zeroizing<Vec<String>>,
}

/// The claim that says when a JWT becomes valid.
#[derive(Clone, Copy)]
pub(crate) enum StartClaim {
    NotBefore,
    IssuedAt,
}

impl ClientJwt {
    pub(crate) fn parse(text: &str) -> Result<Self, OAuthError> {
        let parts = Compact::parse(text.trim()).map_err(malformed)?;
        let jwt = DecodedJwt::read(&parts).map_err(malformed)?;
        // A `typ` that is written with escapes is refused, whatever it decodes to.
        let is_escaped = jwt.header.get("typ").is_some_and(|typ| typ.raw().contains('\\'));
        if is_escaped || !matches!(jwt.declared_type(), JwtType::Absent | JwtType::Jwt) {
            return Err(invalid_grant("The JWT's `typ` is not JWT."));
        }
        let time = |name| jwt.claims.get(name).and_then(unix_seconds);
        Ok(Self {
            header: owned_members(&jwt.header),
            claims: owned_members(&jwt.claims),
            not_before: time("nbf"),
            issued_at: time("iat"),
            expires: time("exp"),
            message: Zeroizing::new(parts.message.into()),
            payload: Zeroizing::new(parts.payload),
            signature: parts.signature,
        })
    }

    /// About how much memory it holds. Many tiny members take far more than their text.
    pub(crate) fn memory(&self) -> usize {
        let of_member = |(name, member): (&String, &JwtMember)| {
            let strings: usize = member.strings.iter().map(|text| text.len() + STRING_OVERHEAD).sum();
            name.len() + member.json.len() + strings + MEMBER_OVERHEAD
        };
        self.message.len() + self.payload.len() + self.header.iter().chain(&self.claims).map(of_member).sum::<usize>()
    }

    /// Returns the bytes that the signature covers.
    pub(crate) fn message(&self) -> &[u8] {
        self.message.as_bytes()
    }

    /// Returns the claims' JSON as it was sent.
    pub(crate) fn payload(&self) -> &str {
        &self.payload
    }

    /// Its `exp`, in Unix seconds.
    pub(crate) fn expires(&self) -> Option<i64> {
        self.expires
    }

    pub(crate) fn signature(&self) -> &[u8] {
        &self.signature
    }

    /// Returns a header parameter that is a string.
    pub(crate) fn header(&self, name: &str) -> Option<&str> {
        self.header.get(name)?.string()
    }

    /// Returns a header parameter of any type, as JSON text.
    pub(crate) fn header_json(&self, name: &str) -> Option<&str> {
        Some(&self.header.get(name)?.json)
    }

    /// Returns a header parameter that is one string or an array of them.
    pub(crate) fn header_list(&self, name: &str) -> &[String] {
        self.header.get(name).map_or(&[], |member| &member.strings)
    }

    /// Returns a claim that is a string, and not empty.
    pub(crate) fn claim(&self, name: &str) -> Option<&str> {
        self.claims.get(name)?.string().filter(|text| !text.is_empty())
    }

    /// Returns a claim that is one string or an array of them.
    pub(crate) fn claim_list(&self, name: &str) -> &[String] {
        self.claims.get(name).map_or(&[], |member| &member.strings)
    }

    /// Returns a claim that must be present.
    pub(crate) fn require(&self, name: &str) -> Result<&str, OAuthError> {
        self.claim(name).ok_or_else(|| OAuthCode::InvalidRequest.with_hint(format!("The claim {name} is missing.")))
    }

    /// Tells whether this key made the JWT's RS256 signature.
    pub(crate) fn is_signed_by(&self, key: &PublicKey) -> bool {
        matches!(self.header("alg"), Some("RS256" | "rs256")) && key.verifies(self.message(), &self.signature)
    }

    /// Refuses a JWT that is not valid now, or that has more than `max_lifetime` seconds left.
    pub(crate) fn check_times(
        &self,
        start: StartClaim,
        now: i64,
        skew: i64,
        max_lifetime: i64,
    ) -> Result<(), OAuthError> {
        let missing = |name| invalid_grant(format!("The JWT's `{name}` is missing, or not Unix seconds."));
        let starts = match start {
            StartClaim::NotBefore => self.not_before.ok_or_else(|| missing("nbf"))?,
            StartClaim::IssuedAt => self.issued_at.ok_or_else(|| missing("iat"))?,
        };
        let expires = self.expires.ok_or_else(|| missing("exp"))?;
        let window = ValidityWindow { not_before: Some(starts), expires };
        let hint = if window.has_expired(now, skew) {
            format!("The JWT expired {} ago. Compare both clocks.", format_duration(now - expires))
        } else if !window.has_started(now, skew) {
            format!("The JWT starts in {}. Compare both clocks.", format_duration(starts - now))
        } else if expires - now > max_lifetime + skew {
            let left = format_duration(expires - now);
            format!("The JWT has {left} left, and may have at most {}.", format_duration(max_lifetime))
        } else if starts > expires {
            "The JWT expires before it starts.".into()
        } else {
            return Ok(());
        };
        Err(invalid_grant(hint))
    }
}

impl JwtMember {
    fn new(value: JsonValue<'_>) -> Self {
        Self { json: Zeroizing::new(value.raw().into()), strings: Zeroizing::new(value.strings().unwrap_or_default()) }
    }

    fn string(&self) -> Option<&str> {
        self.strings.first().filter(|_| self.json.starts_with('"')).map(String::as_str)
    }
}

fn owned_members(object: &JsonObject<'_>) -> BTreeMap<String, JwtMember> {
    object.members().map(|(name, value)| (name.into(), JwtMember::new(value))).collect()
}

fn malformed(error: impl Into<Malformed>) -> OAuthError {
    invalid_grant(format!("The JWT is malformed: {}.", error.into()))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::validator::encoding::base64url;

    fn parse(header: &str, claims: &str) -> Result<ClientJwt, OAuthError> {
        ClientJwt::parse(&format!("{}.{}.", base64url(header), base64url(claims)))
    }

    #[test]
    fn only_a_string_that_is_not_empty_is_a_claim() {
        let jwt = parse("{}", r#"{"a":"x\\y","list":["x"],"empty":"","number":1,"null":null}"#).unwrap();
        assert_eq!(jwt.claim("a"), Some("x\\y"));
        assert_eq!(["list", "empty", "number", "null", "absent"].map(|name| jwt.claim(name)), [None; 5]);
        assert_eq!(jwt.claim_list("list"), ["x"]);
    }

    #[test]
    fn a_header_of_another_kind_of_token_is_refused() {
        assert!(parse(r#"{"typ":"jwt"}"#, "{}").is_ok());
        for header in [r#"{"typ":"at+jwt"}"#, r#"{"typ":"\u004aWT"}"#, r#"{"typ":1}"#, r#"{"crit":[]}"#] {
            assert!(parse(header, "{}").is_err(), "{header}");
        }
    }

    #[test]
    fn times_must_be_present_current_and_short() {
        let hint = |claims| {
            let jwt = parse("{}", claims).unwrap();
            jwt.check_times(StartClaim::IssuedAt, 1000, 10, 600).err().map(|error| error.hint)
        };
        assert_eq!(hint(r#"{"iat":1010,"exp":1610}"#), None);
        for (claims, cause) in [
            (r#"{"nbf":1000,"exp":1100}"#, "`iat` is missing"),
            (r#"{"iat":900,"exp":990}"#, "expired"),
            (r#"{"iat":1011,"exp":1100}"#, "starts in"),
            (r#"{"iat":1000,"exp":1611}"#, "at most"),
            (r#"{"iat":1005,"exp":1000}"#, "before it starts"),
        ] {
            assert!(hint(claims).is_some_and(|hint| hint.contains(cause)), "{claims}");
        }
    }
}
