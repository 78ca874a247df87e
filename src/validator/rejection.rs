//! Why a request goes no further, with the evidence.

use std::net::IpAddr;

use super::reason::Reason;
use super::request::client::Peer;
pub(crate) use super::request::limits::Oversize;
use super::request::limits::TooLarge;
use super::request::path::PathError;
use super::token::error::TokenError;

#[derive(Clone, Debug)]
pub(crate) enum Rejection {
    TooLarge {
        what: Oversize,
        limit: u64,
    },
    Ambiguous(Ambiguity),
    UnknownHost(String),
    /// The host needs a client certificate, and the handshake was for another name.
    SniMismatch(String),
    /// Holds whether the request had a credential of another scheme.
    NoToken(bool),
    Token(TokenError),
    /// Signed with the key that this site mints with.
    OwnKey(String),
    Blocked {
        what: Blocked,
        value: String,
    },
    /// `by` names the route, app, issuer or site whose list said no.
    Denied {
        denial: PolicyViolation,
        by: String,
    },
    RateLimited {
        retry_after: u64,
    },
    /// Our own trouble, each with its cause in plain words.
    BackendUnreachable(String),
    BackendTimeout(String),
    Overloaded(&'static str),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum PathSource {
    Target,
    Destination,
}

impl PathSource {
    pub(crate) fn suffix(self) -> &'static str {
        match self {
            Self::Target => "",
            Self::Destination => " (for the Destination header)",
        }
    }
}

#[derive(Clone, Debug)]
pub(crate) enum Ambiguity {
    Host,
    TwoHosts,
    Tunnel,
    TwoCredentials,
    ManyTokens,
    /// A header that the proxy in front of forward-auth might hand to the backend as ours.
    IdentityHeader(String),
    UnknownCredential,
    TwoDestinations,
    ForeignDestination,
    Path(PathSource, PathError),
    /// What an adapter could not read, in plain words.
    Unreadable(String),
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Blocked {
    App,
    User,
    Key,
    Token,
}

#[derive(Clone, Debug)]
pub(crate) enum PolicyViolation {
    Network(Option<IpAddr>),
    Peer(Peer),
    Closed,
    NotAnEndpoint,
    NeedsIdentity,
    Batch,
    Echo,
    Method(String),
    App(String),
    NoMint(String),
    User(String),
    /// Holds the key that forbids it.
    AppOnly(&'static str),
    Provider {
        nii: Option<String>,
        idp: Option<String>,
    },
    Scope(String),
    Group(NoGroup),
}

/// Why a caller is in none of a route's `groups`.
#[derive(Clone, Debug)]
pub(crate) enum NoGroup {
    /// The call names no user.
    AppOnly,
    /// The token's issuer has no `groups_claim`, so nothing is known of the user's groups.
    Unknown { issuer: String },
    /// Entra ID left the groups out of the token for their number.
    TooMany,
    /// The token lists other groups, or none.
    NotAMember { groups: String },
}

impl From<Ambiguity> for Rejection {
    fn from(ambiguity: Ambiguity) -> Self {
        Self::Ambiguous(ambiguity)
    }
}

impl From<TooLarge> for Rejection {
    fn from(TooLarge { what, limit }: TooLarge) -> Self {
        Self::TooLarge { what, limit }
    }
}

impl Rejection {
    pub(crate) fn status(&self) -> u16 {
        self.outcome().0
    }

