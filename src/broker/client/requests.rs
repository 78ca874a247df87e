//! The requests that a device sends to a broker (MS-OAPXBC 3.1).

use serde_json::{Value, json};
use zeroize::{Zeroize, Zeroizing};

use crate::broker::protocol::{
    DISCOVERY_PATH, JWT_BEARER, KDF_V2_CAPABILITY, KdfVersion, NONCE_GRANT, Scopes, TOKEN_PATH, WINDOWS_BROKER,
};
use crate::broker::prt::RefreshToken;
use crate::broker::session_key::SessionKey;
use crate::directory::key_credential::UserKey;
use crate::net::address::Url;
use crate::net::http_client::HttpClient;
use crate::oauth::client_error::{InvalidTokenResponse, OAuthClientError, json_or_null, success_body};
use crate::oauth::form::{FORM_HEADERS, write_form};
use crate::oauth::token_response::{access_token, integer};
use crate::validator::encoding::base64;
use crate::validator::jose::compact;
use crate::validator::pki::certificate::Certificate;
use crate::validator::pki::key::PrivateKey;
use crate::validator::token::key_documents;

/// The seconds for which a request of ours is valid.
const REQUEST_LIFETIME: i64 = 600;
/// The seconds assumed for a PRT when a renewal does not say. A day makes us renew early, which is harmless.
const DEFAULT_PRT_LIFETIME: i64 = 86_400;
const MAX_PRT_LIFETIME: i64 = 3650 * 86_400;

/// A blocking client of one broker.
pub(crate) struct BrokerClient {
    pub(crate) http: HttpClient,
    pub(crate) issuer: Url,
}

/// The keys with which a device is registered.
pub(crate) struct DeviceKeys {
    pub(crate) key: PrivateKey,
    pub(crate) certificate: Certificate,
    /// The key that session keys are encrypted for, if that is not `key`.
    pub(crate) transport_key: Option<PrivateKey>,
}

/// How a user proves who they are.
pub(crate) enum UserCredential {
    Password(Zeroizing<String>),
    Key(Box<PrivateKey>),
}

/// What a device holds after a sign-in.
pub(crate) struct BrokerSession {
    pub(crate) prt: RefreshToken,
    pub(crate) session_key: SessionKey,
    pub(crate) kdf_version: KdfVersion,
}

/// What an app wants a token for.
pub(crate) struct AccessTokenRequest<'a> {
    pub(crate) client: &'a str,
    pub(crate) resource: &'a str,
    pub(crate) scopes: &'a [String],
    /// Whether to ask for a new PRT too.
    pub(crate) renew: bool,
}

/// What a broker gave in exchange for a PRT.
pub(crate) struct AccessTokenResponse {
    pub(crate) access_token: String,
    pub(crate) renewed_prt: Option<RefreshToken>,
}

impl BrokerClient {
    /// Signs a user in on this device.
    pub(crate) fn sign_in(
        &self,
        device: &DeviceKeys,
        user: &str,
        credential: &UserCredential,
        now: i64,
    ) -> Result<BrokerSession, OAuthClientError> {
        let nonce = self.nonce()?;
        let kdf_version = self.offered_kdf_version()?;
        let mut header = json!({"typ": "JWT", "alg": "RS256", "x5c": [base64(&device.certificate.der)]});
        if kdf_version == KdfVersion::V2 {
            header["kdf_ver"] = 2.into();
        }
        let mut claims =
            json!({"client_id": WINDOWS_BROKER, "scope": "aza openid", "request_nonce": nonce, "username": user});
        match credential {
            UserCredential::Password(password) => {
                claims["grant_type"] = "password".into();
                claims["password"] = password.as_str().into();
            }
            UserCredential::Key(key) => {
                claims["grant_type"] = JWT_BEARER.into();
                claims["assertion"] = self.user_assertion(user, key, &nonce, now)?.into();
            }
        }
        let request = compact::signed(&header, &claims, &device.key);
        if let Some(Value::String(password)) = claims.get_mut("password") {
            password.zeroize();
        }
        let response = json_or_null(&self.post_signed(request.map_err(|_| OAuthClientError::Key)?)?);

        let prt = refresh_token(&response).ok_or_else(|| self.missing("refresh token"))?;
        let wrapped = response["session_key_jwe"].as_str().ok_or_else(|| self.missing("session key"))?;
        let session_key = SessionKey::from_wrapped(wrapped, device.transport_key.as_ref().unwrap_or(&device.key));
        let session_key = session_key.ok_or_else(|| self.invalid(InvalidTokenResponse::WrongTransportKey))?;
        Ok(BrokerSession { prt, session_key, kdf_version })
    }

