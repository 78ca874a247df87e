//! Reads the outline of a bearer token: its algorithm, its type, and any actor token inside.

use std::borrow::Cow;

use super::malformed::Malformed;
use crate::validator::jose::compact::Compact;
use crate::validator::jose::json::{JsonObject, JsonValue};
use crate::validator::jose::jwt::{DecodedJwt, JwtType};
use crate::validator::text::sanitize;

/// A token that is well-formed. Nothing that it says has been verified.
pub(crate) struct UnverifiedToken<'a> {
    pub(crate) alg: Cow<'a, str>,
    /// The header's `typ` is `at+jwt`.
    pub(crate) typed_as_access_token: bool,
    pub(crate) header: JsonObject<'a>,
    pub(crate) claims: JsonObject<'a>,
    /// The token inside, if this one is a wrapper.
    pub(crate) actor: Option<Cow<'a, str>>,
}

impl<'a> UnverifiedToken<'a> {
    pub(crate) fn read(parts: &'a Compact<'_>) -> Result<Self, Malformed> {
        let jwt = DecodedJwt::read(parts)?;
        let typed_as_access_token = match jwt.declared_type() {
            JwtType::Absent | JwtType::Jwt => false,
            JwtType::Other(typ) if typ.is_empty() => false,
            JwtType::AccessToken => true,
            JwtType::Other(typ) => return Err(Malformed::Type(sanitize(&typ))),
            JwtType::NotAString => return Err(Malformed::WrongType("typ")),
        };
        let DecodedJwt { header, claims } = jwt;
        let alg = required(&header, "alg")?;
        let actor = actor(&claims)?;
        if alg.eq_ignore_ascii_case("none") && !parts.signature.is_empty() {
            return Err(Malformed::SignatureOnUnsigned);
        }
        if actor.is_some() && (alg != "none" || typed_as_access_token) {
            return Err(Malformed::SignedWrapper);
        }
        Ok(Self { alg, typed_as_access_token, header, claims, actor })
    }
}

/// Finds the actor token. MS-SPS2SAUTH calls the claim `actortoken`, and MS-XOAUTH calls it `actort`.
fn actor<'a>(claims: &JsonObject<'a>) -> Result<Option<Cow<'a, str>>, Malformed> {
    let mut found = None;
    for (name, value) in claims.members() {
        let mut spellings = ["actortoken", "actort"].into_iter();
        let Some(spelling) = spellings.find(|spelling| spelling.eq_ignore_ascii_case(name)) else {
            continue;
        };
        if spelling != name {
            return Err(Malformed::Miscased(spelling));
        }
        if found.replace(string(value, spelling)?).is_some() {
            return Err(Malformed::TwoActors);
        }
    }
    Ok(found.filter(|actor| !actor.is_empty()))
}

fn string<'a>(value: JsonValue<'a>, name: &'static str) -> Result<Cow<'a, str>, Malformed> {
    value.string().ok_or(Malformed::WrongType(name))
}

/// Reads a member that must be a string if it is present. An empty string counts as absent.
pub(crate) fn optional<'a>(object: &JsonObject<'a>, name: &'static str) -> Result<Option<Cow<'a, str>>, Malformed> {
    let value = object.get(name).map(|value| string(value, name)).transpose()?;
    Ok(value.filter(|text| !text.is_empty()))
}

/// Reads a member that must be a string that is not empty.
pub(crate) fn required<'a>(object: &JsonObject<'a>, name: &'static str) -> Result<Cow<'a, str>, Malformed> {
    optional(object, name)?.ok_or(Malformed::Missing(name))
}
