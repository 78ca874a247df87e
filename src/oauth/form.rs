//! OAuth's forms and errors, shared by the token service and the broker.

use std::collections::BTreeMap;

use crate::validator::pki::key::SigningFailed;
use crate::validator::text::sanitize;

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
    pub(crate) fn name(self) -> &'static str {
        self.parts().0
    }

    pub(crate) fn status(self) -> u16 {
        self.parts().1
    }

    /// All that a caller is told, unless the fault is in the request's own form.
    pub(crate) fn text(self) -> &'static str {
        self.parts().2
    }

    fn parts(self) -> (&'static str, u16, &'static str) {
        match self {
            Self::InvalidRequest => ("invalid_request", 400, "The request is malformed."),
            Self::InvalidClient => ("invalid_client", 401, "The client is not accepted."),
            Self::InvalidGrant => ("invalid_grant", 400, "The grant is not accepted."),
            Self::InvalidResource => {
                ("invalid_resource", 400, "The resource is not known, or not open to this client.")
            }
            Self::UnsupportedGrantType => ("unsupported_grant_type", 400, "This grant type is not offered."),
            Self::InteractionRequired => ("interaction_required", 400, "The password must be changed first."),
            Self::SlowDown => ("slow_down", 429, "There have been too many failures. Try again later."),
            Self::TemporarilyUnavailable => {
                ("temporarily_unavailable", 503, "The service cannot answer now. Try again later.")
            }
        }
    }

    /// `hint` is for the audit log.
    pub(crate) fn with_hint(self, hint: impl Into<String>) -> OAuthError {
        OAuthError { code: self, hint: hint.into() }
    }
}

#[derive(Clone, Debug)]
pub(crate) struct OAuthError {
    pub(crate) code: OAuthCode,
    pub(crate) hint: String,
}

impl OAuthError {
    pub(crate) fn client_message(&self) -> &str {
        if self.code == OAuthCode::InvalidRequest { &self.hint } else { self.code.text() }
    }
}

/// The error for a grant type that is not among those `offered`.
/// Only well-known names go into the hint: after a mistyped `&`, the value holds the rest of the form.
pub(crate) fn unsupported_grant(grant_type: &str, offered: &[&str]) -> OAuthError {
    let offered = offered.join(", ");
    let hint = match grant_type {
        "authorization_code" | "refresh_token" | "password" => format!(
            "The client asks for {grant_type}, a user flow that is not offered here. Move it to high trust, or to one of {offered}."
        ),
        _ => format!("grant_type is none of {offered}. Check that `&` parts the form's fields."),
    };
    OAuthCode::UnsupportedGrantType.with_hint(hint)
}

impl From<SigningFailed> for OAuthError {
    fn from(_: SigningFailed) -> Self {
        OAuthCode::TemporarilyUnavailable.with_hint("A key could not be used. Check the signer and the sealing keys.")
    }
}

/// Who a request turned out to be from, for its record.
#[derive(Clone, Default)]
pub(crate) struct AuditFields {
    pub(crate) app: Option<String>,
    pub(crate) user: Option<String>,
    /// The thumbprint of the client's or the device's certificate.
    pub(crate) key: Option<String>,
    pub(crate) claimed_app: Option<String>,
    pub(crate) claimed_user: Option<String>,
    /// The fingerprint of the token that was issued.
    pub(crate) token: Option<String>,
    /// What was issued.
    pub(crate) note: Option<String>,
}

/// The parameters that a message may name.
const NAMES: [&str; 8] =
    ["grant_type", "client_id", "client_secret", "assertion", "resource", "realm", "scope", "request"];

/// A parameter's value for a hint, up to where a query would start, or a secret after a mistyped `&`.
pub(crate) fn redacted(value: &str) -> String {
    match value.split_once(|c: char| !c.is_ascii_alphanumeric() && !"-._:/@[]".contains(c)) {
        Some((start, _)) => sanitize(&format!("{start}…")),
        None => sanitize(value),
    }
}

pub(crate) struct Form(BTreeMap<String, String>);

impl Form {
    pub(crate) fn parse(body: &[u8]) -> Result<Self, OAuthError> {
        let mut fields = BTreeMap::new();
        for (name, value) in form_urlencoded::parse(body.trim_ascii()) {
            // A client that forgets `=` or `&` would put a secret where the name is.
            if fields.contains_key(&*name) {
                let name = if NAMES.contains(&&*name) { &*name } else { "A parameter" };
                return Err(OAuthCode::InvalidRequest.with_hint(format!("{name} is repeated.")));
            }
            fields.insert(name.into_owned(), value.into_owned());
        }
        Ok(Self(fields))
    }

    /// An empty value counts as absent (RFC 6749, section 3.2).
    pub(crate) fn get(&self, name: &str) -> Option<&str> {
        self.0.get(name).map(String::as_str).filter(|value| !value.is_empty())
    }

    pub(crate) fn need(&self, name: &str) -> Result<&str, OAuthError> {
        self.get(name).ok_or_else(|| OAuthCode::InvalidRequest.with_hint(format!("{name} is missing.")))
    }
}

pub(crate) fn write_form(fields: &[(&str, &str)]) -> String {
    form_urlencoded::Serializer::new(String::new()).extend_pairs(fields).finish()
}
