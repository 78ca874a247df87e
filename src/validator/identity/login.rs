//! Identity providers, and SharePoint's encoded login names.

use super::fold;
use super::user::{User, UserClaim};
use crate::validator::text::all_bytes;

/// The `nii` of a Windows account.
pub(crate) const ACTIVE_DIRECTORY: &str = "urn:office:idp:activedirectory";

/// The identity provider that a user's name belongs to, with its name where there can be several.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Provider<'a> {
    Windows,
    Forms(&'a str),
    Trusted(&'a str),
    Other(&'a str),
}

impl<'a> Provider<'a> {
    /// Reads an `nii` claim.
    pub(crate) fn from_nii(nii: &'a str) -> Self {
        let after = |prefix: &str| {
            let (start, rest) = nii.split_at_checked(prefix.len())?;
            (start.eq_ignore_ascii_case(prefix) && !rest.is_empty()).then_some(rest)
        };
        if nii.eq_ignore_ascii_case(ACTIVE_DIRECTORY) {
            Self::Windows
        } else if let Some(name) = after("urn:office:idp:forms:") {
            Self::Forms(name)
        } else if let Some(name) = after("urn:office:idp:trusted:").or_else(|| after("trusted:")) {
            Self::Trusted(name)
        } else {
            Self::Other(nii)
        }
    }

    /// Whether both are the same provider, in any letter case.
    pub(crate) fn is(self, other: Provider<'_>) -> bool {
        match (self, other) {
            (Self::Windows, Provider::Windows) => true,
            (Self::Forms(a), Provider::Forms(b))
            | (Self::Trusted(a), Provider::Trusted(b))
            | (Self::Other(a), Provider::Other(b)) => a.eq_ignore_ascii_case(b),
            _ => false,
        }
    }

    /// Whether an `identityprovider` claim names this provider, or its kind.
    pub(crate) fn agrees_with(self, claim: &str) -> bool {
        let (kind, name) = match claim.split_once(':') {
            Some((kind, name)) => (kind, Some(name)),
            None => (claim, None),
        };
        let claim_names = |expected_kind: &str, provider_name: &str| {
            kind.eq_ignore_ascii_case(expected_kind) && name.is_none_or(|n| n.eq_ignore_ascii_case(provider_name))
        };
        self.is(Provider::from_nii(claim))
            || match self {
                Self::Windows => claim_names("windows", ""),
                Self::Forms(provider_name) => claim_names("forms", provider_name),
                Self::Trusted(provider_name) => claim_names("trusted", provider_name),
                Self::Other(_) => false,
            }
    }
}

/// Returns SharePoint's login name for an app.
pub(crate) fn app_login(app: &str, realm: &str) -> String {
    login("i:0i.t|ms.sp.ext", &[&format!("{app}@{realm}")])
}

/// Returns SharePoint's login name for a user, or `None` where that would need a directory.
pub(crate) fn user_login(user: &User) -> Option<String> {
    let provider = match (user.get(UserClaim::Nii), user.get(UserClaim::IdentityProvider)) {
        (Some(nii), _) => Provider::from_nii(nii),
        (None, Some(idp)) if idp.eq_ignore_ascii_case("windows") => Provider::Windows,
        (None, _) => return None,
    };
    let name = user.name()?;
    match provider {
        Provider::Windows if is_sid(name) => Some(login("i:0).w", &[name])),
        Provider::Windows if is_account(name) => Some(login("i:0#.w", &[name])),
        Provider::Forms(provider) => Some(login("i:0#.f", &[provider, name])),
        Provider::Trusted(provider) => match user.get(UserClaim::Smtp) {
            Some(smtp) => Some(login("i:05.t", &[provider, smtp])),
            None => Some(login("i:0e.t", &[provider, user.get(UserClaim::Upn)?])),
        },
        Provider::Windows | Provider::Other(_) => None,
    }
}

/// Whether the name has the form of a security identifier, `S-1-…`.
pub(crate) fn is_sid(name: &str) -> bool {
    let is_number = |part: &[u8]| !part.is_empty() && part.iter().all(u8::is_ascii_digit);
    let rest = name.strip_prefix(['s', 'S']).and_then(|r| r.strip_prefix("-1-"));
    rest.is_some_and(|rest| rest.as_bytes().split(|byte| *byte == b'-').all(is_number))
}

/// Whether the name has the form `domain\user`.
fn is_account(name: &str) -> bool {
    name.split_once('\\').is_some_and(|(domain, user)| !domain.is_empty() && !user.is_empty() && !user.contains('\\'))
}

/// Joins the parts with `|`, in lower case and with the characters escaped that SharePoint reserves.
fn login(prefix: &str, parts: &[&str]) -> String {
    let length = parts.iter().map(|part| part.len() + 1).sum::<usize>();
    let mut login = String::with_capacity(prefix.len() + length);
    login.push_str(prefix);
    for part in parts {
        login.push('|');
        if all_bytes(part.as_bytes(), |byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'-' | b'.' | b'@' | b'\\')) {
            login.push_str(part);
            continue;
        }
        for c in part.chars() {
            match c {
                '%' => login.push_str("%25"),
                ',' => login.push_str("%2c"),
                ':' => login.push_str("%3a"),
                ';' => login.push_str("%3b"),
                '|' => login.push_str("%7c"),
                _ if c.is_ascii() => login.push(c.to_ascii_lowercase()),
                _ => login.push(fold::lower(c)),
            }
        }
    }
    login
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::validator::jose::json::JsonObject;
    use serde_json::{Value, json};

    /// Returns the login of a Windows user with a SID, after these changes to the claims.
    fn login_with(changes: &Value) -> Option<String> {
        let mut claims = json!({"nameid": "s-1-5-21-9", "nii": ACTIVE_DIRECTORY});
        claims.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
        user_login(&User::read(&JsonObject::parse(&claims.to_string()).unwrap()).unwrap())
    }

    #[test]
    fn a_login_name_is_given_only_where_it_follows_from_the_token() {
        for (claims, login) in [
            (json!({"nameid": "S-1-5-21-7"}), Some("i:0).w|s-1-5-21-7")),
            (json!({"nameid": "EX\\Jane", "nii": null, "identityprovider": "windows"}), Some("i:0#.w|ex\\jane")),
            (json!({"nameid": "EX\\\u{212a}im"}), Some("i:0#.w|ex\\\u{212a}im")),
            (
                json!({"nameid": "a|b;c", "nii": "urn:office:idp:forms:S:q,l", "identityprovider": "windows"}),
                Some("i:0#.f|s%3aq%2cl|a%7cb%3bc"),
            ),
            (json!({"smtp": "M@x", "upn": "u@x", "nii": "urn:office:idp:trusted:ADFS"}), Some("i:05.t|adfs|m@x")),
            (json!({"upn": "u@x", "nii": "trusted:adfs"}), Some("i:0e.t|adfs|u@x")),
            (json!({"nii": "trusted:adfs"}), None),
            (json!({"nameid": "jane@example.test"}), None),
            (json!({"nii": null}), None),
            (json!({"nii": "urn:other", "identityprovider": "windows"}), None),
        ] {
            assert_eq!(login_with(&claims).as_deref(), login, "{claims}");
        }
    }

    #[test]
    fn no_login_is_guessed_from_half_a_name() {
        assert_eq!(login_with(&json!({})).as_deref(), Some("i:0).w|s-1-5-21-9"));
        for name in ["s-1-5--7", "s-1-5-x", r"\jane", r"ex\", r"ex\a\b"] {
            assert_eq!(login_with(&json!({"nameid": name})), None, "{name}");
        }
        assert_eq!(login_with(&json!({"nii": "urn:office:idp:forms:"})), None);
        assert_eq!(login_with(&json!({"nii": null, "identityprovider": "forms"})), None);
    }

    #[test]
    fn a_provider_of_no_known_kind_agrees_only_with_itself() {
        assert!(Provider::from_nii("urn:own").agrees_with("urn:own"));
        assert!(!Provider::from_nii("urn:own").agrees_with("windows"));
    }
}
