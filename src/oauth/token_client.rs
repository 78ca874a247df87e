//! Getting a token from a token service (MS-OAUTH2EX), for `realmgate token` and the client role.

use serde_json::{Value, json};

use super::form::write_form;
use crate::net::address::Url;
use crate::net::http_client::{HttpClient, HttpResponse};
use crate::token_service::grant::{JWT_GRANT, METADATA_PATH, TOKEN_PATH};
use crate::validator::identity::name::{ACS, Audience, parse_id};
use crate::validator::jose::compact::{self, Compact};
use crate::validator::jose::json::member;
use crate::validator::pki::certificate::Thumbprint;
use crate::validator::pki::key::PrivateKey;
use crate::validator::text::sanitize;
use crate::validator::token::key_documents;
use crate::validator::token::mint::{LIFETIME, MintedActor, header};

pub(crate) const FORM: [(&str, &str); 2] =
    [("Content-Type", "application/x-www-form-urlencoded"), ("Accept", "application/json")];

/// How long a token is kept when nothing tells its end, and the longest that any is.
const UNTOLD_LIFE: i64 = 60;
const LONGEST_LIFE: i64 = 86_400;

pub(crate) enum ClientAuth<'a> {
    Secret(&'a str),
    Key(&'a PrivateKey, Option<Thumbprint>),
}

pub(crate) struct TokenRequest<'a> {
    /// The service's base address, or its token endpoint.
    pub(crate) url: &'a Url,
    /// By default that of ACS, or else the one in the service's metadata.
    pub(crate) service_id: Option<&'a str>,
    pub(crate) client: &'a str,
    pub(crate) realm: &'a str,
    pub(crate) resource: &'a str,
    pub(crate) proof: ClientAuth<'a>,
}

pub(crate) struct FetchedToken {
    pub(crate) access_token: String,
    /// In seconds from now, at least one.
    pub(crate) life: i64,
}

/// An error reply of an OAuth endpoint, or a failure to get any.
pub(crate) struct OAuthClientError {
    pub(crate) code: Option<String>,
    pub(crate) text: String,
}

impl OAuthClientError {
    pub(crate) fn other(text: String) -> Self {
        Self { code: None, text }
    }
}

/// The body of a 200. Anything else is read as an OAuth error.
pub(crate) fn oauth_body(url: &Url, response: Result<HttpResponse, String>) -> Result<Vec<u8>, OAuthClientError> {
    let failed = |cause| OAuthClientError::other(format!("cannot ask {url}: {cause}"));
    let response = response.map_err(failed)?;
    if response.status < 400 {
        return response.document().map_err(failed);
    }
    let (status, id) = (response.status, response.values("request-id").next().map(sanitize));
    let error: Value = serde_json::from_slice(&response.body().map_err(failed)?).unwrap_or_default();
    let [code, description] = ["error", "error_description"].map(|name| error[name].as_str().map(sanitize));
    let details = [code.clone(), description, id.map(|id| format!("(request id {id})"))].into_iter().flatten();
    Err(OAuthClientError {
        text: format!("{url} answers {status}{}", details.map(|detail| format!(" {detail}")).collect::<String>()),
        code,
    })
}

/// A number, or a string of digits.
pub(crate) fn number(value: &Value) -> Option<i64> {
    value.as_i64().or_else(|| Some(value.as_f64()? as i64)).or_else(|| value.as_str()?.parse().ok())
}

