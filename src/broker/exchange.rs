//! The exchange of a primary refresh token for an access token, or for its own renewal (MS-OAPXBC 3.2.5.1.3).

use serde_json::{Value, json};
use zeroize::Zeroizing;

use super::context::BrokerContext;
use super::issuer::{Broker, TOKEN_LIFETIME};
use super::protocol::{BROKER_CLIENTS, KdfVersion, MAX_REQUEST_LIFETIME, Scopes};
use super::prt::Prt;
use crate::oauth::audit::AuditFields;
use crate::oauth::error::{OAuthCode, OAuthError, invalid_grant};
use crate::oauth::jwt::{ClientJwt, StartClaim};
use crate::validator::encoding::from_any_base64;
use crate::validator::pki::certificate::Thumbprint;
use crate::validator::pki::key::SigningFailed;
use crate::validator::text::sanitize;

impl Broker {
    /// Answers a request that is signed with a session key. The response is encrypted with that key.
    pub(super) fn exchange(
        &self,
        request: &ClientJwt,
        context: &BrokerContext<'_>,
        audit: &mut AuditFields,
    ) -> Result<String, OAuthError> {
        let BrokerContext { random, now, .. } = *context;
        let mut prt = self.prove_prt(request, context, audit)?;
        context.enabled_device(&prt.device_id)?;
        prt.update(prt.continued_sign_in(context.unchanged_account(&prt)?, now, self.clock_skew)?);
        let client = request.require("client_id")?.to_ascii_lowercase();
        let scopes = Scopes(request.require("scope")?);
        context.check_client(&client)?;

        let mut response = match request.claim("resource") {
            Some(resource) => {
                let scope = self.granted_scope(&client, resource, scopes)?;
                let token = self.access_token(&prt, &client, resource, &scope, now)?;
                audit.record_issued(&token, resource);
                json!({
                    "access_token": token,
                    "token_type": "bearer",
                    "expires_in": TOKEN_LIFETIME,
                    "scope": scope,
                    "resource": resource,
                })
            }
            None => {
                self.check_bare_renewal(&client, scopes)?;
                json!({"token_type": "pop"})
            }
        };
        audit.app = Some(client.clone());
        audit.claimed_app = None;
        if scopes.contains(Scopes::OPENID) {
            response["id_token"] = self.id_token(&prt, &client, now)?.into();
        }
        if scopes.contains(Scopes::PRT) {
            let renewed = prt.seal(&self.sealing_keys, &random.salt, now)?;
            response["refresh_token"] = Value::from(renewed.token.as_str());
            response["refresh_token_expires_in"] = renewed.lifetime.into();
            audit.note.get_or_insert_with(|| "Renewed a primary refresh token.".into());
        }
        let plaintext = Zeroizing::new(response.to_string());
        Ok(prt.session_key()?.encrypt(plaintext.as_bytes(), &random.ctx, random.iv).ok_or(SigningFailed)?)
    }

    /// Returns the request's PRT, if the sender holds its session key and nothing of it is blocked.
    /// It needs no directory.
    pub(super) fn prove_prt(
        &self,
        request: &ClientJwt,
        context: &BrokerContext<'_>,
        audit: &mut AuditFields,
    ) -> Result<Prt, OAuthError> {
        let prt = self.open_prt(request, context.now)?;
        audit.claimed_user = Some(prt.upn.clone());
        check_possession(request, &prt)?;
        audit.user = audit.claimed_user.take();
        audit.key = Some(prt.device_thumbprint().into());
        self.check_fresh(request, context.now)?;
        if request.require("grant_type")? != "refresh_token" {
            return Err(OAuthCode::InvalidRequest.with_hint("With a session key, grant_type must be refresh_token."));
        }
        let thumbprint = Thumbprint::from_pasted(prt.device_thumbprint());
        context.check_device(&thumbprint.ok_or_else(|| invalid_grant("The refresh token names no device."))?)?;
        context.check_user(&prt.upn)?;
        Ok(prt)
    }

    /// Refuses a request that has neither valid times nor a valid nonce. Windows sends a nonce and no times.
    fn check_fresh(&self, request: &ClientJwt, now: i64) -> Result<(), OAuthError> {
        let by_times = request.check_times(StartClaim::IssuedAt, now, self.clock_skew, MAX_REQUEST_LIFETIME);
        if by_times.is_err() && request.claim("request_nonce").is_some() {
            return self.check_nonce(request, now);
        }
        by_times
    }

    /// Returns the scopes that a client gets: those of the resource that it asks for, or else all of them.
    /// `client` is only the device's word, so the resource's own lists decide.
    fn granted_scope(&self, client: &str, resource_id: &str, requested: Scopes<'_>) -> Result<String, OAuthError> {
        let Some(resource) = self.resources.get(resource_id) else {
            let hint = format!("No [[broker.resource]] has the id {}.", sanitize(resource_id));
            return Err(OAuthCode::InvalidResource.with_hint(hint));
        };
        if !resource.clients.contains(client) {
            let hint = format!("Client {} is not in `clients` of resource {resource_id}.", sanitize(client));
            return Err(OAuthCode::InvalidClient.with_hint(hint));
        }
        let granted: Vec<_> = resource.scopes.iter().filter(|scope| requested.contains(scope)).cloned().collect();
        Ok(if granted.is_empty() { resource.scopes.join(" ") } else { granted.join(" ") })
    }

    /// Refuses a request without a resource, unless it asks for a renewal and comes from a client that we know.
    fn check_bare_renewal(&self, client: &str, scopes: Scopes<'_>) -> Result<(), OAuthError> {
        if !scopes.contains(Scopes::PRT) {
            return Err(OAuthCode::InvalidResource.with_hint("The request names no resource, and asks for no renewal."));
        }
        let is_listed = self.resources.values().any(|resource| resource.clients.contains(client));
        if !is_listed && !BROKER_CLIENTS.contains(&client) {
            let hint = format!("Client {} is no broker, and no resource lists it.", sanitize(client));
            return Err(OAuthCode::InvalidClient.with_hint(hint));
        }
        Ok(())
    }
}

/// Refuses a request that is not signed with the PRT's session key.
fn check_possession(request: &ClientJwt, prt: &Prt) -> Result<(), OAuthError> {
    let ctx = request.header("ctx").and_then(from_any_base64).filter(|ctx| (16..=64).contains(&ctx.len()));
    let ctx = ctx.ok_or_else(|| invalid_grant("The request's `ctx` is not 16 to 64 bytes of base64."))?;
    let version = KdfVersion::of(request)?;
    if request.header_json("kid").is_some_and(|kid| kid != "\"session\"") {
        Err(invalid_grant("The request's `kid` is not \"session\"."))
    } else if version < prt.kdf_version() {
        Err(invalid_grant("This refresh token was asked for with kdf_ver 2, and the request uses version 1."))
    } else if !prt.session_key()?.verifies(request, &ctx, version) {
        Err(invalid_grant("The request is not signed with this refresh token's session key."))
    } else {
        Ok(())
    }
}
