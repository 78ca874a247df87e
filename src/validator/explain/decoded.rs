//! A token's JSON, for showing.

use serde::Serialize;
use serde_json::Value;

use crate::validator::encoding::from_any_base64;

/// A token's header and claims. Signatures are left out, so an explanation can be shared.
#[derive(Serialize)]
pub(crate) struct Decoded {
    pub(crate) part: &'static str,
    pub(crate) header: Value,
    pub(crate) claims: Value,
}

impl Decoded {
    /// Decodes a token, and the actor token inside it if there is one. A deeper one is hidden and not shown.
    pub(super) fn all(token: &str) -> Vec<Self> {
        let Some(mut outer) = Self::one(token, "token") else { return Vec::new() };
        let Some(Value::String(actor)) = outer.hide_actors() else { return vec![outer] };
        outer.part = "outer token";
        let Some(mut actor) = Self::one(&actor, "actor token") else { return vec![outer] };
        actor.hide_actors();
        vec![outer, actor]
    }

    fn one(token: &str, part: &'static str) -> Option<Self> {
        let mut pieces = token.split('.').map(|piece| serde_json::from_slice::<Value>(&from_any_base64(piece)?).ok());
        Some(Self { part, header: pieces.next()??, claims: pieces.next()?? })
    }

    /// Replaces each claim that may hold an actor token, and returns the first one's value.
    fn hide_actors(&mut self) -> Option<Value> {
        let mut first = None;
        for (name, value) in self.claims.as_object_mut()? {
            if name.to_ascii_lowercase().starts_with("actort") {
                first.get_or_insert(std::mem::replace(value, "(a token)".into()));
            }
        }
        first
    }
}
