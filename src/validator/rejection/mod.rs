//! Why a request goes no further, with the evidence.

mod policy_violation;

pub(crate) use self::policy_violation::{EntryMismatch, NoEntry, NoGroup, PolicyViolation};
use super::reason::Reason;
use super::request::batch::BatchError;
use super::request::error::RequestError;
pub(crate) use super::request::error::{Ambiguity, PathSource};
pub(crate) use super::request::limits::Oversize;
use super::request::limits::TooLarge;
use super::token::error::TokenError;

/// Why a request is refused. It displays as the text for the caller, and [`Self::hint`] has the operator's.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{}", self.text())]
pub(crate) enum Rejection {
    TooLarge {
        what: Oversize,
        limit: u64,
    },
    TooManyHeaders {
        limit: usize,
    },
    Ambiguous(Ambiguity),
    /// The client stopped in the middle of its request. It holds the cause in plain words.
    ClientTimeout(String),
    UnknownHost(String),
    /// The host needs a client certificate, and the handshake was for another name.
    SniMismatch(String),
    NoToken(MissingToken),
    Token(TokenError),
    /// The token is signed with the key that this site mints with, which the value names.
    OwnKey(String),
    Blocked {
        what: Blocked,
        value: String,
        by: BlockSource,
    },
    /// `by` names the route, app, issuer or site whose list said no.
    Denied {
        denial: PolicyViolation,
        by: String,
    },
    /// A part of a batch is refused, and the whole with it. `part` is its number and what it asks for.
    InBatch {
        part: String,
        rejection: Box<Rejection>,
    },
    /// The app has named as many users as its `max_users` allows.
    TooManyUsers {
        limit: u32,
    },
    RateLimited {
        retry_after: u64,
    },
    /// The app has as many requests in flight as its `concurrency` allows.
    TooManyInFlight {
        limit: usize,
    },
    /// The KDC refused a ticket for the user. It holds the cause and the fix.
    DelegationRefused(String),
    /// This and the next three are no fault of the request. Each has its cause in plain words.
    DirectoryUnavailable(String),
    BackendUnreachable(String),
    BackendTimeout(String),
    Overloaded(&'static str),
}

/// What a request without a bearer token had in its place.
#[derive(Clone, Copy, Debug)]
pub(crate) enum MissingToken {
    NoCredential,
    /// A credential of another scheme, such as NTLM.
    OtherScheme,
}

/// Which list of `[block]` a request met.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Blocked {
    App,
    User,
    Group,
    Key,
    Token,
}

/// Where a block comes from.
#[derive(Clone, Copy, Debug)]
pub(crate) enum BlockSource {
    File,
    Command,
}

impl From<Ambiguity> for Rejection {
    fn from(ambiguity: Ambiguity) -> Self {
        Self::Ambiguous(ambiguity)
    }
}

impl From<BatchError> for Rejection {
    fn from(error: BatchError) -> Self {
        Self::Ambiguous(error.into())
    }
}

impl From<RequestError> for Rejection {
    fn from(error: RequestError) -> Self {
        match error {
            RequestError::TooLarge(too_large) => too_large.into(),
            RequestError::Ambiguous(ambiguity) => ambiguity.into(),
        }
    }
}

impl From<TooLarge> for Rejection {
    fn from(TooLarge { what, limit }: TooLarge) -> Self {
        Self::TooLarge { what, limit }
    }
}

impl Rejection {
    pub(crate) fn status(&self) -> u16 {
        self.status_and_reason().0
    }

    pub(crate) fn reason(&self) -> Reason {
        self.status_and_reason().1
    }

    /// Whether the request, or a part of it, has no one reading.
    pub(crate) fn is_ambiguous(&self) -> bool {
        self.reason() == Reason::BadRequest
    }

