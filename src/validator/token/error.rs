//! Why a token was not believed, with the evidence. Text from a token is clipped before it gets here.

use std::fmt;

use super::access_token::Doubt;
use super::likely_mistake::LikelyMistake;
use super::time::{format_duration, rfc3339};
use crate::validator::jose::compact::CompactError;
use crate::validator::jose::json::ObjectError;
use crate::validator::jose::jwt::JwtError;
use crate::validator::pki::algorithm::ALL_NAMES;
use crate::validator::text::sanitize;

#[derive(Clone, Debug)]
pub(crate) enum Malformed {
    Compact(CompactError),
    NotAnObject,
    Repeated(String),
    Missing(&'static str),
    WrongType(&'static str),
    Miscased(&'static str),
    InvalidCharacters(&'static str),
    Critical,
    Type(String),
    SignatureOnUnsigned,
    SignedWrapper,
    TwoActors,
    Nested,
    NotAnActor,
    NotAccessToken,
    /// This claim shows that it is an ID token.
    IdToken(&'static str),
    BoundToKey,
    /// With the issuer's `app_claim`, if it has one.
    NoApp(Option<String>),
    /// The claim of this name is no id.
    BadApp(String),
    NoAudience,
    SeveralUsers,
    InOuter(Box<Malformed>),
    InActor(Box<Malformed>),
}

impl fmt::Display for Malformed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Compact(CompactError::Parts(count)) => {
                write!(f, "it has {count} part(s) between dots, not 3 (an unsigned token ends with a dot)")
            }
            Self::Compact(CompactError::Padded) => {
                f.write_str("a part ends in `=` padding, which must be left off; SharePoint refuses it too")
            }
            Self::Compact(CompactError::Base64) => {
                f.write_str("a part is not base64url; it may be cut short, or hold `+`, `/` or a space")
            }
            Self::Compact(CompactError::NotText) => f.write_str("a part is not UTF-8"),
            Self::NotAnObject => f.write_str("its header or payload is not a JSON object of at most 128 members"),
            Self::Repeated(name) => write!(f, "`{name}` appears twice"),
            Self::Missing(name) => write!(f, "`{name}` is missing"),
            Self::WrongType(name) => write!(f, "`{name}` has the wrong JSON type"),
            Self::Miscased(name) => write!(f, "the name `{name}` is not in lower case"),
            Self::InvalidCharacters(name) => write!(f, "`{name}` has a control character, or white space at one end"),
            Self::Critical => f.write_str("its header has `crit`, and no extension is known here"),
            Self::Type(typ) => write!(f, "its `typ` is {typ}, not JWT"),
            Self::SignatureOnUnsigned => f.write_str("it has `alg` none and a signature"),
            Self::SignedWrapper => f.write_str("a token with an actor inside must have `alg` none and `typ` JWT"),
            Self::TwoActors => f.write_str("it has both `actortoken` and `actort`"),
            Self::Nested => f.write_str("its actor has another actor inside"),
            Self::NotAnActor => f.write_str("its actor is a user's token or a standard one, not an app's S2S token"),
            Self::NotAccessToken => f.write_str("it has no `scp`, `scope`, `roles`, `typ` at+jwt or other mark of an access token, so it may be an ID token"),
            Self::IdToken(claim) => write!(f, "its `{claim}` shows that it is an ID token"),
            Self::BoundToKey => f.write_str("it has `cnf`, so it is bound to a key and is no bearer token"),
            Self::NoApp(Some(claim)) => write!(f, "`{claim}`, the issuer's `app_claim`, is missing"),
            Self::NoApp(None) => f.write_str("it has no `appid`, `azp`, `client_id` or `cid`, so it may be an ID token"),
            Self::BadApp(claim) => write!(f, "`{claim}` is not one string without control characters and outer white space"),
            Self::NoAudience => f.write_str("`aud` is missing"),
            Self::SeveralUsers => f.write_str("the issuer's `user_claim` is not one string"),
            Self::InOuter(fault) => write!(f, "in the outer token, {fault}"),
            Self::InActor(fault) => write!(f, "in the actor token, {fault}"),
        }
    }
}

impl Malformed {
    /// What to change. A provider builds its tokens itself, so there the fix is a setting.
    fn remedy(&self) -> &'static str {
        match self {
            Self::NotAccessToken => {
                "Have the client send its access token, and ask for a scope. If the app is a workload or signs no user in, add it to the issuer's `daemons`."
            }
            Self::IdToken(_) => "Have the client send the access token that came with it.",
            Self::BoundToKey => "At the provider, turn off DPoP or certificate binding for this client.",
            Self::NoApp(_) | Self::BadApp(_) => {
                "Have the client send its access token, or set the issuer's `app_claim` to the claim that names the app, such as \"sub\" for a workload."
            }
            Self::NoAudience => {
                "Have the provider write one of the issuer's `audiences` there; in Keycloak, add an audience mapper."
            }
            Self::SeveralUsers => "Set `user_claim` to a claim that holds one name.",
            _ => "Correct the client that builds it.",
        }
    }
}

impl From<CompactError> for Malformed {
    fn from(error: CompactError) -> Self {
        Self::Compact(error)
    }
}

impl From<JwtError> for Malformed {
    fn from(error: JwtError) -> Self {
        match error {
            JwtError::Object(error) => error.into(),
            JwtError::CriticalExtension => Self::Critical,
        }
    }
}

impl From<ObjectError> for Malformed {
    fn from(error: ObjectError) -> Self {
        match error {
            ObjectError::Syntax => Self::NotAnObject,
            ObjectError::Repeated(name) => Self::Repeated(sanitize(&name)),
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Part {
    Signed,
    Outer,
}

impl fmt::Display for Part {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Signed => "signed token",
            Self::Outer => "outer token",
        })
    }
}

/// Why a token's `alg` was refused.
#[derive(Clone, Debug)]
pub(crate) enum WrongAlgorithm {
    /// An S2S token has another than RS256.
    ForS2s(String),
    /// No key can have it.
    Unknown(String),
    /// The key that the token names has others.
    ForKey { found: String, allowed: String },
}

/// A token that is not app-only, and names no user.
#[derive(Clone, Debug)]
pub(crate) struct MissingUser {
    /// The claims that would have named one.
    pub(crate) expected: String,
    /// Present for an OpenID access token.
    pub(crate) doubt: Option<Doubt>,
}

impl MissingUser {
    fn hint(&self) -> String {
        let expected = &self.expected;
        let Some(doubt) = self.doubt else {
            return format!(
                "The token should name a user, and has no {expected}. Add the claim, or send an app-only token."
            );
        };
        let (evidence, if_an_app) = match doubt {
            Doubt::Person(claim) => (format!("its `{claim}` shows a person"), ""),
            Doubt::Subject => (
                "its `sub` is not the app, so it may be a person's".into(),
                " If it is the client's own, have the provider write the client's id as `sub`, or `idtyp` app.",
            ),
            Doubt::Unmarked => (
                "nothing marks it as the client's own".into(),
                " If this client never signs a user in, add it to the issuer's `daemons`.",
            ),
        };
        format!(
            "The token has no {expected}, the issuer's `user_claim`, and {evidence}. Have the provider add that claim to access tokens, or set `user_claim` to one that they have.{if_an_app}"
        )
    }
}

type Near = Option<LikelyMistake>;

/// `number` is the issuer's place in the trust store, and `id` its name.
#[derive(Clone, Debug)]
pub(crate) enum TokenError {
    Malformed(Malformed),
    Unsigned,
    Algorithm(WrongAlgorithm),
    UnknownIssuer { found: String, near: Near },
    KeysUnavailable { id: String },
    UnknownKey { number: usize, id: String, found: String, near: Near },
    BadSignature { number: usize, id: String, named_its_key: bool, near: Near },
    Certificate { key: String, first: i64, last: i64, now: i64 },
    BadTime { part: Part, claim: &'static str, found: String },
    Expired { part: Part, exp: i64, now: i64, near: Near },
    Early { part: Part, nbf: i64, now: i64, near: Near },
    Lifetime { left: i64, max: i64 },
    Audience { found: String, expected: String, near: Near },
    AppRealm { found: String, realm: String, near: Near },
    AppNotListed { app: String, issuer: String },
    IssuerNotListed { app: String, issuer: String },
    AppIdAlias { app: String, known: String },
    AudienceMismatch { outer: String, actor: String, near: Near },
    IssuerMismatch { outer: String, actor: String, near: Near },
    NoDelegation,
    SignsNoUsers(String),
    NoUser(MissingUser),
}

impl From<Malformed> for TokenError {
    fn from(fault: Malformed) -> Self {
        Self::Malformed(fault)
    }
}

impl TokenError {
    /// The issuer that may have published a key which we have not fetched yet.
    pub(crate) fn stale_issuer(&self) -> Option<usize> {
        match self {
            Self::UnknownKey { number, .. } | Self::BadSignature { number, named_its_key: false, .. } => Some(*number),
            _ => None,
        }
    }

