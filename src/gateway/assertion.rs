//! A signed statement of who is calling, for a backend that should not trust the network.

use serde_json::json;

use crate::signing::signer::Signer;
use crate::validator::pki::key::SigningFailed;
use crate::validator::policy::identity_fields::{self, FIELDS, FieldValue, IdentityField};
use crate::validator::token::verify::VerifiedIdentity;

/// How many seconds an assertion is valid.
pub(crate) const LIFETIME: i64 = 300;
/// The assertion's `typ`. No gateway takes a token of this type.
const TYPE: &str = "realmgate-assertion+jwt";

/// The fields of an identity, each with its name.
pub(crate) type Fields = serde_json::Map<String, serde_json::Value>;

/// The claims that describe the caller.
pub(crate) fn fields(identity: &VerifiedIdentity, realm: &str) -> Fields {
    identity_fields::to_json(identity, realm)
}

/// Appends the assertion's cache key. It has every claim, and every field that the others follow from, so that only
/// equal assertions share a key.
pub(crate) fn write_key(identity: &VerifiedIdentity, realm: &str, key: &mut Vec<u8>) {
    for (field, ..) in FIELDS.iter().filter(|(field, ..)| !matches!(field, IdentityField::Login | IdentityField::User))
    {
        write_value(&field.value(identity, realm).unwrap_or(FieldValue::Text("".into())), key);
    }
    write_text(identity.user().and_then(|user| user.name()).unwrap_or_default(), key);
    for claim in identity.claims() {
        write_text(&claim.claim, key);
        write_value(&FieldValue::from(&claim.value), key);
    }
}

fn write_value(value: &FieldValue<'_>, key: &mut Vec<u8>) {
    match value {
        FieldValue::Text(text) => write_text(text, key),
        FieldValue::List(items) => {
            key.push(b'[');
            items.iter().for_each(|item| write_text(item, key));
            key.push(b']');
        }
    }
}

/// Appends a quote, the length and the text.
/// The quote keeps a text apart from a list's brackets, and the length from the next text, whatever it holds.
fn write_text(text: &str, key: &mut Vec<u8>) {
    key.push(b'"');
    key.extend_from_slice(&(text.len() as u32).to_le_bytes());
    key.extend_from_slice(text.as_bytes());
}

/// Signs an assertion for the site with this host name.
pub(crate) fn sign(signer: &Signer, fields: Fields, host: &str, now: i64) -> Result<String, SigningFailed> {
    let mut claims = json!({"iss": "realmgate", "aud": host, "iat": now, "exp": now + LIFETIME});
    fields.into_iter().for_each(|(name, value)| claims[name] = value);
    signer.sign(TYPE, &claims)
}
