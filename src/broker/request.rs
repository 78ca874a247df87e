//! The three requests that the broker's token endpoint takes, and the dispatch to their answers.

use serde_json::{Value, json};

use super::context::BrokerContext;
use super::issuer::Broker;
use super::nonce;
use super::protocol::{JWT_BEARER, NONCE_GRANT};
use crate::oauth::audit::AuditFields;
use crate::oauth::error::{OAuthError, OfferedGrants, invalid_grant};
use crate::oauth::form::Form;
use crate::oauth::jwt::ClientJwt;
use crate::validator::text::sanitize;

const GRANTS: OfferedGrants = OfferedGrants { names: &[NONCE_GRANT, JWT_BEARER], advice: "Use one of" };

/// A parsed request, none of which is verified yet. The kinds differ in cost, so each has a queue of its own.
pub(crate) enum BrokerRequest {
    Nonce,
    /// A request for a primary refresh token, signed with the device's key.
    SignIn(ClientJwt),
    /// A request that presents a primary refresh token, signed with its session key.
    Exchange(ClientJwt),
}

/// The body of a successful response.
pub(crate) enum BrokerReply {
    Json(Value),
    /// A JWE that only the holder of the session key can read.
    Encrypted(String),
}

impl BrokerRequest {
    pub(crate) fn parse(form: &Form) -> Result<Self, OAuthError> {
        let request = match form.require("grant_type")? {
            NONCE_GRANT => return Ok(Self::Nonce),
            JWT_BEARER => ClientJwt::parse(form.require("request")?)?,
            other => return Err(GRANTS.unsupported(other)),
        };
        match request.header("alg") {
            Some("RS256") => Ok(Self::SignIn(request)),
            Some("HS256") => Ok(Self::Exchange(request)),
            _ => Err(invalid_grant("The request's `alg` is neither RS256 nor HS256.")),
        }
    }

    /// The signed request, which a nonce request lacks.
    pub(super) fn jwt(&self) -> Option<&ClientJwt> {
        match self {
            Self::SignIn(jwt) | Self::Exchange(jwt) => Some(jwt),
            Self::Nonce => None,
        }
    }

    fn claimed_app(&self) -> Option<String> {
        self.jwt()?.claim("client_id").map(|id| sanitize(id).to_ascii_lowercase())
    }
}

impl Broker {
    /// Refuses what can be refused without the directory, so that it takes no place in a queue. Otherwise it gives
    /// the thumbprint of the device that sent the request, unless that is for a nonce. It grants nothing: `answer`
    /// makes these checks again.
    pub(super) fn screen(
        &self,
        request: &BrokerRequest,
        context: &BrokerContext<'_>,
        audit: &mut AuditFields,
    ) -> Result<Option<String>, OAuthError> {
        audit.claimed_app = request.claimed_app();
        Ok(match request {
            BrokerRequest::Nonce => None,
            BrokerRequest::SignIn(jwt) => Some(self.prove_device(jwt, context)?.0.thumbprint.to_string()),
            BrokerRequest::Exchange(jwt) => Some(self.prove_prt(jwt, context, audit)?.device_thumbprint().into()),
        })
    }

    /// Answers a request. For all but a nonce it blocks on the directory.
    pub(crate) fn answer(
        &self,
        request: &BrokerRequest,
        context: &BrokerContext<'_>,
        audit: &mut AuditFields,
    ) -> Result<BrokerReply, OAuthError> {
        audit.claimed_app = request.claimed_app();
        match request {
            BrokerRequest::Nonce => {
                audit.note = Some("Issued a nonce.".into());
                let nonce = nonce::issue(&self.sealing_keys, &context.random.salt, context.now)?;
                Ok(BrokerReply::Json(json!({"Nonce": nonce})))
            }
            BrokerRequest::SignIn(jwt) => self.sign_in(jwt, context, audit).map(BrokerReply::Json),
            BrokerRequest::Exchange(jwt) => self.exchange(jwt, context, audit).map(BrokerReply::Encrypted),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_user_flow_is_pointed_to_the_brokers_own_grants() {
        let error = BrokerRequest::parse(&Form::parse(b"grant_type=password").unwrap()).err().unwrap();
        assert!(error.hint.ends_with(&format!("here. Use one of srv_challenge, {JWT_BEARER}.")), "{error}");
    }
}
