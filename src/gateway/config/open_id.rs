//! Reads the keys of an `[[issuer]]` that only an OpenID provider has.

use super::header_names::header_pairs;
use crate::config::table::{Table, values};
use crate::config::value::{self, InvalidValue};
use crate::validator::encoding::is_guid;
use crate::validator::identity::name::parse_client_id;
use crate::validator::identity::user::UserClaim;
use crate::validator::token::key_documents;
use crate::validator::token::trust::OpenId;

const ONLY_OPEN_ID: [&str; 9] =
    ["iss", "audiences", "app_claim", "daemons", "user_claim", "user_as", "nii", "groups_claim", "claims"];

/// Whether the table describes an OpenID provider, as opposed to an issuer of S2S tokens.
pub(super) fn is_provider(table: &Table<'_>) -> bool {
    table.has_key_or_typo("discovery") || table.has_key_or_typo("jwks")
}

/// Reads the keys of a provider. It gives `None` for an issuer of S2S tokens.
pub(super) fn read(table: &Table<'_>) -> Option<OpenId> {
    if !is_provider(table) {
        table.forbid(&ONLY_OPEN_ID, "without `discovery` or `jwks`");
        return None;
    }
    let beside = if table.has_key_or_typo("discovery") {
        table.forbid(&["jwks", "iss"], "beside `discovery`, whose document gives it");
        "beside `discovery`"
    } else {
        table.require("iss", "\"https://login.example.test\"");
        "beside `jwks`"
    };
    table.forbid(&["certificates", "metadata", "signs_users"], beside);
    if !table.has("ca") {
        table.forbid(&["password"], beside);
    }
    table.require("audiences", "[\"https://sp.example.test\"]");
    table.require("apps", "[\"c3ab8885-458f-4864-8804-1608145e2ac4\"]");
    let user_claims =
        [UserClaim::Upn, UserClaim::NameId, UserClaim::Smtp, UserClaim::Sip].map(|claim| (claim.name(), claim));
    Some(OpenId {
        iss: table.value("iss", iss),
        audiences: table.many("audiences", value::word).map(values).unwrap_or_default(),
        app_claim: table.value("app_claim", value::word),
        daemons: table.many("daemons", |raw| daemon(raw).map(Into::into)).map(values).unwrap_or_default(),
        user_claim: table.value("user_claim", value::word).unwrap_or("upn".into()),
        user_as: table.value("user_as", |raw| value::choice(&user_claims, raw)).unwrap_or(UserClaim::Upn),
        nii: table.value("nii", value::word),
        groups_claim: table.value("groups_claim", value::word),
        claims: header_pairs(table, "claims", value::word),
    })
}

fn iss(raw: &str) -> Result<String, InvalidValue> {
    let iss = value::word(raw)?;
    let remedy = "write the `iss` of the provider's access tokens, letter for letter";
    key_documents::check_iss(&iss).map_err(|error| InvalidValue::new(error.to_string(), remedy))?;
    Ok(iss)
}

fn daemon(raw: &str) -> Result<String, InvalidValue> {
    if raw.trim() == "*" {
        return Err(InvalidValue::new(
            "would let any user's token pass as an app's",
            "list the clients that sign no user in",
        ));
    }
    client_id(raw)
}

/// Reads a client's id at a provider.
pub(crate) fn client_id(raw: &str) -> Result<String, InvalidValue> {
    let has_realm = raw.trim().rsplit_once('@').is_some_and(|(_, last)| is_guid(last) || last == "clients");
    if has_realm {
        return Err(InvalidValue::new("is more than a client's id", "write the id without @realm or @clients"));
    }
    parse_client_id(raw).map_err(|cause| value::invalid_id(raw, cause))
}
