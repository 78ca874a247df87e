//! The refusal of a request.

use std::error::Error;
use std::fmt;

use http::{HeaderName, HeaderValue, Response, StatusCode};

use crate::validator::error_response::ErrorResponse;
use crate::validator::rejection::Rejection;

/// Why a request may not pass, with the response that tells the caller.
///
/// It displays as its reason code and a fixed sentence, which anyone may see. Log the [`hint`](Self::hint) too.
pub struct AuthRejection(Box<RejectedRequest>);

struct RejectedRequest {
    rejection: Rejection,
    response: ErrorResponse,
}

impl AuthRejection {
    pub(super) fn new(rejection: Rejection, challenge: Option<&str>, principal: Option<&str>) -> Self {
        let response = ErrorResponse::without_request_id(&rejection, challenge, principal);
        Self(Box::new(RejectedRequest { rejection, response }))
    }

    /// The status of the response, such as 401 for a missing or bad token, and 403 for a caller who may not do this.
    pub fn status(&self) -> StatusCode {
        StatusCode::from_u16(self.0.response.status).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR)
    }

    /// The reason code, such as `no_token`, `expired` or `wrong_audience`.
    ///
    /// The codes are those of the gateway. They keep their meaning, and a later release may add more.
    pub fn reason(&self) -> &'static str {
        self.0.rejection.reason().code()
    }

    /// The cause and the fix, for the operator's log. It never holds a token.
    ///
    /// Do not send it to the caller, because it names the values that were expected.
    pub fn hint(&self) -> String {
        self.0.rejection.hint()
    }

    /// The value of `WWW-Authenticate`, which every 401 has. Clients learn the realm from it.
    pub fn challenge(&self) -> Option<&str> {
        let (_, value) = self.0.response.headers.iter().find(|(name, _)| *name == "WWW-Authenticate")?;
        Some(value)
    }

    /// The response that the gateway would send, apart from its request id: the status, the challenge,
    /// `X-Realmgate-Reason`, and the diagnostics and JSON body that SharePoint's clients read.
    pub fn to_response(&self) -> Response<String> {
        let mut response = Response::new(self.0.response.body.clone());
        *response.status_mut() = self.status();
        // The names are fixed, and the values are fixed texts and ids in printable ASCII, so none is left out.
        let headers = self.0.response.headers.iter().filter_map(|(name, value)| {
            HeaderName::from_bytes(name.as_bytes()).ok().zip(HeaderValue::from_str(value).ok())
        });
        response.headers_mut().extend(headers);
        response
    }
}

impl fmt::Display for AuthRejection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.reason(), self.0.rejection.text())
    }
}

impl fmt::Debug for AuthRejection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("AuthRejection")
            .field("status", &self.status())
            .field("reason", &self.reason())
            .finish_non_exhaustive()
    }
}

impl Error for AuthRejection {}
