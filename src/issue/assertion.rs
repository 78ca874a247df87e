//! A signed statement of who is calling, for a backend that should not trust the network.

use serde_json::json;

use super::signer::Signer;
use crate::gate::identity::{FIELDS, Field};
use crate::jose::key::SigningFailed;
use crate::s2s::verify::VerifiedIdentity;

pub const LIFETIME: i64 = 300;
/// No gateway takes a token of this type.
const TYPE: &str = "realmgate-assertion+jwt";

/// The fields of an identity, each with its name.
pub type Fields = Vec<(&'static str, String)>;

pub fn fields(identity: &VerifiedIdentity, realm: &str) -> Fields {
    FIELDS.iter().filter_map(|(field, name, _)| Some((*name, field.value(identity, realm)?.into_owned()))).collect()
}

/// Appends every field that the others follow from. Lengths keep the values apart, whatever they hold.
pub fn write_key(identity: &VerifiedIdentity, realm: &str, key: &mut Vec<u8>) {
    let mut add = |value: &str| {
        key.extend_from_slice(&(value.len() as u32).to_le_bytes());
        key.extend_from_slice(value.as_bytes());
    };
    for (field, ..) in FIELDS.iter().filter(|(field, ..)| !matches!(field, Field::Login | Field::User)) {
        add(&field.value(identity, realm).unwrap_or_default());
    }
    identity.user().into_iter().flat_map(|user| user.name()).for_each(add);
}

pub fn sign(signer: &Signer, fields: Fields, host: &str, now: i64) -> Result<String, SigningFailed> {
    let mut claims = json!({"iss": "realmgate", "aud": host, "iat": now, "exp": now + LIFETIME});
    fields.into_iter().for_each(|(name, value)| claims[name] = value.into());
    signer.sign(TYPE, &claims)
}
