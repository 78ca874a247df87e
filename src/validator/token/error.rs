//! Why a token was refused, with the evidence. Text from a token is sanitized before it gets here.

use std::fmt;

use super::access_token::Doubt;
use super::likely_mistake::LikelyMistake;
pub(crate) use super::malformed::Malformed;

/// Which of the two tokens in a call for a user an error is about.
#[derive(Clone, Copy, Debug)]
pub(crate) enum TokenPart {
    Signed,
    Outer,
}

impl fmt::Display for TokenPart {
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

/// Why a token was refused.
///
/// The message names only the kind of error. The fields are the evidence for [`TokenError::hint`].
/// An `id` is an issuer's name, and an `issuer_index` is its position in the trust store.
#[derive(Clone, Debug, thiserror::Error)]
pub(crate) enum TokenError {
    #[error("the token is malformed")]
    Malformed(#[from] Malformed),
    #[error("nothing in the token is signed")]
    Unsigned,
    #[error("the token's algorithm is not accepted")]
    Algorithm(WrongAlgorithm),
    #[error("the site does not trust the token's issuer")]
    UnknownIssuer { found: String, mistake: Option<LikelyMistake> },
    #[error("the issuer's keys are not available")]
    KeysUnavailable { id: String },
    #[error("the issuer has no key with the name that the token gives")]
    UnknownKey { issuer_index: usize, id: String, found: String, mistake: Option<LikelyMistake> },
    #[error("no key of the issuer made the signature")]
    BadSignature { issuer_index: usize, id: String, named_its_key: bool, mistake: Option<LikelyMistake> },
    #[error("the signing certificate is not valid at this time")]
    Certificate { key: String, not_before: i64, not_after: i64, now: i64 },
    #[error("a time in the token is not in Unix seconds")]
    BadTime { part: TokenPart, claim: &'static str, found: String },
    #[error("the token has expired")]
    Expired { part: TokenPart, exp: i64, now: i64, mistake: Option<LikelyMistake> },
    #[error("the token is not valid yet")]
    Early { part: TokenPart, nbf: i64, now: i64, mistake: Option<LikelyMistake> },
    #[error("the token is valid for longer than its issuer may allow")]
    Lifetime { left: i64, max: i64 },
    #[error("the token is for another audience")]
    Audience { found: String, expected: String, mistake: Option<LikelyMistake> },
    #[error("the app is not in its issuer's realm")]
    AppRealm { found: String, realm: String, mistake: Option<LikelyMistake> },
    #[error("the issuer may not vouch for the app")]
    AppNotListed { app: String, issuer: String },
    #[error("the app does not accept the issuer")]
    IssuerNotListed { app: String, issuer: String },
    #[error("the app's id is another spelling of a configured one")]
    AppIdAlias { app: String, known: String },
    #[error("the outer token's audience is not the actor's")]
    AudienceMismatch { outer: String, actor: String, mistake: Option<LikelyMistake> },
    #[error("the outer token's issuer is not the actor's app")]
    IssuerMismatch { outer: String, actor: String, mistake: Option<LikelyMistake> },
    #[error("the actor token is not trusted for delegation")]
    NoDelegation,
    /// It holds the issuer's id.
    #[error("the issuer may not sign a user's token itself")]
    SignsNoUsers(String),
    #[error("the token names no user")]
    NoUser(MissingUser),
}

impl TokenError {
    /// Returns the index of an issuer that may have published a key which has not been fetched yet.
    pub(crate) fn stale_issuer(&self) -> Option<usize> {
        match self {
            Self::UnknownKey { issuer_index, .. } | Self::BadSignature { issuer_index, named_its_key: false, .. } => {
                Some(*issuer_index)
            }
            _ => None,
        }
    }
}
