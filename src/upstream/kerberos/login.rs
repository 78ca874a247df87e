//! One sign-in to a backend over HTTP (RFC 4559), with mutual authentication.

use zeroize::Zeroizing;

use super::error::{DelegationError, GssFailure};
use super::gss::GssContext;
use super::spnego;
use crate::http1::headers::Headers;
use crate::validator::encoding::{base64, from_any_base64};
use crate::validator::request::headers::HeaderSource;
use crate::validator::text::sanitize;
use crate::validator::token::challenge::offers;

/// The hint for a 401 that has no proof of the backend.
pub(crate) const TICKET_REFUSED: &str = "The backend refused the user's Kerberos ticket. Check that the SPN belongs to the account that the backend runs as, the clocks of this machine and the backend, and that no proxy terminates TLS before a backend with Extended Protection.";

/// A token that is ready to be sent, once.
pub(crate) struct PendingLogin {
    /// The whole value of `Authorization`.
    pub(crate) authorization: Zeroizing<String>,
    context: GssContext,
}

/// Why a backend's response does not show that it is the service that the ticket was for.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Unproven {
    #[error("its response has no Kerberos token")]
    NoToken,
    #[error("its Kerberos token is not accepted ({0})")]
    BadToken(String),
}

impl PendingLogin {
    pub(super) fn new(context: GssContext, token: &[u8]) -> Result<Self, DelegationError> {
        let message = spnego::wrap(token).map_err(|error| DelegationError::Library(error.to_string()))?;
        Ok(Self { authorization: format!("Negotiate {}", base64(message)).into(), context })
    }

    /// Checks the backend's proof in the headers of its response.
    pub(crate) fn finish(self, headers: &Headers) -> Result<(), Unproven> {
        let message = negotiate_token(headers).ok_or(Unproven::NoToken)?;
        match self.context.finish(spnego::response_token(&message).ok_or(Unproven::NoToken)?) {
            Ok(true) => Ok(()),
            Ok(false) => Err(Unproven::NoToken),
            Err(GssFailure { message, .. }) => Err(Unproven::BadToken(sanitize(&message))),
        }
    }
}

fn negotiate_token(headers: &Headers) -> Option<Vec<u8>> {
    let values = headers.values("WWW-Authenticate").filter_map(|value| str::from_utf8(value).ok());
    let mut challenges = values.flat_map(offers).filter(|offer| offer.scheme.eq_ignore_ascii_case("Negotiate"));
    challenges.find_map(|offer| from_any_base64(offer.text.split_once(' ')?.1.trim()))
}
