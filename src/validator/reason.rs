//! The reason codes, and the little that a caller is told with each.

/// Defines [`Reason`] from a table of each variant's name, code and text.
macro_rules! reasons {
    ($($name:ident $code:literal $text:literal,)*) => {
        /// Why a request was refused, as `X-Realmgate-Reason`, the audit log and the metrics name it.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
        pub(crate) enum Reason { $($name,)* }

        impl Reason {
            pub(crate) const ALL: &[Self] = &[$(Self::$name,)*];

            pub(crate) fn code(self) -> &'static str {
                match self { $(Self::$name => $code,)* }
            }

            /// Fixed text with no quote or backslash, so it is safe in a header and in JSON.
            pub(crate) fn text(self) -> &'static str {
                match self { $(Self::$name => $text,)* }
            }
        }
    };
}

reasons! {
    NoToken "no_token" "The request has no bearer token.",
    MalformedToken "malformed_token" "The token is malformed.",
    UnsignedToken "unsigned_token" "The token is not signed.",
    UnsupportedAlgorithm "unsupported_algorithm" "The token's algorithm is not supported.",
    UnknownIssuer "unknown_issuer" "The token's issuer is not trusted.",
    UnknownKey "unknown_key" "The token's signing key is not trusted.",
    BadSignature "bad_signature" "The token's signature is not valid.",
    CertificateExpired "certificate_expired" "The signing certificate is not valid at this time.",
    BadTime "bad_time" "The token's times are not in Unix seconds.",
    // Some clients renew a token only on these exact words.
    Expired "expired" "Invalid JWT token. The token is expired.",
    NotYetValid "not_yet_valid" "The token is not valid yet.",
    LifetimeTooLong "lifetime_too_long" "The token lives too long.",
    WrongAudience "wrong_audience" "The token's audience is not this site.",
    AppNotTrusted "app_not_trusted" "The token's issuer may not vouch for this app.",
    AudienceMismatch "audience_mismatch" "The outer token's audience is not the actor token's.",
    IssuerMismatch "issuer_mismatch" "The outer token's issuer is not the actor token's app.",
    NotTrustedForDelegation "not_trusted_for_delegation" "The caller is not trusted to name a user.",
    NoUser "no_user" "The token names no user.",
    Blocked "blocked" "The token is blocked.",
    PathNotAllowed "path_not_allowed" "This path is not allowed.",
    MethodNotAllowed "method_not_allowed" "This method is not allowed here.",
    AppNotAllowed "app_not_allowed" "This app is not allowed here.",
    UserNotAllowed "user_not_allowed" "This user, or a call without one, is not allowed here.",
    TooManyUsers "too_many_users" "The app has named too many different users.",
    ScopeMissing "scope_missing" "The token lacks the scope that is needed here.",
    GroupMissing "group_missing" "The caller is in none of the groups that are allowed here.",
    DelegationRefused "delegation_refused" "The domain does not let the gateway sign in as this user.",
    NetworkNotAllowed "network_not_allowed" "This network is not allowed here.",
    BadSecret "bad_secret" "The secret is not this listener's.",
    BadRequest "bad_request" "The request is malformed, or can be read in more than one way.",
    UnknownHost "unknown_host" "No site is served under this host name on this connection.",
    TooLarge "too_large" "The request is too large.",
    RateLimited "rate_limited" "The app has sent too many requests.",
    BackendUnreachable "backend_unreachable" "The server behind the gateway cannot be reached.",
    BackendTimeout "backend_timeout" "The server behind the gateway did not answer in time.",
    KeysUnavailable "keys_unavailable" "The issuer's keys are not available. Try again later.",
    DirectoryUnavailable "directory_unavailable" "The directory is not available. Try again later.",
    Overloaded "overloaded" "The gateway is overloaded. Try again later.",
}

impl Reason {
    pub(crate) fn from_code(code: &str) -> Option<Self> {
        Self::ALL.iter().copied().find(|reason| reason.code() == code)
    }

    /// Whether a token was presented and not believed.
    pub(crate) fn is_bad_token(self) -> bool {
        (Self::MalformedToken..=Self::Blocked).contains(&self)
    }

    /// Whether a valid token was refused by policy.
    pub(crate) fn is_policy(self) -> bool {
        (Self::PathNotAllowed..=Self::DelegationRefused).contains(&self)
    }
}
