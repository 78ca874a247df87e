//! A signed request or assertion, before its signature is checked.

use std::borrow::Cow;

use super::form::{OAuthCode, OAuthError};
use crate::validator::jose::compact::Compact;
use crate::validator::jose::json::JsonObject;
use crate::validator::pki::key::PublicKey;
use crate::validator::token::error::Malformed;
use crate::validator::token::time::{format_duration, unix_seconds};

pub(crate) struct Jwt<'a> {
    pub(crate) parts: &'a Compact<'a>,
    pub(crate) header: JsonObject<'a>,
    pub(crate) claims: JsonObject<'a>,
}

pub(crate) fn refused(hint: impl Into<String>) -> OAuthError {
    OAuthCode::InvalidGrant.with_hint(hint)
}

fn malformed(fault: impl Into<Malformed>) -> OAuthError {
    refused(format!("The JWT is malformed: {}.", fault.into()))
}

pub(crate) fn split(text: &str) -> Result<Compact<'_>, OAuthError> {
    Compact::parse(text.trim()).map_err(malformed)
}

impl<'a> Jwt<'a> {
    pub(crate) fn read(parts: &'a Compact<'a>) -> Result<Self, OAuthError> {
        let jwt = Self {
            header: JsonObject::parse(&parts.header).map_err(malformed)?,
            claims: JsonObject::parse(&parts.payload).map_err(malformed)?,
            parts,
        };
        if jwt.header.get("crit").is_some() {
            return Err(malformed(Malformed::Critical));
        }
        match jwt.header.get("typ").is_none_or(|typ| typ.raw().eq_ignore_ascii_case("\"JWT\"")) {
            true => Ok(jwt),
            false => Err(refused("The JWT's `typ` is not JWT.")),
        }
    }

    pub(crate) fn head(&self, name: &str) -> Option<Cow<'a, str>> {
        self.header.get(name)?.string()
    }

    pub(crate) fn text(&self, name: &str) -> Option<Cow<'a, str>> {
        self.claims.get(name)?.string().filter(|text| !text.is_empty())
    }

    pub(crate) fn need(&self, name: &str) -> Result<Cow<'a, str>, OAuthError> {
        self.text(name).ok_or_else(|| OAuthCode::InvalidRequest.with_hint(format!("The claim {name} is missing.")))
    }

    pub(crate) fn is_signed_by(&self, key: &PublicKey) -> bool {
        matches!(self.head("alg").as_deref(), Some("RS256" | "rs256"))
            && key.verifies(self.parts.message.as_bytes(), &self.parts.signature)
    }

    /// `start` names the claim with the first moment. `longest` caps the time that may remain.
    pub(crate) fn check_times(&self, start: &str, now: i64, skew: i64, longest: i64) -> Result<(), OAuthError> {
        let time = |name: &str| {
            let seconds = self.claims.get(name).and_then(unix_seconds);
            seconds.ok_or_else(|| refused(format!("The JWT's `{name}` is missing, or not Unix seconds.")))
        };
        let (first, last) = (time(start)?, time("exp")?);
        if now >= last.saturating_add(skew) {
            Err(refused(format!("The JWT expired {} ago. Compare both clocks.", format_duration(now - last))))
        } else if first > now + skew {
            Err(refused(format!("The JWT starts in {}. Compare both clocks.", format_duration(first - now))))
        } else if last - now > longest + skew {
            Err(refused(format!(
                "The JWT has {} left, and may have at most {}.",
                format_duration(last - now),
                format_duration(longest)
            )))
        } else if first > last {
            Err(refused("The JWT ends before it starts."))
        } else {
            Ok(())
        }
    }
}
