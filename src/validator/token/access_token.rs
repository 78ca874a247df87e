//! Whether a token of an OpenID provider is an access token, and whose it is.
//!
//! Providers sign ID tokens, users' access tokens and clients' own ones with the same key, and each tells
//! them apart in its own way. A user's token that passed as the app's would escape every limit on users,
//! so a token is app-only only on evidence, and one that shows neither is refused.

use std::borrow::Cow;

use super::malformed::Malformed;
use super::trust::OpenId;
use super::unverified::UnverifiedToken;
use crate::validator::identity::user::is_clean;
use crate::validator::jose::json::{JsonObject, JsonValue};

/// The claims that name the app where an issuer has no `app_claim`. The first one present counts.
pub(super) const APP_CLAIMS: [&str; 4] = ["appid", "azp", "client_id", "cid"];
/// Claims of which an access token has at least one, unless its `typ` is `at+jwt`.
const ACCESS_CLAIMS: [&str; 7] = ["scp", "scope", "roles", "idtyp", "apptype", "appidacr", "azpacr"];
/// Claims that tie an ID token to a sign-in (OpenID Connect Core, sections 2 and 3.3.2.11).
const SIGN_IN_CLAIMS: [&str; 3] = ["nonce", "at_hash", "c_hash"];
/// Claims that providers write only for a person.
const PERSON_CLAIMS: [&str; 8] =
    ["upn", "unique_name", "email", "name", "username", "uid", "winaccountname", "primarysid"];

/// A token that has the shape of an access token. Its signature is not checked yet.
pub(super) struct AccessToken<'a> {
    claims: &'a JsonObject<'a>,
    settings: &'a OpenId,
    /// The header's `typ` is `at+jwt` (RFC 9068).
    is_at_jwt: bool,
    /// The app is in the issuer's `daemons`.
    is_daemon: bool,
    /// The app's id as the token spells it.
    pub(crate) app: Cow<'a, str>,
}

/// On whose behalf an access token acts.
pub(super) enum Owner<'a> {
    /// The client's own: the token is app-only.
    App,
    /// The user with this value in the issuer's `user_claim`.
    User(JsonValue<'a>),
    /// The token names no user, and may still be a user's.
    Unclear(Doubt),
}

/// Why a token without the issuer's `user_claim` does not count as app-only.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Doubt {
    /// This claim shows a person.
    Person(&'static str),
    /// Its `sub` is not the app, so it may be a person.
    Subject,
    /// It says nothing either way, as with AD FS. Only `daemons` can settle it.
    Unmarked,
}

impl<'a> AccessToken<'a> {
    /// Refuses ID tokens, tokens that are bound to a key, and tokens that nothing marks as access tokens.
    pub(crate) fn read(token: &'a UnverifiedToken<'a>, settings: &'a OpenId) -> Result<Self, Malformed> {
        let claims = &token.claims;
        let is_at_jwt = token.typed_as_access_token;
        if let Some(claim) = id_token_mark(token) {
            return Err(Malformed::IdToken(claim));
        }
        if has(claims, "cnf") {
            return Err(Malformed::BoundToKey);
        }
        let app = app(claims, settings)?;
        let is_daemon = settings.daemons.contains(app.to_ascii_lowercase().as_str());
        let is_marked = is_at_jwt || ACCESS_CLAIMS.iter().any(|name| claims.get(name).is_some());
        if !is_marked && !is_daemon {
            return Err(Malformed::NotAccessToken);
        }
        Ok(Self { claims, settings, is_at_jwt, is_daemon, app })
    }

