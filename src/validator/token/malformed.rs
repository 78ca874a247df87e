//! The ways in which a token can have the wrong form, whoever signed it.

use crate::validator::identity::user::UserClaimError;
use crate::validator::jose::compact::CompactError;
use crate::validator::jose::json::ObjectError;
use crate::validator::jose::jwt::JwtError;

/// What is wrong with a token's form. The message reads on from "The token is malformed: ".
#[derive(Clone, Debug, thiserror::Error)]
pub(crate) enum Malformed {
    #[error(transparent)]
    Compact(#[from] CompactError),
    #[error(transparent)]
    Object(#[from] ObjectError),
    #[error("{}", JwtError::CriticalExtension)]
    Critical,
    #[error("`{0}` is missing")]
    Missing(&'static str),
    #[error("{}", UserClaimError::WrongType(.0))]
    WrongType(&'static str),
    #[error("{}", UserClaimError::Miscased(.0))]
    Miscased(&'static str),
    #[error("{}", UserClaimError::InvalidCharacters(.0))]
    InvalidCharacters(&'static str),
    #[error("its `typ` is {0}, not JWT")]
    Type(String),
    #[error("it has `alg` none and a signature")]
    SignatureOnUnsigned,
    #[error("a token with an actor inside must have `alg` none and `typ` JWT")]
    SignedWrapper,
    #[error("it has both `actortoken` and `actort`")]
    TwoActors,
    #[error("its actor has another actor inside")]
    Nested,
    #[error("its actor is a user's token or a standard one, not an app's S2S token")]
    NotAnActor,
    #[error(
        "it has no `scp`, `scope`, `roles`, `typ` at+jwt or other mark of an access token, so it may be an ID token"
    )]
    NotAccessToken,
    #[error("its `{0}` shows that it is an ID token")]
    IdToken(&'static str),
    #[error("it has `cnf`, so it is bound to a key and is no bearer token")]
    BoundToKey,
    #[error("it has no `appid`, `azp`, `client_id` or `cid`, so it may be an ID token")]
    NoApp,
    #[error("`{0}`, the issuer's `app_claim`, is missing")]
    NoAppClaim(String),
    #[error("`{0}` is not one string without control characters and outer white space")]
    BadApp(String),
    #[error("`aud` is missing")]
    NoAudience,
    #[error("the issuer's `user_claim` is not one string")]
    SeveralUsers,
    #[error("in the outer token, {0}")]
    InOuter(Box<Malformed>),
    #[error("in the actor token, {0}")]
    InActor(Box<Malformed>),
}

impl Malformed {
    /// Says what to change. A provider builds its tokens itself, so there the fix is a setting.
    pub(super) fn remedy(&self) -> &'static str {
        match self {
            Self::NotAccessToken => {
                "Have the client send its access token, and ask for a scope. If the app is a workload or signs no user in, add it to the issuer's `daemons`."
            }
            Self::IdToken(_) => "Have the client send the access token that came with it.",
            Self::BoundToKey => "At the provider, turn off DPoP or certificate binding for this client.",
            Self::NoApp | Self::NoAppClaim(_) | Self::BadApp(_) => {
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

impl From<JwtError> for Malformed {
    fn from(error: JwtError) -> Self {
        match error {
            JwtError::Object(error) => error.into(),
            JwtError::CriticalExtension => Self::Critical,
        }
    }
}

impl From<UserClaimError> for Malformed {
    fn from(error: UserClaimError) -> Self {
        match error {
            UserClaimError::Miscased(name) => Self::Miscased(name),
            UserClaimError::WrongType(name) => Self::WrongType(name),
            UserClaimError::InvalidCharacters(name) => Self::InvalidCharacters(name),
        }
    }
}