    /// Exchanges the session's PRT for an access token. `ctx` must be random.
    pub(crate) fn access_token(
        &self,
        session: &BrokerSession,
        request: &AccessTokenRequest<'_>,
        ctx: &[u8],
        now: i64,
    ) -> Result<AccessTokenResponse, OAuthClientError> {
        let mut scopes = vec![Scopes::OPENID];
        if request.renew {
            scopes.push(Scopes::PRT);
        }
        scopes.extend(request.scopes.iter().map(String::as_str));
        let claims = json!({
            "grant_type": "refresh_token",
            "refresh_token": *session.prt.token,
            "client_id": request.client,
            "resource": request.resource,
            "scope": scopes.join(" "),
            "iat": now,
            "exp": now + REQUEST_LIFETIME,
        });
        let signed = session.session_key.sign(&claims, ctx, session.kdf_version).ok_or(OAuthClientError::SessionKey)?;
        let body = self.post_signed(signed)?;
        let plaintext = session.session_key.decrypt(&String::from_utf8_lossy(&body));
        let response = json_or_null(&plaintext.ok_or_else(|| self.invalid(InvalidTokenResponse::WrongSessionKey))?);
        let token = access_token(&response).ok_or_else(|| self.missing("access token"))?;
        Ok(AccessTokenResponse { access_token: token.into(), renewed_prt: refresh_token(&response) })
    }

    fn nonce(&self) -> Result<String, OAuthClientError> {
        let response = json_or_null(&self.post(&[("grant_type", NONCE_GRANT)])?);
        response["Nonce"].as_str().map(String::from).ok_or_else(|| self.missing("Nonce"))
    }

    /// Reads the discovery document. A server without one is old, but a passing failure must not weaken a sign-in.
    fn offered_kdf_version(&self) -> Result<KdfVersion, OAuthClientError> {
        let url = self.issuer.join(DISCOVERY_PATH);
        let body = match self.http.get(&url, &[]) {
            Ok(response) if matches!(response.status, 300..500) && response.status != 429 => return Ok(KdfVersion::V1),
            response => success_body(&url, response)?,
        };
        let discovery = key_documents::parse(&body).unwrap_or(Value::Null);
        let offers_v2 = discovery["capabilities"].as_array().is_some_and(|all| all.contains(&KDF_V2_CAPABILITY.into()));
        Ok(if offers_v2 { KdfVersion::V2 } else { KdfVersion::V1 })
    }

    fn user_assertion(&self, user: &str, key: &PrivateKey, nonce: &str, now: i64) -> Result<String, OAuthClientError> {
        let key_id = base64(UserKey::new(key.public().clone()).id);
        let header = json!({"typ": "JWT", "alg": "RS256", "use": "ngc", "kid": key_id});
        let claims = json!({
            "iss": user,
            "aud": self.issuer.join("").to_string(),
            "iat": now,
            "exp": now + REQUEST_LIFETIME,
            "use": "ngc",
            "request_nonce": nonce,
        });
        compact::signed(&header, &claims, key).map_err(|_| OAuthClientError::Key)
    }

    /// Posts a signed request and wipes it, since it holds a password or a PRT.
    fn post_signed(&self, request: String) -> Result<Vec<u8>, OAuthClientError> {
        self.post(&[("grant_type", JWT_BEARER), ("request", &Zeroizing::new(request))])
    }

    fn post(&self, fields: &[(&str, &str)]) -> Result<Vec<u8>, OAuthClientError> {
        let url = self.issuer.join(TOKEN_PATH);
        success_body(&url, self.http.send("POST", &url, &FORM_HEADERS, write_form(fields).as_str()))
    }

    fn missing(&self, what: &'static str) -> OAuthClientError {
        self.invalid(InvalidTokenResponse::Missing(what))
    }

    fn invalid(&self, error: InvalidTokenResponse) -> OAuthClientError {
        OAuthClientError::invalid_response(&self.issuer, error)
    }
}

fn refresh_token(response: &Value) -> Option<RefreshToken> {
    let token = response["refresh_token"].as_str().filter(|token| !token.is_empty())?;
    let lifetime = integer(&response["refresh_token_expires_in"]).unwrap_or(DEFAULT_PRT_LIFETIME);
    Some(RefreshToken { token: Zeroizing::new(token.into()), lifetime: lifetime.clamp(0, MAX_PRT_LIFETIME) })
}
