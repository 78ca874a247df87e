//! The token service's decision on a request, and the token that it then issues.

use serde::Serialize;
use serde_json::json;

use super::client::SingleUse;
use super::settings::TokenService;
use crate::oauth::audit::AuditFields;
use crate::oauth::error::{OAuthCode, OAuthError, OfferedGrants};
use crate::oauth::form::Form;
use crate::oauth::protocol::{CLIENT_CREDENTIALS, JWT_GRANT};
use crate::validator::jose::compact;
use crate::validator::pki::key::SigningFailed;
use crate::validator::policy::block::Blocks;
use crate::validator::policy::rules::Rules;
use crate::validator::text::sanitize;
use crate::validator::token::mint::header;

/// The seconds for which an issued token is valid.
const TOKEN_LIFETIME: i64 = 3600;
const GRANTS: OfferedGrants =
    OfferedGrants { names: &[CLIENT_CREDENTIALS, JWT_GRANT], advice: "Move it to high trust, or to one of" };

/// The proof that a client has authenticated, and may have a token for an audience. Only `decide` makes one.
pub(crate) struct Grant {
    pub(super) client: String,
    audience: String,
    delegation: bool,
    /// Present if the client's assertion must be used up before the token is issued.
    pub(super) single_use: Option<SingleUse>,
}

/// The response that carries a token. Some clients cut the token out by position, so the order is fixed
/// and every value is a string.
#[derive(Serialize)]
pub(crate) struct TokenResponse {
    token_type: &'static str,
    expires_in: String,
    not_before: String,
    expires_on: String,
    created_on: String,
    realm: String,
    resource: String,
    access_token: String,
}

impl TokenService {
    /// Decides whether a request gets a token. `rules` are those of the gateway in the same file.
    /// `may_try_secret` tells whether the sender may still try a secret of the client with this id, or "" for none.
    pub(crate) fn decide(
        &self,
        form: &Form,
        rules: &Rules,
        blocks: &Blocks,
        now: i64,
        may_try_secret: impl FnOnce(&str) -> bool,
        audit: &mut AuditFields,
    ) -> Result<Grant, OAuthError> {
        let grant_type = form.require("grant_type")?;
        if !GRANTS.names.contains(&grant_type) {
            return Err(GRANTS.unsupported(grant_type));
        }
        let resource = form.require("resource")?;
        let has_assertion = grant_type == JWT_GRANT;
        let (client, single_use) = if has_assertion {
            self.authenticate_assertion(form.require("assertion")?, blocks, now, audit)?
        } else {
            (self.authenticate_secret(form, may_try_secret, audit)?, None)
        };
        audit.app = audit.claimed_app.take();
        if let Err(blocked) = blocks.check_app(client.id) {
            let code = if has_assertion { OAuthCode::InvalidGrant } else { OAuthCode::InvalidClient };
            return Err(code.with_hint(blocked.hint()));
        }
        self.check_realm(form.get("realm"))?;
        let audience = self.audience(resource, client, &rules.hosts)?;
        self.check_signer_certificate(now)?;
        Ok(Grant { client: client.id.into(), audience, delegation: client.registration.delegation, single_use })
    }

    /// Refuses to sign outside the certificate's dates. Whoever trusts it would refuse the token, far from the cause.
    fn check_signer_certificate(&self, now: i64) -> Result<(), OAuthError> {
        let certificate = &self.signer.certificate;
        let has_expired = now > certificate.not_after.saturating_add(self.clock_skew);
        if has_expired || now + self.clock_skew < certificate.not_before {
            let hint = format!("The certificate of signer {} is not valid now. Replace it.", self.signer.name);
            return Err(OAuthCode::TemporarilyUnavailable.with_hint(hint));
        }
        Ok(())
    }

    /// Signs the token that was granted.
    pub(crate) fn issue(
        &self,
        grant: Grant,
        now: i64,
        audit: &mut AuditFields,
    ) -> Result<TokenResponse, SigningFailed> {
        let issuer = format!("{}@{}", self.signer.issuer, self.realm);
        let expires = now + TOKEN_LIFETIME;
        let claims = json!({
            "aud": grant.audience,
            "iss": issuer,
            "nbf": now,
            "exp": expires,
            "nameid": format!("{}@{}", grant.client, self.realm),
            "identityprovider": issuer,
            "trustedfordelegation": grant.delegation.to_string(),
        });
        let header = header(Some(self.signer.certificate.thumbprint));
        let access_token = compact::signed(&header, &claims, &self.signer.key)?;
        audit.record_issued(&access_token, &sanitize(&grant.audience));
        Ok(TokenResponse {
            token_type: "Bearer",
            expires_in: TOKEN_LIFETIME.to_string(),
            not_before: now.to_string(),
            expires_on: expires.to_string(),
            created_on: now.to_string(),
            realm: self.realm.clone(),
            resource: grant.audience,
            access_token,
        })
    }
}