    /// Decides whose token this is. The first rule that fits decides.
    pub(crate) fn owner(&self) -> Owner<'a> {
        let person = self.person_mark();
        // This comes first since `user_claim` may be `oid` or `sub`, which a client's own token has too.
        if person.is_none() && self.is_marked_as_the_clients() {
            return Owner::App;
        }
        if let Some(user) = self.claims.get(&self.settings.user_claim) {
            return Owner::User(user);
        }
        if let Some(claim) = person {
            return Owner::Unclear(Doubt::Person(claim));
        }
        if has(self.claims, "sub") {
            return Owner::Unclear(Doubt::Subject);
        }
        let has_only_app_rights = !has(self.claims, "scp") && (self.claims.get("roles").is_some() || self.is_at_jwt);
        if self.is_daemon || has_only_app_rights { Owner::App } else { Owner::Unclear(Doubt::Unmarked) }
    }

    fn is_marked_as_the_clients(&self) -> bool {
        says(self.claims, "idtyp", "app") || self.subject_is_the_app() || self.is_service_account()
    }

    fn subject_is_the_app(&self) -> bool {
        let Some(subject) = text(self.claims, "sub") else {
            return false;
        };
        // Where the app is read from `sub`, the two are always equal. Then only `daemons` tells it from a user.
        if self.settings.app_claim.as_deref() == Some("sub") {
            return self.is_daemon;
        }
        // RFC 9068 and Okta write the client's id, and Auth0 adds `@clients`.
        let is_app_id = subject == self.app || subject.strip_suffix("@clients") == Some(&self.app);
        // Entra ID gives a user another `sub` for each app, and a service principal its `oid`.
        let is_service_principal =
            text(self.claims, "oid") == Some(subject) && !has(self.claims, "scp") && !has(self.claims, "scope");
        is_app_id || is_service_principal
    }

    /// Whether the token has Keycloak's mark of a service account. The name alone is not enough, since a user could register it.
    fn is_service_account(&self) -> bool {
        says(self.claims, "preferred_username", &format!("service-account-{}", self.app))
            && (says(self.claims, "client_id", &self.app) || says(self.claims, "clientId", &self.app))
    }

    /// The claim that shows a person, if one does.
    fn person_mark(&self) -> Option<&'static str> {
        if let Some(name) = PERSON_CLAIMS.into_iter().find(|name| has(self.claims, name)) {
            Some(name)
        } else if has(self.claims, "preferred_username") && !self.is_service_account() {
            Some("preferred_username")
        } else if says(self.claims, "idtyp", "user") {
            Some("idtyp")
        } else if says(self.claims, "apptype", "Public") {
            // A public client has no secret, so it gets tokens only by signing a user in.
            Some("apptype")
        } else {
            None
        }
    }
}

/// The claim that shows an ID token, if one does.
fn id_token_mark(token: &UnverifiedToken<'_>) -> Option<&'static str> {
    let claims = &token.claims;
    if says(claims, "typ", "ID") {
        return Some("typ");
    }
    if says(claims, "token_use", "id") {
        return Some("token_use");
    }
    // Keycloak and Azure AD B2C copy the nonce into access tokens. `scp` alone proves nothing,
    // since the ID tokens of AD FS have it, beside `appid`.
    let is_b2c = claims.get("scp").is_some() && claims.get("azp").is_some();
    if token.typed_as_access_token || says(claims, "typ", "Bearer") || is_b2c {
        return None;
    }
    SIGN_IN_CLAIMS.into_iter().find(|name| has(claims, name))
}

fn app<'a>(claims: &JsonObject<'a>, settings: &OpenId) -> Result<Cow<'a, str>, Malformed> {
    let name = match &settings.app_claim {
        Some(name) => Some(name.as_str()),
        None => APP_CLAIMS.into_iter().find(|name| claims.get(name).is_some()),
    };
    let found = name.and_then(|name| Some((name, claims.get(name)?)));
    let (name, value) =
        found.ok_or_else(|| settings.app_claim.clone().map_or(Malformed::NoApp, Malformed::NoAppClaim))?;
    value.string().filter(|id| !id.is_empty() && is_clean(id)).ok_or_else(|| Malformed::BadApp(name.into()))
}

/// Whether a claim that counts against a token is present. Its name may have any letter case,
/// since an administrator types the names of some.
fn has(claims: &JsonObject<'_>, name: &str) -> bool {
    claims.members().any(|(member, _)| member.eq_ignore_ascii_case(name))
}

fn text<'a>(claims: &JsonObject<'a>, name: &str) -> Option<Cow<'a, str>> {
    claims.get(name)?.string().filter(|text| !text.is_empty())
}

/// Whether a claim has this value, in any letter case.
fn says(claims: &JsonObject<'_>, name: &str, value: &str) -> bool {
    text(claims, name).is_some_and(|found| found.eq_ignore_ascii_case(value))
}

#[cfg(test)]
mod tests;
