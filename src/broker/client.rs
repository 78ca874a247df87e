//! The device's side of the broker protocol (MS-OAPXBC 3.1).

use serde_json::{Value, json};

use super::exchange::{DISCOVERY_PATH, TOKEN_PATH};
use super::session_key::{BROKER_CLIENTS, JWT_BEARER, SessionKey};
use crate::directory::accounts::UserKey;
use crate::net::address::Url;
use crate::net::http_client::HttpClient;
use crate::oauth::form::write_form;
use crate::oauth::token_client::{FORM, OAuthClientError, number, oauth_body};
use crate::validator::encoding::base64;
use crate::validator::jose::compact;
use crate::validator::pki::certificate::Certificate;
use crate::validator::pki::key::PrivateKey;
use crate::validator::token::key_documents;

const REQUEST_LIFE: i64 = 600;

pub(crate) struct BrokerClient {
    pub(crate) http: HttpClient,
    pub(crate) issuer: Url,
}

pub(crate) struct DeviceKeys {
    pub(crate) key: PrivateKey,
    pub(crate) certificate: Certificate,
    /// Where it is not the device's own key.
    pub(crate) transport_key: Option<PrivateKey>,
}

pub(crate) enum UserCredential {
    Password(String),
    Key(Box<PrivateKey>),
}

pub(crate) struct RefreshToken {
    pub(crate) token: String,
    pub(crate) life: i64,
}

pub(crate) struct SignedIn {
    pub(crate) prt: RefreshToken,
    pub(crate) session_key: SessionKey,
    pub(crate) kdf2: bool,
}

pub(crate) struct AccessTokenRequest<'a> {
    pub(crate) client: &'a str,
    pub(crate) resource: &'a str,
    pub(crate) scopes: &'a [String],
    pub(crate) renew: bool,
}

impl BrokerClient {
    fn post(&self, fields: &[(&str, &str)]) -> Result<Vec<u8>, OAuthClientError> {
        let url = self.issuer.join(TOKEN_PATH);
        oauth_body(&url, self.http.send("POST", &url, &FORM, write_form(fields)))
    }

    fn odd(&self, what: &str) -> OAuthClientError {
        OAuthClientError::other(format!("the answer of {} {what}", self.issuer))
    }

    /// A server without discovery is an old one. A passing failure must not weaken a whole sign-in.
    fn offers_kdf2(&self) -> Result<bool, OAuthClientError> {
        let url = self.issuer.join(DISCOVERY_PATH);
        let body = match self.http.get(&url, &[]) {
            Ok(response) if matches!(response.status, 300..500) && response.status != 429 => return Ok(false),
            response => oauth_body(&url, response)?,
        };
        let discovery = key_documents::parse(&body).unwrap_or_default();
        Ok(discovery["capabilities"].as_array().is_some_and(|all| all.contains(&"kdf_ver2".into())))
    }

    pub(crate) fn sign_in(
        &self,
        device: &DeviceKeys,
        user: &str,
        proof: &UserCredential,
        now: i64,
    ) -> Result<SignedIn, OAuthClientError> {
        let nonce: Value = serde_json::from_slice(&self.post(&[("grant_type", "srv_challenge")])?).unwrap_or_default();
        let nonce = nonce["Nonce"].as_str().ok_or_else(|| self.odd("has no Nonce"))?;
        let kdf2 = self.offers_kdf2()?;

        let cannot_sign = |_| OAuthClientError::other("the key could not sign".into());
        let mut claims =
            json!({"client_id": BROKER_CLIENTS[0], "scope": "aza openid", "request_nonce": nonce, "username": user});
        match proof {
            UserCredential::Password(password) => {
                (claims["grant_type"], claims["password"]) = ("password".into(), password.as_str().into())
            }
            UserCredential::Key(key) => {
                let header = json!({"typ": "JWT", "alg": "RS256", "use": "ngc", "kid": base64(UserKey::new(key.public().clone()).id)});
                let issuer = self.issuer.join("").to_string();
                let statement = json!({"iss": user, "aud": issuer, "iat": now, "exp": now + REQUEST_LIFE, "use": "ngc", "request_nonce": nonce});
                let assertion = compact::signed(&header, &statement, key).map_err(cannot_sign)?;
                (claims["grant_type"], claims["assertion"]) = (JWT_BEARER.into(), assertion.into());
            }
        }
        let mut header = json!({"typ": "JWT", "alg": "RS256", "x5c": [base64(&device.certificate.der)]});
        if kdf2 {
            header["kdf_ver"] = 2.into();
        }
        let request = compact::signed(&header, &claims, &device.key).map_err(cannot_sign)?;
        let reply: Value = serde_json::from_slice(&self.post(&[("grant_type", JWT_BEARER), ("request", &request)])?)
            .unwrap_or_default();
        let prt = lease(&reply).ok_or_else(|| self.odd("has no refresh token"))?;
        let wrapped = reply["session_key_jwe"].as_str().ok_or_else(|| self.odd("has no session key"))?;
        let session_key = SessionKey::from_wrapped(wrapped, device.transport_key.as_ref().unwrap_or(&device.key));
        let session_key = session_key.ok_or_else(|| {
            self.odd("has a session key that this transport key does not open; name the right one with --transport-key")
        })?;
        Ok(SignedIn { prt, session_key, kdf2 })
    }

    /// The access token, and a new PRT if one came. `ctx` must be random.
    pub(crate) fn token(
        &self,
        signed_in: &SignedIn,
        wish: &AccessTokenRequest<'_>,
        ctx: &[u8],
        now: i64,
    ) -> Result<(String, Option<RefreshToken>), OAuthClientError> {
        let scopes =
            ["openid"].into_iter().chain(wish.renew.then_some("aza")).chain(wish.scopes.iter().map(String::as_str));
        let claims = json!({
            "grant_type": "refresh_token", "refresh_token": signed_in.prt.token, "client_id": wish.client, "resource": wish.resource,
            "scope": scopes.collect::<Vec<_>>().join(" "), "iat": now, "exp": now + REQUEST_LIFE,
        });
        let request = signed_in
            .session_key
            .sign(&claims, ctx, signed_in.kdf2)
            .ok_or_else(|| OAuthClientError::other("the session key could not sign".into()))?;
        let body = self.post(&[("grant_type", JWT_BEARER), ("request", &request)])?;
        let plain = signed_in
            .session_key
            .decrypt(&String::from_utf8_lossy(&body))
            .ok_or_else(|| self.odd("does not open with the session key"))?;
        let reply: Value = serde_json::from_slice(&plain).unwrap_or_default();
        let token = reply["access_token"]
            .as_str()
            .filter(|token| !token.is_empty() && token.bytes().all(|byte| byte.is_ascii_graphic()));
        Ok((token.ok_or_else(|| self.odd("has no access token"))?.into(), lease(&reply)))
    }
}

fn lease(reply: &Value) -> Option<RefreshToken> {
    // The life is optional in a renewal. A day makes us renew early, which is harmless.
    let life = number(&reply["refresh_token_expires_in"]).unwrap_or(86_400).clamp(0, 3650 * 86_400);
    Some(RefreshToken { token: reply["refresh_token"].as_str().filter(|token| !token.is_empty())?.into(), life })
}