    /// The cause and the fix, for the operator. It holds expected values, so no caller may see it.
    pub(crate) fn hint(&self) -> String {
        // A near miss is a better guess at the fix than the general one.
        let fix = |near: &Near, general: &str| near.as_ref().map_or(general.into(), LikelyMistake::to_string);
        match self {
            Self::Malformed(fault) => format!("The token is malformed: {fault}. {}", fault.remedy()),
            Self::Unsigned => "Nothing in the token is signed. Send a signed token, alone or as `actortoken`.".into(),
            Self::Algorithm(WrongAlgorithm::ForS2s(alg)) => format!("The token's `alg` is {alg}. Sign it with RS256 and the issuer's RSA key."),
            Self::Algorithm(WrongAlgorithm::Unknown(alg)) => {
                format!("The token's `alg` is {alg}. Have the provider sign access tokens with {ALL_NAMES}.")
            }
            Self::Algorithm(WrongAlgorithm::ForKey { found, allowed }) => format!(
                "The token's `alg` is {found}, and its key is for {allowed}. Have the provider sign with the algorithm that it publishes for the key."
            ),
            Self::UnknownIssuer { found, near } => format!(
                "This site trusts no issuer {found}. {}",
                fix(near, "Correct the client's issuer id, or add an [[issuer]] for it.")
            ),
            Self::KeysUnavailable { id } => format!(
                "The keys of issuer {id} are not at hand. Check its certificate or `jwks` files, or that its metadata, discovery or `jwks` URL answers."
            ),
            Self::UnknownKey { id, found, near, .. } => format!(
                "Issuer {id} has no key with {found}. {}",
                fix(near, "Add that certificate to the issuer, or give the client the current one.")
            ),
            Self::BadSignature { id, near, .. } => format!(
                "No key of issuer {id} made this signature. {}",
                fix(near, "The client's private key does not belong to the certificate, or the token was changed on its way.")
            ),
            Self::Certificate { key, first, now, .. } if now < first => {
                format!("Certificate {key} is not valid before {}. Sign with the old one until then.", rfc3339(*first))
            }
            Self::Certificate { key, last, .. } => {
                format!("Certificate {key} ended at {}. Trust a new one, and sign with it.", rfc3339(*last))
            }
            Self::BadTime { part, claim, found } => format!(
                "The {part}'s `{claim}` is {found}. {}",
                match found.bytes().take_while(u8::is_ascii_digit).count() {
                    13 => "That is in milliseconds: divide it by 1000.",
                    16 => "That is in microseconds: write whole Unix seconds.",
                    _ => "Write whole Unix seconds.",
                }
            ),
            Self::Expired { part, exp, now, near } => format!(
                "The {part} expired at {}, {} ago. Have the client renew its tokens. {}",
                rfc3339(*exp),
                format_duration(now - exp),
                // A token that is merely old can look like a time zone too, so renewing is always named.
                fix(near, "If it does, compare its clock with this machine's.")
            ),
            Self::Early { part, nbf, now, near } => format!(
                "The {part} starts at {}, in {}. {}",
                rfc3339(*nbf),
                format_duration(nbf - now),
                fix(near, "Compare the client's clock with this machine's.")
            ),
            Self::Lifetime { left, max } => format!(
                "The token has {} left, and its issuer's max_lifetime is {}. Shorten the one or raise the other.",
                format_duration(*left),
                format_duration(*max)
            ),
            Self::Audience { found, expected, near } => format!(
                "The token is for {found}, not for {expected}. {}",
                fix(near, "Have the client ask for a token for this site.")
            ),
            Self::AppRealm { found, realm, near } => format!(
                "The app {found} is not written as id@{realm}, its issuer's realm. {}",
                fix(near, "Correct the client's realm.")
            ),
            Self::AppNotListed { app, issuer } => format!(
                "Issuer {issuer} may not vouch for app {app}. Add the app's id, without @realm, to the issuer's `apps`, or [\"*\"] for a trust broker."
            ),
            Self::IssuerNotListed { app, issuer } => {
                format!("App {app} does not accept issuer {issuer}. Add it to the app's `issuers` if that is meant.")
            }
            Self::AppIdAlias { app, known } => {
                format!("A backend may read app {app} as {known}, which has its own [[app]]. Have the client write {known}.")
            }
            Self::AudienceMismatch { outer, actor, near } => format!(
                "The outer `aud` is {outer}, and the actor's is {actor}. {}",
                fix(near, "Write the same value in both.")
            ),
            Self::IssuerMismatch { outer, actor, near } => format!(
                "The outer `iss` is {outer}, and the actor's `nameid` is {actor}. {}",
                fix(near, "Write the same value in both.")
            ),
            Self::NoDelegation => "The actor token lacks `trustedfordelegation`, so it cannot name a user. Set it to true in the signed token.".into(),
            Self::SignsNoUsers(id) => {
                format!("Issuer {id} signed a user token itself. Set signs_users = true on it if it is a token service.")
            }
            Self::NoUser(missing) => missing.hint(),
        }
    }
}