    /// What the caller is told. Like a reason's own text, it is fixed and has no quote or backslash.
    pub(crate) fn text(&self) -> &'static str {
        match self {
            Self::Denied { denial: PolicyViolation::Group(NoGroup::TooMany), .. } => {
                "The user is in too many groups, so the issuer left them out of the token."
            }
            _ => self.reason().text(),
        }
    }

    fn status_and_reason(&self) -> (u16, Reason) {
        match self {
            Self::TooLarge { what, .. } => (what.status(), Reason::TooLarge),
            Self::TooManyHeaders { .. } => (431, Reason::TooLarge),
            Self::Ambiguous(_) => (400, Reason::BadRequest),
            Self::ClientTimeout(_) => (408, Reason::BadRequest),
            Self::UnknownHost(_) | Self::SniMismatch(_) => (421, Reason::UnknownHost),
            Self::NoToken(_) => (401, Reason::NoToken),
            Self::Token(error @ TokenError::KeysUnavailable { .. }) => (503, token_reason(error)),
            Self::Token(error) => (401, token_reason(error)),
            Self::OwnKey(_) => (401, Reason::UnknownKey),
            Self::Blocked { .. } => (401, Reason::Blocked),
            Self::Denied { denial, .. } => (403, denial.reason()),
            Self::InBatch { rejection, .. } => rejection.status_and_reason(),
            Self::TooManyUsers { .. } => (403, Reason::TooManyUsers),
            Self::RateLimited { .. } | Self::TooManyInFlight { .. } => (429, Reason::RateLimited),
            Self::DelegationRefused(_) => (403, Reason::DelegationRefused),
            Self::DirectoryUnavailable(_) => (503, Reason::DirectoryUnavailable),
            Self::BackendUnreachable(_) => (502, Reason::BackendUnreachable),
            Self::BackendTimeout(_) => (504, Reason::BackendTimeout),
            Self::Overloaded(_) => (503, Reason::Overloaded),
        }
    }

    /// The cause and the fix, for the operator. It holds expected values, so no caller may see it.
    pub(crate) fn hint(&self) -> String {
        match self {
            Self::TooLarge { what, limit } => {
                let key = what.key();
                format!("The request exceeds the limit of {limit} bytes on its {key}. Raise `{key}` in [limits] if such requests are real.")
            }
            Self::TooManyHeaders { limit } => format!("The request has more than {limit} headers. Have the client send fewer."),
            Self::Ambiguous(ambiguity) => ambiguity.to_string(),
            Self::UnknownHost(host) => format!("No site lists the host {host}. Add it to a site's `hosts`, or correct the client's URL."),
            Self::SniMismatch(host) => format!("{host} needs a client certificate, and this TLS connection was opened for another name. Connect with that name."),
            Self::NoToken(MissingToken::NoCredential) => "The request has no token. That is how clients ask for the realm; a second request should follow with one.".into(),
            Self::NoToken(MissingToken::OtherScheme) => "The request has a credential that is no bearer token. For Windows or Basic logins, give the route access = \"backend\".".into(),
            Self::Token(error) => error.hint(),
            Self::OwnKey(key) => format!("Key {key} is the one that this site mints with, so its tokens count for nothing here. Sign with another."),
            Self::Blocked { value, by: BlockSource::Command, .. } => {
                format!("{value} is blocked by `realmgate block add`. `realmgate block list` shows the note, and `block remove` lifts it.")
            }
            Self::Blocked { what, value, by: BlockSource::File } => {
                let list = match what {
                    Blocked::App => "apps",
                    Blocked::User => "users",
                    Blocked::Group => "groups",
                    Blocked::Key => "keys",
                    Blocked::Token => "tokens",
                };
                format!("{value} matches `{list}` in [block]. Remove it there to let it in again.")
            }
            Self::Denied { denial, by } => denial.hint(by),
            Self::InBatch { part, rejection } => format!("In part {part} of the $batch: {}", rejection.hint()),
            Self::TooManyUsers { limit } => format!("The app has named {limit} different user(s), which is its `max_users`, and this is another. If it was taken over, block it; otherwise raise the limit."),
            Self::RateLimited { retry_after } => format!("The app is over its `rate`. It should wait {retry_after}s, or be given a higher one."),
            Self::TooManyInFlight { limit } => format!("The app has {limit} request(s) in flight, which is its `concurrency`. It should send fewer at once, or be given a higher one."),
            Self::ClientTimeout(cause) | Self::BackendUnreachable(cause) | Self::BackendTimeout(cause) => cause.clone(),
            Self::DelegationRefused(cause) | Self::DirectoryUnavailable(cause) => cause.clone(),
            Self::Overloaded(cause) => (*cause).into(),
        }
    }
}

fn token_reason(error: &TokenError) -> Reason {
    match error {
        TokenError::Malformed(_) => Reason::MalformedToken,
        TokenError::Unsigned => Reason::UnsignedToken,
        TokenError::Algorithm(_) => Reason::UnsupportedAlgorithm,
        TokenError::UnknownIssuer { .. } => Reason::UnknownIssuer,
        TokenError::KeysUnavailable { .. } => Reason::KeysUnavailable,
        TokenError::UnknownKey { .. } => Reason::UnknownKey,
        TokenError::BadSignature { .. } => Reason::BadSignature,
        TokenError::Certificate { .. } => Reason::CertificateExpired,
        TokenError::BadTime { .. } => Reason::BadTime,
        TokenError::Expired { .. } => Reason::Expired,
        TokenError::Early { .. } => Reason::NotYetValid,
        TokenError::Lifetime { .. } => Reason::LifetimeTooLong,
        TokenError::Audience { .. } => Reason::WrongAudience,
        TokenError::AppRealm { .. }
        | TokenError::AppNotListed { .. }
        | TokenError::IssuerNotListed { .. }
        | TokenError::AppIdAlias { .. } => Reason::AppNotTrusted,
        TokenError::AudienceMismatch { .. } => Reason::AudienceMismatch,
        TokenError::IssuerMismatch { .. } => Reason::IssuerMismatch,
        TokenError::NoDelegation | TokenError::SignsNoUsers(_) => Reason::NotTrustedForDelegation,
        TokenError::NoUser(_) => Reason::NoUser,
    }
}
