//! Reading a token service's successful response (RFC 6749, section 5.1), as leniently as real services need.

use serde_json::Value;

use super::client_error::InvalidTokenResponse;
use super::protocol::JWT_GRANT;
use crate::validator::jose::compact::Compact;
use crate::validator::token::mint::{ActorUse, MintedActor};

/// The seconds for which a token is kept when nothing says when it expires.
const DEFAULT_LIFETIME: i64 = 60;
/// The most seconds for which any token is kept.
const MAX_LIFETIME: i64 = 86_400;

/// An access token from a token service.
pub(crate) struct FetchedToken {
    pub(crate) access_token: String,
    /// The seconds until it expires, at least one.
    pub(crate) lifetime: i64,
}

impl FetchedToken {
    pub(super) fn read(response: &Value, now: i64) -> Result<Self, InvalidTokenResponse> {
        let token = access_token(response).ok_or(InvalidTokenResponse::Missing("access_token"))?;
        let is_bearer = |kind: &str| kind.eq_ignore_ascii_case("Bearer") || kind == JWT_GRANT;
        if !response["token_type"].as_str().is_none_or(is_bearer) {
            return Err(InvalidTokenResponse::NotBearer);
        }
        let expires = || timestamp(&response["expires_on"]).or_else(|| integer(&unverified_claims(token)["exp"]));
        let lifetime = integer(&response["expires_in"]).or_else(|| Some(expires()?.saturating_sub(now)));
        let lifetime = lifetime.unwrap_or(DEFAULT_LIFETIME);
        if lifetime <= 0 {
            return Err(InvalidTokenResponse::Expired);
        }
        Ok(Self { access_token: token.into(), lifetime: lifetime.min(MAX_LIFETIME) })
    }

    /// Makes it the actor of outer tokens. Those must repeat its `nameid` and `aud`, so these are read from it.
    pub(crate) fn into_actor(self, now: i64) -> MintedActor {
        let claims = unverified_claims(&self.access_token);
        let app = claims["nameid"].as_str().unwrap_or("");
        let audience = claims["aud"].as_str().unwrap_or("");
        let delegation = &claims["trustedfordelegation"];
        let delegates =
            *delegation == true || delegation.as_str().is_some_and(|text| text.eq_ignore_ascii_case("true"));
        let usage = if delegates { ActorUse::ForUsers } else { ActorUse::AppOnly };
        MintedActor::new(self.access_token, app, audience, now..now.saturating_add(self.lifetime), usage)
    }
}

/// Returns a response's `access_token`, if it can go into a header as it is.
pub(crate) fn access_token(response: &Value) -> Option<&str> {
    let token = response["access_token"].as_str()?;
    (!token.is_empty() && token.bytes().all(|byte| byte.is_ascii_graphic())).then_some(token)
}

/// Reads a JSON number without its fraction, or a string of digits.
pub(crate) fn integer(value: &Value) -> Option<i64> {
    value.as_i64().or_else(|| Some(value.as_f64()? as i64)).or_else(|| value.as_str()?.parse().ok())
}

/// Reads Unix seconds, as in the specification's example, or a date and time, as in its schema.
fn timestamp(value: &Value) -> Option<i64> {
    integer(value).or_else(|| Some(value.as_str()?.parse::<jiff::Timestamp>().ok()?.as_second()))
}

/// Returns a token's claims, or null if it is no JWT.
fn unverified_claims(token: &str) -> Value {
    Compact::parse(token).ok().and_then(|parts| serde_json::from_str(&parts.payload).ok()).unwrap_or(Value::Null)
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::validator::encoding::base64url;

    fn lifetime(response: Value) -> Result<i64, InvalidTokenResponse> {
        FetchedToken::read(&response, 1000).map(|token| token.lifetime)
    }

    #[test]
    fn the_lifetime_comes_from_the_first_source_that_has_one() {
        let jwt = format!("{}.{}.", base64url("{}"), base64url(r#"{"exp":"1300"}"#));
        assert_eq!(lifetime(json!({"access_token": jwt, "expires_in": "100", "expires_on": 1200})), Ok(100));
        assert_eq!(lifetime(json!({"access_token": jwt, "expires_on": "1970-01-01T00:20:00Z"})), Ok(200));
        assert_eq!(lifetime(json!({"access_token": jwt})), Ok(300));
        assert_eq!(lifetime(json!({"access_token": "opaque"})), Ok(DEFAULT_LIFETIME));
        assert_eq!(lifetime(json!({"access_token": "opaque", "expires_in": 1e12})), Ok(MAX_LIFETIME));
    }

    #[test]
    fn a_token_that_cannot_be_used_is_refused() {
        assert_eq!(lifetime(json!({"access_token": "a\r\nb"})), Err(InvalidTokenResponse::Missing("access_token")));
        assert_eq!(lifetime(json!({"access_token": "a", "token_type": "pop"})), Err(InvalidTokenResponse::NotBearer));
        assert_eq!(lifetime(json!({"access_token": "a", "expires_in": 0})), Err(InvalidTokenResponse::Expired));
    }
}
