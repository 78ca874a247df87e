//! The claims that each kind of token must have. Reading them proves nothing.

use std::borrow::Cow;

use super::access_token::{AccessToken, Doubt, Owner};
use super::malformed::Malformed;
use super::time::TimeClaim;
use super::trust::OpenId;
use super::unverified::{UnverifiedToken, required};
use crate::validator::identity::forwarded_claims::ForwardedClaim;
use crate::validator::identity::groups::Groups;
use crate::validator::identity::name::split_realm;
use crate::validator::identity::user::{User, UserClaim, is_clean};
use crate::validator::jose::json::{JsonObject, JsonValue};

/// The kinds of signed token.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum TokenKind {
    /// App-only, or the actor inside an outer token.
    App,
    /// A user, signed by a token service.
    SignedUser,
    /// An access token of an OpenID provider.
    Oidc,
}

/// The claims of a signed token, in one form for every kind.
pub(crate) struct SignedClaims {
    pub(crate) kind: TokenKind,
    pub(crate) iss: String,
    pub(crate) audiences: Vec<String>,
    pub(crate) nbf: Option<TimeClaim>,
    pub(crate) exp: TimeClaim,
    /// The claim that names the app, byte for byte.
    pub(crate) app_claim: String,
    /// The app's id, in lower case and without its realm.
    pub(crate) app: String,
    pub(crate) app_realm: Option<String>,
    pub(crate) may_delegate: bool,
    /// Present where the kind calls for a user, even if the claims name none.
    pub(crate) user: Option<User>,
    /// Why an access token that names no user is not app-only either.
    pub(crate) doubt: Option<Doubt>,
    pub(crate) appctx: Option<String>,
    /// The scopes, separated by spaces.
    pub(crate) scopes: Option<String>,
    pub(crate) groups: Groups,
    pub(crate) forwarded: Vec<ForwardedClaim>,
}

impl SignedClaims {
    /// Reads an OpenID access token if the issuer has such settings, and an S2S token otherwise.
    pub(crate) fn read(token: &UnverifiedToken<'_>, open_id: Option<&OpenId>) -> Result<Self, Malformed> {
        match open_id {
            Some(open_id) => Self::open_id(token, open_id),
            None if token.typed_as_access_token => Err(Malformed::Type("at+jwt".into())),
            None => Self::s2s(&token.claims),
        }
    }

    fn s2s(claims: &JsonObject<'_>) -> Result<Self, Malformed> {
        // A token service names the app in `actor`, which leaves `nameid` for the user.
        let names_user = claims.get("actor").is_some();
        let kind = if names_user { TokenKind::SignedUser } else { TokenKind::App };
        let name = if names_user { "actor" } else { "nameid" };
        let user = names_user.then(|| User::read(claims)).transpose()?;
        let app_claim = clean_string(claims, name)?;
        let (app, app_realm) = split_realm(&app_claim).unzip();
        let delegation = claims.get("trustedfordelegation").map(|value| value.raw());
        Ok(Self {
            kind,
            iss: required(claims, "iss")?.into_owned(),
            audiences: vec![required(claims, "aud")?.into_owned()],
            nbf: Some(time(claims, "nbf")?),
            exp: time(claims, "exp")?,
            app: app_id(app.unwrap_or(&app_claim), name)?,
            app_realm: app_realm.map(Into::into),
            may_delegate: matches!(delegation, Some("true" | "\"true\"" | "\"True\"")),
            user,
            doubt: None,
            appctx: appctx(claims),
            scopes: scopes(claims, &[if claims.get("scp").is_some() { "scp" } else { "roles" }])?,
            groups: Groups::Unknown,
            forwarded: Vec::new(),
            app_claim,
        })
    }

