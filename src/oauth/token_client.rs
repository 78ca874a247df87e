//! Getting a token from a token service (MS-OAUTH2EX), for `realmgate token` and the outbound role.

use serde_json::json;
use zeroize::Zeroizing;

use super::client_error::{OAuthClientError, json_or_null, success_body};
use super::error::OAuthCode;
use super::form::{FORM_HEADERS, write_form};
use super::protocol::{CLIENT_CREDENTIALS, JWT_GRANT, METADATA_PATH, TOKEN_PATH};
use super::token_response::FetchedToken;
use crate::net::address::Url;
use crate::net::http_client::HttpClient;
use crate::validator::identity::name::{ACS, Audience, parse_id};
use crate::validator::jose::compact;
use crate::validator::jose::json::member;
use crate::validator::pki::certificate::Thumbprint;
use crate::validator::pki::key::PrivateKey;
use crate::validator::token::key_documents;
use crate::validator::token::mint::{LIFETIME, header};

/// How a client proves who it is.
pub(crate) enum ClientAuth<'a> {
    Secret(&'a str),
    /// A key that signs an assertion, and the thumbprint of its certificate if it has one.
    Key(&'a PrivateKey, Option<Thumbprint>),
}

/// A request for an app token.
pub(crate) struct TokenRequest<'a> {
    /// The service's base address, or its token endpoint.
    pub(crate) url: &'a Url,
    /// The service's id. By default it is that of ACS, or else the one in the service's metadata.
    pub(crate) service_id: Option<&'a str>,
    pub(crate) client: &'a str,
    pub(crate) realm: &'a str,
    pub(crate) resource: &'a str,
    pub(crate) auth: ClientAuth<'a>,
}

impl TokenRequest<'_> {
    /// Asks for the token. An assertion that is refused under a guessed service id is tried with the published one.
    pub(crate) fn send(&self, http: &HttpClient, now: i64) -> Result<FetchedToken, OAuthClientError> {
        let outcome = self.post(http, self.service_id.unwrap_or(ACS), now);
        let id_was_guessed = self.service_id.is_none() && matches!(self.auth, ClientAuth::Key(..));
        if id_was_guessed
            && outcome.as_ref().is_err_and(|error| error.has_code(OAuthCode::InvalidGrant))
            && let Some(id) = self.published_id(http)
            && id != ACS
        {
            return self.post(http, &id, now);
        }
        outcome
    }

    /// Returns the address of `path` at this service.
    fn endpoint(&self, path: &str) -> Url {
        let mut base = self.url.clone();
        let configured = self.url.path().trim_end_matches('/');
        if let Some((start, end)) = configured.split_at_checked(configured.len().saturating_sub(TOKEN_PATH.len()))
            && end.eq_ignore_ascii_case(TOKEN_PATH)
        {
            base.target = start.into();
        }
        base.join(path)
    }

    /// Reads the service's id from its metadata. A host from there could turn our assertion against another service.
    fn published_id(&self, http: &HttpClient) -> Option<String> {
        let url = self.endpoint(&format!("{METADATA_PATH}?{}", *write_form(&[("realm", self.realm)])));
        let document = key_documents::parse(&http.get(&url, &[]).ok()?.document().ok()?).ok()?;
        let issuer = member(&document, "issuer")?.as_str()?;
        parse_id(issuer.split('@').next()?).ok().filter(|id| !id.contains('/'))
    }

    fn post(&self, http: &HttpClient, service_id: &str, now: i64) -> Result<FetchedToken, OAuthClientError> {
        let url = self.endpoint(TOKEN_PATH);
        let form = self.form(&url, service_id, now)?;
        let response = http.send("POST", &url, &FORM_HEADERS, form.as_str());
        let body = success_body(&url, response).map_err(|error| self.without_secret(error))?;
        FetchedToken::read(&json_or_null(&body), now).map_err(|error| OAuthClientError::invalid_response(&url, error))
    }

    fn form(&self, url: &Url, service_id: &str, now: i64) -> Result<Zeroizing<String>, OAuthClientError> {
        let client = format!("{}@{}", self.client, self.realm);
        match self.auth {
            ClientAuth::Secret(secret) => Ok(write_form(&[
                ("grant_type", CLIENT_CREDENTIALS),
                ("client_id", &client),
                ("client_secret", secret),
                ("resource", self.resource),
            ])),
            ClientAuth::Key(key, thumbprint) => {
                let host = url.address().authority();
                let claims = json!({
                    "iss": client,
                    "aud": Audience { principal: service_id, host: &host, realm: self.realm }.to_string(),
                    "nbf": now.to_string(),
                    "exp": (now + LIFETIME).to_string(),
                    "jti": format!("{:032x}", fastrand::u128(..)),
                });
                let assertion =
                    compact::signed(&header(thumbprint), &claims, key).map_err(|_| OAuthClientError::Key)?;
                Ok(write_form(&[("grant_type", JWT_GRANT), ("assertion", &assertion), ("resource", self.resource)]))
            }
        }
    }

    /// Drops the text of an error that quotes the secret, as some services do. It would reach our log and our caller.
    fn without_secret(&self, error: OAuthClientError) -> OAuthClientError {
        let ClientAuth::Secret(secret) = self.auth else { return error };
        if !quotes_secret(&error.to_string(), secret) {
            return error;
        }
        let code = error.code().filter(|code| !quotes_secret(code, secret)).map(String::from);
        OAuthClientError::QuotesSecret { url: Box::new(self.url.clone()), code }
    }
}

/// Tells whether the text holds the secret's start, plain or escaped. A clipped text may hold no more than that.
fn quotes_secret(text: &str, secret: &str) -> bool {
    let start: String = secret.chars().take(8).collect();
    let escaped: String = form_urlencoded::byte_serialize(start.as_bytes()).collect();
    let text = text.to_lowercase();
    [start, escaped].iter().map(|start| start.to_lowercase()).any(|start| start.len() >= 4 && text.contains(&start))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_quoted_secret_is_found_clipped_escaped_or_in_another_case() {
        for text in ["bad secret Ab+defgh…", "client_secret=Ab%2Bdefghij", "AB+DEFGHIJ"] {
            assert!(quotes_secret(text, "Ab+defghij"), "{text}");
        }
        assert!(!quotes_secret("invalid_client", "Ab+defghij"));
    }
}
