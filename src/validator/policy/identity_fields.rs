//! The fields of an identity, and their form in a header.

use std::borrow::Cow;

use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};

use crate::validator::identity::forwarded_claims::ClaimValue;
use crate::validator::identity::groups::Groups;
use crate::validator::identity::login::{app_login, user_login};
use crate::validator::identity::user::UserClaim;
use crate::validator::text::all_bytes;
use crate::validator::token::verify::VerifiedIdentity;

/// One fact about a caller that the backend can be told.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum IdentityField {
    App,
    Issuer,
    Realm,
    User,
    Claim(UserClaim),
    Login,
    Appctx,
    Scopes,
    Groups,
    Sid,
    Account,
}

pub(crate) const GROUPS_HEADER: &str = "X-Realmgate-Groups";
pub(crate) const SID_HEADER: &str = "X-Realmgate-Sid";
pub(crate) const ACCOUNT_HEADER: &str = "X-Realmgate-Account";

/// Each field with its name in the configuration, and its header.
pub(crate) const FIELDS: [(IdentityField, &str, &str); 16] = [
    (IdentityField::App, "app", "X-Realmgate-App"),
    (IdentityField::Issuer, "issuer", "X-Realmgate-Issuer"),
    (IdentityField::Realm, "realm", "X-Realmgate-Realm"),
    (IdentityField::User, "user", "X-Realmgate-User"),
    (IdentityField::Claim(UserClaim::Upn), "upn", "X-Realmgate-Upn"),
    (IdentityField::Claim(UserClaim::Smtp), "smtp", "X-Realmgate-Smtp"),
    (IdentityField::Claim(UserClaim::Sip), "sip", "X-Realmgate-Sip"),
    (IdentityField::Claim(UserClaim::Nii), "nii", "X-Realmgate-Nii"),
    (IdentityField::Claim(UserClaim::IdentityProvider), "idp", "X-Realmgate-Idp"),
    (IdentityField::Claim(UserClaim::MsExchUid), "msexchuid", "X-Realmgate-Msexchuid"),
    (IdentityField::Login, "login", "X-Realmgate-Login"),
    (IdentityField::Appctx, "appctx", "X-Realmgate-Appctx"),
    (IdentityField::Scopes, "scopes", "X-Realmgate-Scopes"),
    (IdentityField::Groups, "groups", GROUPS_HEADER),
    (IdentityField::Sid, "sid", SID_HEADER),
    (IdentityField::Account, "account", ACCOUNT_HEADER),
];

impl IdentityField {
    /// The value of this field for an identity, if it has one.
    pub(crate) fn value<'a>(self, identity: &'a VerifiedIdentity, site_realm: &'a str) -> Option<FieldValue<'a>> {
        let actor = identity.actor();
        let realm = || actor.issuer().realm_at(site_realm);
        let text = match (self, identity.user()) {
            (Self::App, _) => actor.app().into(),
            (Self::Issuer, _) => actor.issuer().id.as_str().into(),
            (Self::Realm, _) => realm().into(),
            (Self::User, user) => user?.name()?.into(),
            (Self::Claim(claim), user) => match (claim, identity.account()) {
                (UserClaim::Upn, Some(account)) => account.upn.as_str().into(),
                (UserClaim::Smtp, Some(account)) => account.mail.as_deref()?.into(),
                _ => user?.get(claim)?.into(),
            },
            (Self::Sid, _) => identity.account()?.sid.as_str().into(),
            (Self::Account, _) => identity.account()?.logon_name.as_str().into(),
            (Self::Login, Some(user)) => user_login(user)?.into(),
            (Self::Login, None) => app_login(actor.app(), realm()).into(),
            (Self::Appctx, _) => identity.appctx()?.into(),
            (Self::Scopes, _) => identity.scopes()?.into(),
            (Self::Groups, _) => {
                return match identity.groups() {
                    Groups::Listed(groups) if !groups.is_empty() => Some(FieldValue::List(groups)),
                    Groups::Listed(_) | Groups::TooMany | Groups::Unknown => None,
                };
            }
        };
        Some(FieldValue::Text(text))
    }
}

/// The value of a field, or of a claim that an issuer passes on.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum FieldValue<'a> {
    Text(Cow<'a, str>),
    List(&'a [String]),
}

impl<'a> From<&'a ClaimValue> for FieldValue<'a> {
    fn from(value: &'a ClaimValue) -> Self {
        match value {
            ClaimValue::One(text) => Self::Text(text.into()),
            ClaimValue::List(items) => Self::List(items),
        }
    }
}

impl FieldValue<'_> {
    /// Its form in a header. Commas join a list, and a member's own are written as `%2C`.
    pub(crate) fn to_header(&self) -> Cow<'_, str> {
        match self {
            Self::Text(text) => header_value(text),
            Self::List(items) => {
                let members: Vec<_> = items.iter().map(|item| header_value(item).replace(',', "%2C")).collect();
                members.join(",").into()
            }
        }
    }

    fn to_json(&self) -> serde_json::Value {
        match self {
            Self::Text(text) => text.as_ref().into(),
            Self::List(items) => (*items).into(),
        }
    }
}

/// An identity as the assertion and `explain` state it: each field by its name, and the issuer's under `claims`.
pub(crate) fn to_json(identity: &VerifiedIdentity, site_realm: &str) -> serde_json::Map<String, serde_json::Value> {
    let mut fields: serde_json::Map<_, _> = FIELDS
        .iter()
        .filter_map(|(field, name, _)| Some((name.to_string(), field.value(identity, site_realm)?.to_json())))
        .collect();
    if !identity.claims().is_empty() {
        let claims = identity
            .claims()
            .iter()
            .map(|forwarded| (forwarded.claim.as_str(), FieldValue::from(&forwarded.value).to_json()));
        fields.insert("claims".into(), claims.collect());
    }
    fields
}

/// A text as a header carries it: UTF-8, with `%` and every byte outside printable ASCII percent-encoded.
///
/// So is a space at either end, which a backend would trim, and so read another value.
pub(crate) fn header_value(text: &str) -> Cow<'_, str> {
    const ESCAPED: &AsciiSet = &CONTROLS.add(b'%');
    let plain = all_bytes(text.as_bytes(), |byte| matches!(byte, b' '..=b'$' | b'&'..=b'~'));
    let mut value: Cow<'_, str> = if plain { text.into() } else { utf8_percent_encode(text, ESCAPED).into() };
    if let Some(rest) = value.strip_prefix(' ') {
        value = format!("%20{rest}").into();
    }
    if let Some(rest) = value.strip_suffix(' ') {
        value = format!("{rest}%20").into();
    }
    value
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_value_stays_one_text_in_a_header() {
        for (text, header) in [("a, b", "a, b"), ("é%\r\n", "%C3%A9%25%0D%0A"), ("  a ", "%20 a%20"), (" ", "%20")] {
            assert_eq!(FieldValue::Text(text.into()).to_header(), header);
        }
    }

    #[test]
    fn the_members_of_a_list_stay_apart() {
        let members = ["a,b", "a%2Cb", " HR", "HR\t", "Domain Users"].map(String::from);
        assert_eq!(FieldValue::List(&members).to_header(), "a%2Cb,a%252Cb,%20HR,HR%09,Domain Users");
    }
}
