//! Reads one JSON object strictly, and without copying its values.

use std::borrow::Cow;
use std::fmt;

use serde::Deserialize;
use serde::de::{Deserializer, Error, MapAccess, Visitor};
use serde_json::value::RawValue;

use crate::validator::text::sanitize;

/// The most members of an object, which bounds the search for repeats. Entra ID's largest tokens have about 50.
const MAX_MEMBERS: usize = 128;

/// A JSON object in which no name appears twice. Values are parsed only when they are asked for.
pub(crate) struct JsonObject<'a>(Vec<(MemberName<'a>, &'a RawValue)>);

/// A name that borrows from the source unless it has an escape.
#[derive(Deserialize)]
struct MemberName<'a>(#[serde(borrow)] Cow<'a, str>);

/// Why a token's header or payload is not an object that can be read in only one way.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub(crate) enum ObjectError {
    /// The parser's own error is dropped, since it may quote the token.
    #[error("its header or payload is not a JSON object of at most {MAX_MEMBERS} members")]
    Syntax,
    /// A name appears twice. Letter case is ignored, since some backends ignore it.
    #[error("`{}` appears twice", sanitize(.0))]
    Repeated(String),
}

/// One JSON value, still in its source text.
#[derive(Clone, Copy)]
pub(crate) struct JsonValue<'a>(&'a str);

impl<'a> JsonObject<'a> {
    pub(crate) fn parse(text: &'a str) -> Result<Self, ObjectError> {
        let object: Self = serde_json::from_str(text).map_err(|_| ObjectError::Syntax)?;
        for (at, (name, _)) in object.0.iter().enumerate() {
            let mut earlier = object.0.iter().take(at);
            if earlier.any(|(other, _)| other.0.eq_ignore_ascii_case(&name.0)) {
                return Err(ObjectError::Repeated(name.0.to_string()));
            }
        }
        Ok(object)
    }

    /// Returns the member with exactly this name. A member that is `null` counts as absent.
    pub(crate) fn get(&self, name: &str) -> Option<JsonValue<'a>> {
        self.members().find_map(|(key, value)| (key == name).then_some(value))
    }

    /// The member with this whole name, or else the one at this path with dots, such as `realm_access.roles`.
    /// The names along a path may hold dots themselves.
    pub(crate) fn find(&self, path: &str) -> Option<JsonValue<'a>> {
        let below = |(dot, _)| self.get(&path[..dot])?.object()?.find(&path[dot + 1..]);
        self.get(path).or_else(|| path.match_indices('.').find_map(below))
    }

    /// Returns the members that are not `null`, in source order.
    pub(crate) fn members(&self) -> impl Iterator<Item = (&str, JsonValue<'a>)> {
        let all = self.0.iter().map(|(key, raw)| (&*key.0, JsonValue(raw.get())));
        all.filter(|(_, value)| value.0 != "null")
    }
}

impl<'a> JsonValue<'a> {
    /// Returns the source text, with any quotes and escapes.
    pub(crate) fn raw(self) -> &'a str {
        self.0
    }

    /// Returns the value without its escapes, if it is a string.
    pub(crate) fn string(self) -> Option<Cow<'a, str>> {
        let inner = self.0.strip_prefix('"')?.strip_suffix('"')?;
        match memchr::memchr(b'\\', inner.as_bytes()) {
            None => Some(Cow::Borrowed(inner)),
            Some(_) => serde_json::from_str(self.0).ok().map(Cow::Owned),
        }
    }

    pub(crate) fn is_number(self) -> bool {
        self.0.starts_with(|c: char| c.is_ascii_digit() || c == '-')
    }

    /// The value as an object, if it is one that [`JsonObject::parse`] takes.
    pub(crate) fn object(self) -> Option<JsonObject<'a>> {
        JsonObject::parse(self.0).ok()
    }

    /// The items of an array.
    pub(crate) fn items(self) -> Option<Vec<Self>> {
        let items: Vec<&RawValue> = serde_json::from_str(self.0).ok()?;
        Some(items.into_iter().map(|item| Self(item.get())).collect())
    }

    /// Reads one string, or an array of them.
    pub(crate) fn strings(self) -> Option<Vec<String>> {
        match self.string() {
            Some(one) => Some(vec![one.into_owned()]),
            None => serde_json::from_str(self.0).ok(),
        }
    }
}

impl<'de> Deserialize<'de> for JsonObject<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(ObjectVisitor)
    }
}

struct ObjectVisitor;

impl<'de> Visitor<'de> for ObjectVisitor {
    type Value = JsonObject<'de>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Self::Value, A::Error> {
        let mut members = Vec::with_capacity(16);
        while let Some(member) = map.next_entry()? {
            if members.len() == MAX_MEMBERS {
                return Err(A::Error::custom("too many members"));
            }
            members.push(member);
        }
        Ok(JsonObject(members))
    }
}

/// The member of a published document with this name in any letter case; servers disagree on it.
pub(crate) fn member<'a>(value: &'a serde_json::Value, name: &str) -> Option<&'a serde_json::Value> {
    let mut members = value.as_object()?.iter();
    members.find_map(|(key, value)| key.eq_ignore_ascii_case(name).then_some(value))
}
