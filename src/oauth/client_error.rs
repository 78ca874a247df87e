//! The ways in which a call to an OAuth endpoint fails, for the token client and the broker client.

use std::fmt;

use serde_json::Value;

use super::error::OAuthCode;
use crate::net::address::Url;
use crate::net::http_client::{HttpError, HttpResponse};
use crate::validator::text::sanitize;

/// Why a token service or a broker gave no token.
#[derive(Debug, thiserror::Error)]
pub(crate) enum OAuthClientError {
    #[error("cannot ask {url}: {source}")]
    Http { url: Box<Url>, source: HttpError },
    #[error("{url} answers {response}")]
    Refused { url: Box<Url>, response: OAuthErrorResponse },
    /// A refusal whose text was dropped, since it would carry our secret into a log.
    #[error("{url} answers {}, in words that may quote the secret", code.as_deref().unwrap_or("an error"))]
    QuotesSecret { url: Box<Url>, code: Option<String> },
    #[error("the answer of {url} {source}")]
    InvalidResponse { url: Box<Url>, source: InvalidTokenResponse },
    #[error("the key could not sign")]
    Key,
    #[error("the session key could not sign")]
    SessionKey,
}

/// What is wrong with a response of status 200.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub(crate) enum InvalidTokenResponse {
    /// It lacks the thing that is named.
    #[error("has no {0}")]
    Missing(&'static str),
    #[error("has a token_type that is not Bearer")]
    NotBearer,
    #[error("has a token that has already expired; compare both clocks")]
    Expired,
    #[error("has a session key that this transport key does not open; name the right one with --transport-key")]
    WrongTransportKey,
    #[error("does not open with the session key")]
    WrongSessionKey,
}

/// A server's error response, with each text sanitized.
#[derive(Debug)]
pub(crate) struct OAuthErrorResponse {
    status: u16,
    code: Option<String>,
    description: Option<String>,
    request_id: Option<String>,
}

impl fmt::Display for OAuthErrorResponse {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.status)?;
        for detail in self.code.iter().chain(&self.description) {
            write!(f, " {detail}")?;
        }
        match &self.request_id {
            Some(id) => write!(f, " (request id {id})"),
            None => Ok(()),
        }
    }
}

impl OAuthClientError {
    pub(crate) fn invalid_response(url: &Url, source: InvalidTokenResponse) -> Self {
        Self::InvalidResponse { url: Box::new(url.clone()), source }
    }

    /// Returns the `error` member of the server's response, if it sent one.
    pub(crate) fn code(&self) -> Option<&str> {
        match self {
            Self::Refused { response, .. } => response.code.as_deref(),
            Self::QuotesSecret { code, .. } => code.as_deref(),
            Self::Http { .. } | Self::InvalidResponse { .. } | Self::Key | Self::SessionKey => None,
        }
    }

    pub(crate) fn has_code(&self, code: OAuthCode) -> bool {
        self.code() == Some(code.name())
    }
}

/// Returns the body of a 200, and reads a status from 400 up as an OAuth error.
pub(crate) fn success_body(url: &Url, response: Result<HttpResponse, HttpError>) -> Result<Vec<u8>, OAuthClientError> {
    let failed = |source| OAuthClientError::Http { url: Box::new(url.clone()), source };
    let response = response.map_err(failed)?;
    let status = response.status;
    if status < 400 {
        return response.document().map_err(failed);
    }
    let request_id = response.values("request-id").next().map(sanitize);
    let body = json_or_null(&response.body().map_err(failed)?);
    let response = OAuthErrorResponse {
        status,
        code: body["error"].as_str().map(sanitize),
        description: body["error_description"].as_str().map(sanitize),
        request_id,
    };
    Err(OAuthClientError::Refused { url: Box::new(url.clone()), response })
}

/// Parses a response's body. One that is not JSON has no members, so the caller reports the one that it misses.
pub(crate) fn json_or_null(body: &[u8]) -> Value {
    serde_json::from_slice(body).unwrap_or(Value::Null)
}
