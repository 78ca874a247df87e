//! The broker as an OpenID issuer: its settings, its discovery document, and the tokens that it signs.

use std::sync::Arc;

use foldhash::HashMap;
use serde_json::{Value, json};

use super::nonce;
use super::protocol::{JWT_BEARER, KDF_V2_CAPABILITY, KEYS_PATH, NONCE_GRANT, Scopes, TOKEN_PATH};
use super::prt::Prt;
use crate::oauth::error::OAuthError;
use crate::oauth::jwt::ClientJwt;
use crate::signing::signer::Signer;
use crate::validator::encoding::base64url;
use crate::validator::jose::seal::SealingKeys;
use crate::validator::pki::key::SigningFailed;
use crate::validator::policy::ids::Ids;
use crate::validator::secret::sha256;

/// The seconds for which an access token or an ID token is valid.
pub(super) const TOKEN_LIFETIME: i64 = 3600;

/// The `[broker]` table, without its directory.
pub(crate) struct Broker {
    /// The issuer's URL, with no slash at its end.
    pub(crate) issuer: String,
    /// The path of `issuer`.
    pub(crate) base_path: String,
    pub(crate) signer: Arc<Signer>,
    pub(crate) sealing_keys: SealingKeys,
    /// The resources, by their id.
    pub(crate) resources: HashMap<String, Resource>,
    /// Whether a user's assertion may be for `common`, and have a nonce of its own.
    pub(crate) lenient_assertions: bool,
    pub(crate) clock_skew: i64,
}

/// One `[[broker.resource]]` table: an API, the clients that may get tokens for it, and its scopes.
pub(crate) struct Resource {
    pub(crate) clients: Ids,
    pub(crate) scopes: Vec<String>,
}

impl Broker {
    /// Returns the OpenID discovery document.
    pub(crate) fn discovery(&self) -> Value {
        let issuer = &self.issuer;
        json!({
            "issuer": issuer,
            "access_token_issuer": issuer,
            "token_endpoint": format!("{issuer}{TOKEN_PATH}"),
            "jwks_uri": format!("{issuer}{KEYS_PATH}"),
            "grant_types_supported": [NONCE_GRANT, JWT_BEARER],
            "scopes_supported": [Scopes::OPENID, Scopes::PRT],
            "response_types_supported": [],
            "subject_types_supported": ["public"],
            "id_token_signing_alg_values_supported": ["RS256"],
            "capabilities": [KDF_V2_CAPABILITY],
        })
    }

    /// Refuses a request or an assertion whose `request_nonce` is not a recent one of ours.
    pub(super) fn check_nonce(&self, jwt: &ClientJwt, now: i64) -> Result<(), OAuthError> {
        nonce::check(&self.sealing_keys, jwt.claim("request_nonce").unwrap_or(""), now, self.clock_skew)
    }

    /// Opens the PRT in a request's `refresh_token`.
    pub(super) fn open_prt(&self, request: &ClientJwt, now: i64) -> Result<Prt, OAuthError> {
        Prt::open(&self.sealing_keys, &self.issuer, request.require("refresh_token")?, now)
    }

    /// Signs an access token for the user of a PRT.
    pub(super) fn access_token(
        &self,
        prt: &Prt,
        client: &str,
        resource: &str,
        scope: &str,
        now: i64,
    ) -> Result<String, SigningFailed> {
        let mut claims = self.user_claims(prt, resource, now);
        claims["appid"] = client.into();
        claims["scp"] = scope.into();
        self.signer.sign("JWT", &claims)
    }

    /// Signs an ID token. It has no `appid` and no `scp`, so no gateway takes it for an access token.
    pub(super) fn id_token(&self, prt: &Prt, client: &str, now: i64) -> Result<String, SigningFailed> {
        self.signer.sign("JWT", &self.user_claims(prt, client, now))
    }

    fn user_claims(&self, prt: &Prt, audience: &str, now: i64) -> Value {
        json!({
            "iss": self.issuer,
            "aud": audience,
            "iat": now,
            "nbf": now,
            "exp": now + TOKEN_LIFETIME,
            "sub": base64url(sha256(prt.upn.to_lowercase().as_bytes())),
            "upn": prt.upn,
            "unique_name": prt.upn,
            "deviceid": prt.device_thumbprint(),
            "auth_time": prt.signed_in,
            "amr": [prt.method],
        })
    }
}
