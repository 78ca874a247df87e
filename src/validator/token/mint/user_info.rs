//! Reads the serialized user information with which a caller names a user (MS-SPS2SAUTH, section 3.2.5).

use crate::validator::encoding::from_any_base64;
use crate::validator::identity::user::{User, UserClaim, UserClaimError};
use crate::validator::jose::json::{JsonObject, ObjectError};
use crate::validator::text::sanitize;

/// Why user information is malformed. The message names the field.
#[derive(Debug, thiserror::Error)]
pub(crate) enum UserInfoError {
    #[error("it is not a JSON object with each field once")]
    NotAnObject(#[from] ObjectError),
    #[error("`typ` must be 1 (app and user) or 2 (app only)")]
    UnknownType,
    #[error("`idp` must be windows, forms or trusted")]
    UnknownProvider,
    #[error("`idk` must be the base64 of UTF-8 text")]
    NotText,
    #[error("`idk` must hold a claim's name and value, each ended by CR LF")]
    NotPairs,
    #[error("`idk` has the unknown claim {0}")]
    UnknownClaim(String),
    #[error("`idk` has `{0}` twice")]
    RepeatedClaim(&'static str),
    #[error("`idk` has an empty `{0}`")]
    EmptyClaim(&'static str),
    #[error("in `idk`, {0}")]
    InvalidClaim(#[from] UserClaimError),
    #[error("`idk` names no user")]
    NoUser,
}

/// Reads serialized user information. `None` stands for an app-only call.
pub(crate) fn user_info(text: &str) -> Result<Option<User>, UserInfoError> {
    let info = JsonObject::parse(text)?;
    match info.get("typ").map(|typ| typ.raw().trim_matches('"')) {
        Some("1") => {}
        Some("2") => return Ok(None),
        _ => return Err(UserInfoError::UnknownType),
    }
    let field = |name| info.get(name).and_then(|value| value.string());
    let provider = field("idp")
        .map(|idp| idp.to_ascii_lowercase())
        .filter(|idp| ["windows", "forms", "trusted"].contains(&idp.as_str()))
        .ok_or(UserInfoError::UnknownProvider)?;
    let identity_key = field("idk").and_then(|idk| String::from_utf8(from_any_base64(&idk)?).ok());
    let mut user = read_identity_key(&identity_key.ok_or(UserInfoError::NotText)?)?;
    user.set(UserClaim::IdentityProvider, &provider)?;
    if user.name().is_none() {
        return Err(UserInfoError::NoUser);
    }
    Ok(Some(user))
}

/// Reads the decoded `idk`, in which each claim is a line with its name and a line with its value.
fn read_identity_key(text: &str) -> Result<User, UserInfoError> {
    let lines: Vec<_> = text.split_terminator("\r\n").collect();
    let (pairs, left_over) = lines.as_chunks::<2>();
    // A value that was cut short would name someone else.
    if !left_over.is_empty() || !text.ends_with("\r\n") {
        return Err(UserInfoError::NotPairs);
    }
    let mut user = User::default();
    for [name, value] in pairs {
        let mut known = UserClaim::NAMES.into_iter().chain([UserClaim::Nii]);
        let claim = known.find(|claim| claim.name().eq_ignore_ascii_case(name));
        let claim = claim.ok_or_else(|| UserInfoError::UnknownClaim(sanitize(name)))?;
        if user.get(claim).is_some() {
            return Err(UserInfoError::RepeatedClaim(claim.name()));
        }
        if value.is_empty() {
            return Err(UserInfoError::EmptyClaim(claim.name()));
        }
        user.set(claim, value)?;
    }
    Ok(user)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::validator::encoding::base64;

    fn read(idk: &str) -> Result<Option<User>, UserInfoError> {
        user_info(&format!(r#"{{"typ":1,"idp":"Forms","idk":"{}"}}"#, base64(idk)))
    }

    #[test]
    fn claims_are_read_from_pairs_of_lines() {
        let user = read("NameId\r\nJane\r\nsmtp\r\nj@x\r\n").unwrap().unwrap();
        assert_eq!(Vec::from_iter(user.claims()), [("nameid", "Jane"), ("smtp", "j@x"), ("identityprovider", "forms")]);
        assert_eq!(user_info(r#"{"typ":2}"#).unwrap(), None);
    }

    #[test]
    fn an_error_names_its_field() {
        for (outcome, words) in [
            (user_info("[]"), "not a JSON object"),
            (user_info(r#"{"typ":3}"#), "`typ` must be"),
            (user_info(r#"{"typ":1,"idp":"ldap"}"#), "`idp` must be"),
            (user_info(r#"{"typ":1,"idp":"forms","idk":"/w=="}"#), "`idk` must be the base64"),
            (read("nameid\r\njane"), "ended by CR LF"),
            (read("nameid\r\n"), "ended by CR LF"),
            (read("role\r\nadmin\r\n"), "unknown claim role"),
            (read("upn\r\na\r\nUPN\r\nb\r\n"), "`upn` twice"),
            (read("upn\r\n\r\n"), "an empty `upn`"),
            (read("upn\r\na \r\n"), "in `idk`, `upn` has a control character"),
            (read("msexchuid\r\na\r\n"), "names no user"),
        ] {
            let message = outcome.unwrap_err().to_string();
            assert!(message.contains(words), "{message}");
        }
    }
}