    fn open_id(token: &UnverifiedToken<'_>, open_id: &OpenId) -> Result<Self, Malformed> {
        let claims = &token.claims;
        let access_token = AccessToken::read(token, open_id)?;
        let owner = access_token.owner();
        let user = match owner {
            Owner::App => None,
            Owner::User(name) => Some(open_id_user(name, open_id)?),
            Owner::Unclear(_) => Some(User::default()),
        };
        let doubt = match owner {
            Owner::Unclear(doubt) => Some(doubt),
            Owner::App | Owner::User(_) => None,
        };
        let scope_claim = if claims.get("scp").is_some() { "scp" } else { "scope" };
        // A user's `roles` are the user's own, and grant the app nothing.
        let scope_claims: &[_] = if user.is_some() { &[scope_claim] } else { &[scope_claim, "roles"] };
        let groups = match (&open_id.groups_claim, &user) {
            (Some(groups_claim), Some(_)) => Groups::read(claims, groups_claim),
            _ => Groups::Unknown,
        };
        let audiences = claims.get("aud").ok_or(Malformed::NoAudience)?;
        Ok(Self {
            kind: TokenKind::Oidc,
            iss: required(claims, "iss")?.into_owned(),
            audiences: audiences.strings().ok_or(Malformed::WrongType("aud"))?,
            nbf: claims.get("nbf").map(|_| time(claims, "nbf")).transpose()?,
            exp: time(claims, "exp")?,
            app: access_token.app.to_ascii_lowercase(),
            app_claim: access_token.app.into_owned(),
            app_realm: None,
            may_delegate: false,
            user,
            doubt,
            appctx: appctx(claims),
            scopes: scopes(claims, scope_claims)?,
            groups,
            forwarded: ForwardedClaim::read_all(claims, &open_id.claims),
        })
    }
}

fn open_id_user(name: JsonValue<'_>, open_id: &OpenId) -> Result<User, Malformed> {
    let mut user = User::default();
    user.set(open_id.user_as, &name.string().ok_or(Malformed::SeveralUsers)?)?;
    user.set(UserClaim::Nii, open_id.nii.as_deref().unwrap_or_default())?;
    Ok(user)
}

/// The claims of the unsigned token that names a user and wraps an actor token.
pub(crate) struct OuterClaims<'a> {
    pub(crate) iss: Cow<'a, str>,
    pub(crate) aud: Cow<'a, str>,
    pub(crate) nbf: TimeClaim,
    pub(crate) exp: TimeClaim,
    pub(crate) user: User,
}

impl<'a> OuterClaims<'a> {
    pub(crate) fn read(claims: &JsonObject<'a>) -> Result<Self, Malformed> {
        Ok(Self {
            iss: required(claims, "iss")?,
            aud: required(claims, "aud")?,
            nbf: time(claims, "nbf")?,
            exp: time(claims, "exp")?,
            user: User::read(claims)?,
        })
    }
}

fn time(claims: &JsonObject<'_>, name: &'static str) -> Result<TimeClaim, Malformed> {
    TimeClaim::read(claims.get(name).ok_or(Malformed::Missing(name))?).ok_or(Malformed::WrongType(name))
}

fn clean_string(claims: &JsonObject<'_>, name: &'static str) -> Result<String, Malformed> {
    let value = required(claims, name)?;
    if is_clean(&value) { Ok(value.into_owned()) } else { Err(Malformed::InvalidCharacters(name)) }
}

/// Puts an app's id in lower case. White space is refused, since a backend would trim `app @realm` to an id
/// that no list or block has seen.
fn app_id(id: &str, claim: &'static str) -> Result<String, Malformed> {
    if is_clean(id) { Ok(id.to_ascii_lowercase()) } else { Err(Malformed::InvalidCharacters(claim)) }
}

/// Reads `appctx`, which is a string of JSON or the JSON itself.
fn appctx(claims: &JsonObject<'_>) -> Option<String> {
    let value = claims.get("appctx")?;
    let text = value.string().unwrap_or(value.raw().into());
    (!text.is_empty()).then(|| text.into_owned())
}

/// The scopes in these claims, separated by spaces. Each claim is a string or a list.
fn scopes(claims: &JsonObject<'_>, names: &[&'static str]) -> Result<Option<String>, Malformed> {
    let mut all = Vec::new();
    for &name in names {
        let Some(value) = claims.get(name) else { continue };
        let is_joined_already = name != "roles" && value.string().is_some();
        let scopes = value.strings().ok_or(Malformed::WrongType(name))?;
        // Joined, a role with a space in it would read as two others.
        all.extend(scopes.into_iter().filter(|scope| !scope.is_empty() && (is_joined_already || !scope.contains(' '))));
    }
    Ok((!all.is_empty()).then(|| all.join(" ")))
}
