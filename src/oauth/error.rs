//! The errors that an OAuth endpoint answers with (RFC 6749, section 5.2).

use crate::validator::pki::key::SigningFailed;

/// The `error` member of an error response.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum OAuthCode {
    InvalidRequest,
    InvalidClient,
    InvalidGrant,
    InvalidResource,
    UnsupportedGrantType,
    InteractionRequired,
    SlowDown,
    TemporarilyUnavailable,
}

impl OAuthCode {
    /// Returns the code as a response and the audit log spell it.
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::InvalidRequest => "invalid_request",
            Self::InvalidClient => "invalid_client",
            Self::InvalidGrant => "invalid_grant",
            Self::InvalidResource => "invalid_resource",
            Self::UnsupportedGrantType => "unsupported_grant_type",
            Self::InteractionRequired => "interaction_required",
            Self::SlowDown => "slow_down",
            Self::TemporarilyUnavailable => "temporarily_unavailable",
        }
    }

    /// Returns the HTTP status that goes with the code.
    pub(crate) fn status(self) -> u16 {
        match self {
            Self::InvalidClient => 401,
            Self::SlowDown => 429,
            Self::TemporarilyUnavailable => 503,
            Self::InvalidRequest
            | Self::InvalidGrant
            | Self::InvalidResource
            | Self::UnsupportedGrantType
            | Self::InteractionRequired => 400,
        }
    }

    /// Makes an error with this code, and a hint for the audit log.
    pub(crate) fn with_hint(self, hint: impl Into<String>) -> OAuthError {
        OAuthError { code: self, hint: hint.into() }
    }
}

/// A refused request: a coarse code for the client, and the real cause for the audit log.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{}: {hint}", code.name())]
pub(crate) struct OAuthError {
    pub(crate) code: OAuthCode,
    pub(crate) hint: String,
}

impl OAuthError {
    /// Returns the `error_description`. Only a malformed request is told its cause, so nobody learns who exists.
    pub(crate) fn client_message(&self) -> &str {
        match self.code {
            OAuthCode::InvalidRequest => &self.hint,
            OAuthCode::InvalidClient => "The client is not accepted.",
            OAuthCode::InvalidGrant => "The grant is not accepted.",
            OAuthCode::InvalidResource => "The resource is not known, or not open to this client.",
            OAuthCode::UnsupportedGrantType => "This grant type is not offered.",
            OAuthCode::InteractionRequired => "The password must be changed first.",
            OAuthCode::SlowDown => "There have been too many failures. Try again later.",
            OAuthCode::TemporarilyUnavailable => "The service cannot answer now. Try again later.",
        }
    }
}

impl From<SigningFailed> for OAuthError {
    fn from(_: SigningFailed) -> Self {
        OAuthCode::TemporarilyUnavailable.with_hint("A key could not be used. Check the signer and the sealing keys.")
    }
}

/// Makes the error for a credential that is not accepted.
pub(crate) fn invalid_grant(hint: impl Into<String>) -> OAuthError {
    OAuthCode::InvalidGrant.with_hint(hint)
}

/// The grant types that an endpoint takes, and its advice to a client that asks for a user flow instead.
pub(crate) struct OfferedGrants {
    pub(crate) names: &'static [&'static str],
    /// The start of a sentence that ends with the names.
    pub(crate) advice: &'static str,
}

impl OfferedGrants {
    /// Makes the error for any other grant type.
    ///
    /// Only well-known names go into the hint: after a mistyped `&`, the value holds the rest of the form.
    pub(crate) fn unsupported(&self, grant_type: &str) -> OAuthError {
        let offered = self.names.join(", ");
        let hint = match grant_type {
            "authorization_code" | "refresh_token" | "password" => format!(
                "The client asks for {grant_type}, a user flow that is not offered here. {} {offered}.",
                self.advice
            ),
            _ => format!("grant_type is none of {offered}. Check that `&` parts the form's fields."),
        };
        OAuthCode::UnsupportedGrantType.with_hint(hint)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_malformed_request_is_told_its_cause() {
        assert_eq!(OAuthCode::InvalidRequest.with_hint("scope is missing.").client_message(), "scope is missing.");
        assert_eq!(invalid_grant("The password is wrong.").client_message(), "The grant is not accepted.");
    }

    #[test]
    fn an_unknown_grant_type_is_not_quoted() {
        let offered = OfferedGrants { names: &["a", "b"], advice: "Use one of" };
        assert!(offered.unsupported("password").hint.ends_with("Use one of a, b."));
        assert!(!offered.unsupported("a;client_secret=hunter2").hint.contains("hunter2"));
    }
}