    pub(crate) fn reason(&self) -> Reason {
        self.outcome().1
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

    fn outcome(&self) -> (u16, Reason) {
        match self {
            Self::TooLarge { what, .. } => (what.status(), Reason::TooLarge),
            Self::Ambiguous(_) => (400, Reason::BadRequest),
            Self::UnknownHost(_) | Self::SniMismatch(_) => (421, Reason::UnknownHost),
            Self::NoToken(_) => (401, Reason::NoToken),
            Self::Token(fault @ TokenError::KeysUnavailable { .. }) => (503, token_reason(fault)),
            Self::Token(fault) => (401, token_reason(fault)),
            Self::OwnKey(_) => (401, Reason::UnknownKey),
            Self::Blocked { .. } => (401, Reason::Blocked),
            Self::Denied { denial, .. } => (403, denial.reason()),
            Self::RateLimited { .. } => (429, Reason::RateLimited),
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
            Self::Ambiguous(ambiguity) => ambiguity.hint(),
            Self::UnknownHost(host) => format!("No site lists the host {host}. Add it to a site's `hosts`, or correct the client's URL."),
            Self::SniMismatch(host) => format!("{host} needs a client certificate, and this TLS connection was opened for another name. Connect with that name."),
            Self::NoToken(false) => "The request has no token. That is how clients ask for the realm; a second request should follow with one.".into(),
            Self::NoToken(true) => "The request has a credential that is no bearer token. For Windows or Basic logins, give the route access = \"backend\".".into(),
            Self::Token(fault) => fault.hint(),
            Self::OwnKey(key) => format!("Key {key} is the one that this site mints with, so its tokens count for nothing here. Sign with another."),
            Self::Blocked { what, value } => {
                let list = match what {
                    Blocked::App => "apps",
                    Blocked::User => "users",
                    Blocked::Key => "keys",
                    Blocked::Token => "tokens",
                };
                format!("{value} matches `{list}` in [block]. Remove it there to let it in again.")
            }
            Self::Denied { denial, by } => denial.hint(by),
            Self::RateLimited { retry_after } => format!("The app is over its `rate`. It should wait {retry_after}s, or be given a higher one."),
            Self::BackendUnreachable(cause) | Self::BackendTimeout(cause) => cause.clone(),
            Self::Overloaded(cause) => (*cause).into(),
        }
    }
}

fn token_reason(fault: &TokenError) -> Reason {
    match fault {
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

impl Ambiguity {
    fn hint(&self) -> String {
        match self {
            Self::Host => {
                "The Host header is missing, or is no host name. Correct the client, or the proxy in front.".into()
            }
            Self::Tunnel => {
                "The client asks for a tunnel with CONNECT. Use the gateway as the site's address, not as a proxy."
                    .into()
            }
            Self::TwoHosts => "The target names one host, and the Host header another. Send one.".into(),
            Self::TwoCredentials => "The request has two Authorization headers. Send one.".into(),
            Self::ManyTokens => "The Authorization header holds several signed tokens. Send one.".into(),
            Self::IdentityHeader(name) => format!(
                "The request brings the identity header {name}, which the proxy in front might pass on as ours. Have the client leave it out."
            ),
            Self::UnknownCredential => {
                "The Authorization header is not one Bearer, NTLM, Negotiate or Basic credential. Send one of those."
                    .into()
            }
            Self::TwoDestinations => "The request has two Destination headers. Send one.".into(),
            Self::ForeignDestination => {
                "The Destination header names another host. Copy and move within one site.".into()
            }
            Self::Path(which, PathError::Punctuation) => format!(
                "The path{} {}. File names like that need a route with access = \"token\" or \"backend\".",
                which.suffix(),
                PathError::Punctuation
            ),
            Self::Path(which, fault) => format!(
                "The path{} {fault}, so IIS might read another path than we do. Send the plain form.",
                which.suffix()
            ),
            Self::Unreadable(cause) => cause.clone(),
        }
    }
}

impl PolicyViolation {
    fn reason(&self) -> Reason {
        match self {
            Self::Network(_) | Self::Peer(_) => Reason::NetworkNotAllowed,
            Self::Closed | Self::NotAnEndpoint | Self::NeedsIdentity | Self::Batch => Reason::PathNotAllowed,
            Self::Method(_) | Self::Echo => Reason::MethodNotAllowed,
            Self::App(_) | Self::NoMint(_) => Reason::AppNotAllowed,
            Self::User(_) | Self::AppOnly(_) | Self::Provider { .. } => Reason::UserNotAllowed,
            Self::Scope(_) => Reason::ScopeMissing,
            Self::Group(_) => Reason::GroupMissing,
        }
    }

    fn hint(&self, by: &str) -> String {
        match self {
            Self::Network(Some(client)) => format!(
                "{client} is not in `from` of {by}. Add its network; or if that is a proxy, list it in `trusted_proxies`."
            ),
            Self::Network(None) => format!(
                "The client's address is unknown, and {by} has `from`. Have a trusted proxy send X-Forwarded-For."
            ),
            Self::Peer(peer) => format!("The peer, {peer}, is not in `peers` of {by}. Add it if it is your proxy."),
            Self::Echo => format!("TRACE and TRACK are refused by {by}, since the answer would hold the minted token."),
            Self::Closed => format!("The path is closed by {by}, with access = \"deny\"."),
            Self::NotAnEndpoint => format!(
                "Under {by}, a token opens only SharePoint's four endpoints. For other paths, add a route with access = \"token\"."
            ),
            Self::NeedsIdentity => format!("The request passes with no identity, and {by} needs one."),
            Self::Batch => format!(
                "$batch, ProcessQuery and SP.AppContextSite are refused by {by}, with batch = false. Send single requests."
            ),
            Self::Method(method) => format!("{method} is not in `methods` of {by}. Method overrides count too."),
            Self::App(app) => format!("App {app} is not in `apps` of {by}. Add it if that is meant."),
            Self::NoMint(app) => format!(
                "App {app} is not in `mint_apps` of {by}. Add it, or add \"token\" to `identity` so that it keeps its own."
            ),
            Self::User(name) => {
                format!("{name} matches nothing in `users` of {by}. Every name in the token must match, a SID too.")
            }
            Self::AppOnly(key) => format!("The call names no user, and {by} needs one: see its {key}."),
            Self::Provider { nii, idp } => format!(
                "The token has `nii` {} and `identityprovider` {}. The first must be in `providers` of {by}, and the second agree with it.",
                nii.as_deref().unwrap_or("(none)"),
                idp.as_deref().unwrap_or("(none)")
            ),
            Self::Scope(scopes) => {
                format!("The token's scopes ({scopes}) include none from `scopes` of {by}. Grant the app one of them.")
            }
            Self::Group(why) => why.hint(by),
        }
    }
}

impl NoGroup {
    fn hint(&self, by: &str) -> String {
        match self {
            Self::AppOnly => {
                format!("The call names no user, and {by} has `groups`. An app is in no group, so call for a user.")
            }
            Self::Unknown { issuer } => format!(
                "The user's groups are unknown, and {by} has `groups`: issuer {issuer} has no `groups_claim`. Only an OpenID issuer can have one."
            ),
            Self::TooMany => format!(
                "Entra ID left the groups out of the token because the user is in too many, and {by} has `groups`. Have it send only the groups assigned to the application, or use app roles with groups_claim = \"roles\"."
            ),
            Self::NotAMember { groups } => format!(
                "The token's groups ({groups}) include none from `groups` of {by}. Add the user to one, or compare the issuer's `groups_claim` with the token."
            ),
        }
    }
}