impl TokenRequest<'_> {
    pub(crate) fn send(&self, http: &HttpClient, now: i64) -> Result<FetchedToken, String> {
        let first = self.ask(http, self.service_id.unwrap_or(ACS), now);
        let may_be_the_id = self.service_id.is_none() && matches!(self.proof, ClientAuth::Key(..));
        match first {
            Err(refused) if may_be_the_id && refused.code.as_deref() == Some("invalid_grant") => {
                match self.published_id(http) {
                    Some(id) if id != ACS => self.ask(http, &id, now),
                    _ => Err(refused),
                }
            }
            outcome => outcome,
        }
        .map_err(|refused| refused.text)
    }

    /// The address of `path` at this service.
    fn at(&self, path: &str) -> Url {
        let (mut base, own) = (self.url.clone(), self.url.path().trim_end_matches('/'));
        let end = own.len().saturating_sub(TOKEN_PATH.len());
        if own.get(end..).is_some_and(|end| end.eq_ignore_ascii_case(TOKEN_PATH)) {
            base.target = own.get(..end).unwrap_or_default().into();
        }
        base.join(path)
    }

    /// Only the id is taken: a host from there could turn our assertion against another service.
    fn published_id(&self, http: &HttpClient) -> Option<String> {
        let url = self.at(&format!("{METADATA_PATH}?{}", write_form(&[("realm", self.realm)])));
        let document = key_documents::parse(&http.get(&url, &[]).ok()?.document().ok()?).ok()?;
        parse_id(member(&document, "issuer")?.as_str()?.split('@').next()?).ok().filter(|id| !id.contains('/'))
    }

    fn ask(&self, http: &HttpClient, service_id: &str, now: i64) -> Result<FetchedToken, OAuthClientError> {
        let (url, client) = (self.at(TOKEN_PATH), format!("{}@{}", self.client, self.realm));
        let form = match self.proof {
            ClientAuth::Secret(secret) => write_form(&[
                ("grant_type", "client_credentials"),
                ("client_id", &client),
                ("client_secret", secret),
                ("resource", self.resource),
            ]),
            ClientAuth::Key(key, x5t) => {
                let aud =
                    Audience { principal: service_id, host: &url.address().authority(), realm: self.realm }.to_string();
                let claims =
                    json!({"iss": client, "aud": aud, "nbf": now.to_string(), "exp": (now + LIFETIME).to_string()});
                let assertion = compact::signed(&header(x5t), &claims, key)
                    .map_err(|_| OAuthClientError::other("the key could not sign".into()))?;
                write_form(&[("grant_type", JWT_GRANT), ("assertion", &assertion), ("resource", self.resource)])
            }
        };
        let body =
            oauth_body(&url, http.send("POST", &url, &FORM, form)).map_err(|refused| self.without_secret(refused))?;
        read_reply(&serde_json::from_slice(&body).unwrap_or_default(), now)
            .map_err(|cause| OAuthClientError::other(format!("the answer of {url} {cause}")))
    }

    /// Some services quote the request in an error, and its text goes to our log and our caller.
    fn without_secret(&self, refused: OAuthClientError) -> OAuthClientError {
        let ClientAuth::Secret(secret) = self.proof else { return refused };
        // The text is clipped, so it may hold only the secret's start.
        let start: String = secret.chars().take(8).collect();
        let escaped: String = form_urlencoded::byte_serialize(start.as_bytes()).collect();
        let starts = [start, escaped].map(|start| start.to_lowercase());
        let quotes = |text: &str| starts.iter().any(|start| start.len() >= 4 && text.to_lowercase().contains(start));
        if !quotes(&refused.text) {
            return refused;
        }
        let code = refused.code.filter(|code| !quotes(code));
        let shown = code.as_deref().unwrap_or("an error");
        OAuthClientError { text: format!("{} answers {shown}, in words that may quote the secret", self.url), code }
    }
}

fn read_reply(reply: &Value, now: i64) -> Result<FetchedToken, &'static str> {
    let token = reply["access_token"]
        .as_str()
        .filter(|token| !token.is_empty() && token.bytes().all(|byte| byte.is_ascii_graphic()));
    let token = token.ok_or("has no access_token")?;
    if !reply["token_type"].as_str().is_none_or(|kind| kind.eq_ignore_ascii_case("Bearer") || kind == JWT_GRANT) {
        return Err("has a token_type that is not Bearer");
    }
    let end = || moment(&reply["expires_on"]).or_else(|| number(&claims(token)["exp"]));
    match number(&reply["expires_in"]).or_else(|| Some(end()?.saturating_sub(now))).unwrap_or(UNTOLD_LIFE) {
        ..=0 => Err("has a token that has already expired; compare both clocks"),
        life => Ok(FetchedToken { access_token: token.into(), life: life.min(LONGEST_LIFE) }),
    }
}

/// The specification's example has Unix seconds, and its schema a date and time.
fn moment(value: &Value) -> Option<i64> {
    number(value).or_else(|| Some(value.as_str()?.parse::<jiff::Timestamp>().ok()?.as_second()))
}

/// Unverified, and null if the token is no JWT.
fn claims(token: &str) -> Value {
    Compact::parse(token).ok().and_then(|parts| serde_json::from_str(&parts.payload).ok()).unwrap_or_default()
}

impl FetchedToken {
    /// An outer token must repeat the actor's `nameid` and `aud`, so they are read from it.
    pub(crate) fn into_actor(self, now: i64) -> MintedActor {
        let claims = claims(&self.access_token);
        let [app, audience] = ["nameid", "aud"].map(|name| claims[name].as_str().unwrap_or_default());
        let delegation = &claims["trustedfordelegation"];
        let delegates =
            *delegation == true || delegation.as_str().is_some_and(|text| text.eq_ignore_ascii_case("true"));
        MintedActor::new(self.access_token, app, audience, (now, now.saturating_add(self.life)), delegates)
    }
}
