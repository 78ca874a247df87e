//! The fields of an identity, and their form in a header.

use std::borrow::Cow;

use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};

use crate::jose::text::all_bytes;
use crate::s2s::login::{app_login, user_login};
use crate::s2s::user::UserClaim;
use crate::s2s::verify::VerifiedIdentity;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Field {
    App,
    Issuer,
    Realm,
    User,
    Claim(UserClaim),
    Login,
    Appctx,
    Scopes,
}

/// Each field with its name in the configuration, and its header.
pub const FIELDS: [(Field, &str, &str); 13] = [
    (Field::App, "app", "X-Realmgate-App"),
    (Field::Issuer, "issuer", "X-Realmgate-Issuer"),
    (Field::Realm, "realm", "X-Realmgate-Realm"),
    (Field::User, "user", "X-Realmgate-User"),
    (Field::Claim(UserClaim::Upn), "upn", "X-Realmgate-Upn"),
    (Field::Claim(UserClaim::Smtp), "smtp", "X-Realmgate-Smtp"),
    (Field::Claim(UserClaim::Sip), "sip", "X-Realmgate-Sip"),
    (Field::Claim(UserClaim::Nii), "nii", "X-Realmgate-Nii"),
    (Field::Claim(UserClaim::IdentityProvider), "idp", "X-Realmgate-Idp"),
    (Field::Claim(UserClaim::MsExchUid), "msexchuid", "X-Realmgate-Msexchuid"),
    (Field::Login, "login", "X-Realmgate-Login"),
    (Field::Appctx, "appctx", "X-Realmgate-Appctx"),
    (Field::Scopes, "scopes", "X-Realmgate-Scopes"),
];

impl Field {
    pub fn value<'a>(self, identity: &'a VerifiedIdentity, site_realm: &'a str) -> Option<Cow<'a, str>> {
        let actor = identity.actor();
        let realm = || actor.issuer().realm_at(site_realm);
        Some(match (self, identity.user()) {
            (Self::App, _) => actor.app().into(),
            (Self::Issuer, _) => actor.issuer().id.as_str().into(),
            (Self::Realm, _) => realm().into(),
            (Self::User, user) => user?.name()?.into(),
            (Self::Claim(claim), user) => user?.get(claim)?.into(),
            (Self::Login, Some(user)) => user_login(user)?.into(),
            (Self::Login, None) => app_login(actor.app(), realm()).into(),
            (Self::Appctx, _) => identity.appctx()?.into(),
            (Self::Scopes, _) => identity.scopes()?.into(),
        })
    }
}

/// UTF-8, with `%` and every byte outside printable ASCII percent-encoded.
pub fn header_value(text: &str) -> Cow<'_, str> {
    const ESCAPED: &AsciiSet = &CONTROLS.add(b'%');
    let plain = all_bytes(text.as_bytes(), |byte| matches!(byte, b' '..=b'$' | b'&'..=b'~'));
    if plain { text.into() } else { utf8_percent_encode(text, ESCAPED).into() }
}
