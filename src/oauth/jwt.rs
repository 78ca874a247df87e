//! A signed request or assertion, before its signature is checked.

use std::borrow::Cow;

use super::form::{Code, OAuthError};
use crate::validator::jose::compact::Compact;
use crate::validator::jose::json::Object;
use crate::validator::pki::key::PublicKey;
use crate::validator::token::error::Malformed;
use crate::validator::token::time::{Time, span};

pub struct Jwt<'a> {
    pub parts: &'a Compact<'a>,
    pub header: Object<'a>,
    pub claims: Object<'a>,
}

pub fn refused(hint: impl Into<String>) -> OAuthError {
    Code::InvalidGrant.because(hint)
}

fn malformed(fault: impl Into<Malformed>) -> OAuthError {
    refused(format!("The JWT is malformed: {}.", fault.into()))
}

pub fn split(text: &str) -> Result<Compact<'_>, OAuthError> {
    Compact::parse(text.trim()).map_err(malformed)
}

impl<'a> Jwt<'a> {
    pub fn read(parts: &'a Compact<'a>) -> Result<Self, OAuthError> {
        let jwt = Self {
            header: Object::parse(&parts.header).map_err(malformed)?,
            claims: Object::parse(&parts.payload).map_err(malformed)?,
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

    pub fn head(&self, name: &str) -> Option<Cow<'a, str>> {
        self.header.get(name)?.string()
    }

    pub fn text(&self, name: &str) -> Option<Cow<'a, str>> {
        self.claims.get(name)?.string().filter(|text| !text.is_empty())
    }

    pub fn need(&self, name: &str) -> Result<Cow<'a, str>, OAuthError> {
        self.text(name).ok_or_else(|| Code::InvalidRequest.because(format!("The claim {name} is missing.")))
    }

    pub fn is_signed_by(&self, key: &PublicKey) -> bool {
        matches!(self.head("alg").as_deref(), Some("RS256" | "rs256"))
            && key.verifies(self.parts.message.as_bytes(), &self.parts.signature)
    }

    /// `start` names the claim with the first moment. `longest` caps the time that may remain.
    pub fn check_times(&self, start: &str, now: i64, skew: i64, longest: i64) -> Result<(), OAuthError> {
        let time = |name: &str| {
            let seconds = self.claims.get(name).and_then(Time::read).and_then(|time| time.0.ok());
            seconds.ok_or_else(|| refused(format!("The JWT's `{name}` is missing, or not Unix seconds.")))
        };
        let (first, last) = (time(start)?, time("exp")?);
        if now >= last.saturating_add(skew) {
            Err(refused(format!("The JWT expired {} ago. Compare both clocks.", span(now - last))))
        } else if first > now + skew {
            Err(refused(format!("The JWT starts in {}. Compare both clocks.", span(first - now))))
        } else if last - now > longest + skew {
            Err(refused(format!("The JWT has {} left, and may have at most {}.", span(last - now), span(longest))))
        } else if first > last {
            Err(refused("The JWT ends before it starts."))
        } else {
            Ok(())
        }
    }
}
