//! The device broker (MS-OAPXBC): its documents, and the exchange of a PRT for an access token.

use std::sync::Arc;

use foldhash::HashMap;
use serde_json::{Value, json};

use super::prt::{self, Prt};
use super::session_key::{BROKER_CLIENTS, JWT_BEARER, Random};
use crate::directory::accounts::{Account, Device, Directory, DirectoryUnavailable};
use crate::oauth::form::{AuditFields, Form, OAuthCode, OAuthError, unsupported_grant};
use crate::oauth::jwt::{self, Jwt, refused};
use crate::signing::signer::Signer;
use crate::validator::encoding::{base64url, from_any_base64};
use crate::validator::jose::seal::SealingKeys;
use crate::validator::pki::certificate::Thumbprint;
use crate::validator::pki::key::SigningFailed;
use crate::validator::policy::block::Blocks;
use crate::validator::policy::ids::Ids;
use crate::validator::secret::sha256;
use crate::validator::text::sanitize;
use crate::validator::token::actor::fingerprint;

pub(crate) const TOKEN_PATH: &str = "/oauth2/token";
pub(crate) const DISCOVERY_PATH: &str = "/.well-known/openid-configuration";
pub(crate) const KEYS_PATH: &str = "/discovery/keys";
const TOKEN_LIFE: i64 = 3600;
/// Clients sign a request for an hour.
pub(super) const LONGEST_REQUEST: i64 = 2 * 3600;

pub(crate) struct Broker {
    /// A URL with no slash at its end, and that URL's path.
    pub(crate) issuer: String,
    pub(crate) base_path: String,
    pub(crate) signer: Arc<Signer>,
    pub(crate) sealing_keys: SealingKeys,
    pub(crate) resources: HashMap<String, Resource>,
    pub(crate) lenient_assertions: bool,
    pub(crate) clock_skew: i64,
}

pub(crate) struct Resource {
    pub(crate) clients: Ids,
    pub(crate) scopes: Vec<String>,
}

/// The three exchanges differ in cost, so each has a queue of its own.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum ExchangeKind {
    Nonce,
    SignIn,
    Token,
}

/// Counts password attempts. `state` keeps the counts.
pub(crate) trait Attempts {
    /// Books a failure beforehand, so that parallel guesses count too. `false` if there is no room.
    fn reserve(&self, device: &str, user: &str) -> bool;
    fn refund(&self, device: &str, user: &str);
}

/// What one exchange may use beside its form.
pub(crate) struct ExchangeContext<'a> {
    pub(crate) directory: &'a dyn Directory,
    pub(crate) attempts: &'a dyn Attempts,
    pub(crate) blocks: &'a Blocks,
    pub(crate) random: &'a Random,
    pub(crate) now: i64,
}

impl ExchangeContext<'_> {
    /// Refuses a device whose certificate is in `[block]`.
    pub(super) fn check_device(&self, thumbprint: &Thumbprint) -> Result<(), OAuthError> {
        self.blocks.check_certificate(thumbprint).map_err(|blocked| refused(blocked.hint()))
    }

    /// Refuses a user who is in `[block]`.
    pub(super) fn check_user(&self, upn: &str) -> Result<(), OAuthError> {
        self.blocks.check_user(upn).map_err(|blocked| refused(blocked.hint()))
    }

    /// Refuses a client that is in `[block]`.
    pub(super) fn check_client(&self, client: &str) -> Result<(), OAuthError> {
        self.blocks.check_app(client).map_err(|blocked| OAuthCode::InvalidClient.with_hint(blocked.hint()))
    }
}

pub(crate) enum BrokerReply {
    Json(Value),
    Encrypted(String),
}

impl From<DirectoryUnavailable> for OAuthError {
    fn from(DirectoryUnavailable(cause): DirectoryUnavailable) -> Self {
        OAuthCode::TemporarilyUnavailable.with_hint(format!("The directory cannot be asked: {cause}."))
    }
}

pub(crate) fn kind(form: &Form) -> Result<ExchangeKind, OAuthError> {
    match form.need("grant_type")? {
        "srv_challenge" => Ok(ExchangeKind::Nonce),
        JWT_BEARER => match Jwt::read(&jwt::split(form.need("request")?)?)?.head("alg").as_deref() {
            Some("RS256") => Ok(ExchangeKind::SignIn),
            Some("HS256") => Ok(ExchangeKind::Token),
            _ => Err(refused("The request's `alg` is neither RS256 nor HS256.")),
        },
        other => Err(unsupported_grant(other, &["srv_challenge", JWT_BEARER])),
    }
}

impl Broker {
    pub(crate) fn discovery(&self) -> Value {
        let issuer = &self.issuer;
        json!({
            "issuer": issuer, "access_token_issuer": issuer,
            "token_endpoint": format!("{issuer}{TOKEN_PATH}"), "jwks_uri": format!("{issuer}{KEYS_PATH}"),
            "grant_types_supported": ["srv_challenge", JWT_BEARER], "scopes_supported": ["openid", "aza"],
            "response_types_supported": [], "subject_types_supported": ["public"],
            "id_token_signing_alg_values_supported": ["RS256"], "capabilities": ["kdf_ver2"],
        })
    }

    pub(crate) fn answer(
        &self,
        form: &Form,
        context: &ExchangeContext<'_>,
        parties: &mut AuditFields,
    ) -> Result<BrokerReply, OAuthError> {
        let kind = kind(form)?;
        if kind == ExchangeKind::Nonce {
            parties.note = Some("Issued a nonce.".into());
            return Ok(BrokerReply::Json(
                json!({"Nonce": prt::nonce(&self.sealing_keys, &context.random.salt, context.now)?}),
            ));
        }
        let parts = jwt::split(form.need("request")?)?;
        let request = Jwt::read(&parts)?;
        parties.claimed_app = request.text("client_id").map(|id| sanitize(&id).to_ascii_lowercase());
        match kind {
            ExchangeKind::SignIn => self.sign_in(&request, context, parties).map(BrokerReply::Json),
            ExchangeKind::Token | ExchangeKind::Nonce => {
                self.exchange(&request, context, parties).map(BrokerReply::Encrypted)
            }
        }
    }

    pub(super) fn check_nonce(&self, jwt: &Jwt<'_>, now: i64) -> Result<(), OAuthError> {
        prt::check_nonce(&self.sealing_keys, &jwt.text("request_nonce").unwrap_or_default(), now, self.clock_skew)
    }

    fn exchange(
        &self,
        request: &Jwt<'_>,
        context: &ExchangeContext<'_>,
        parties: &mut AuditFields,
    ) -> Result<String, OAuthError> {
        let ExchangeContext { directory, random, now, .. } = *context;
        let mut prt = Prt::open(&self.sealing_keys, &self.issuer, &request.need("refresh_token")?, now)?;
        parties.claimed_user = Some(prt.upn.clone());
        check_possession(request, &prt)?;
        (parties.user, parties.key) = (parties.claimed_user.take(), Some(prt.device_thumbprint().into()));
        // Windows sends a nonce and no times.
        request.check_times("iat", now, self.clock_skew, LONGEST_REQUEST).or_else(|fault| {
            match request.text("request_nonce") {
                Some(_) => self.check_nonce(request, now),
                None => Err(fault),
            }
        })?;
        if request.need("grant_type")? != "refresh_token" {
            return Err(OAuthCode::InvalidRequest.with_hint("With a session key, grant_type must be refresh_token."));
        }
        let device = Thumbprint::from_pasted(prt.device_thumbprint());
        context.check_device(&device.ok_or_else(|| refused("The refresh token names no device."))?)?;
        context.check_user(&prt.upn)?;
        enabled_device(directory, &prt.device)?;
        same_account(directory, &prt)?;

        let (client, scope) = (request.need("client_id")?.to_ascii_lowercase(), request.need("scope")?);
        context.check_client(&client)?;
        let asks = |name: &str| scope.split(' ').any(|asked| asked == name);
        let mut reply = match request.text("resource") {
            Some(resource) => self.access_token(&prt, &client, &resource, &asks, now, parties)?,
            None if !asks("aza") => {
                return Err(
                    OAuthCode::InvalidResource.with_hint("The request names no resource, and asks for no renewal.")
                );
            }
            None if !BROKER_CLIENTS.contains(&&*client)
                && !self.resources.values().any(|resource| resource.clients.contains(&*client)) =>
            {
                return Err(OAuthCode::InvalidClient
                    .with_hint(format!("Client {} is no broker, and no resource lists it.", sanitize(&client))));
            }
            None => json!({"token_type": "pop"}),
        };
        (parties.app, parties.claimed_app) = (Some(client.clone()), None);
        if asks("openid") {
            reply["id_token"] = self.id_token(&prt, &client, now)?.into();
        }
        if asks("aza") {
            let (token, life) = prt.seal(&self.sealing_keys, &random.salt, now)?;
            (reply["refresh_token"], reply["refresh_token_expires_in"]) = (token.into(), life.into());
            parties.note.get_or_insert_with(|| "Renewed a primary refresh token.".into());
        }
        Ok(prt.session_key()?.encrypt(reply.to_string().as_bytes(), &random.ctx, random.iv).ok_or(SigningFailed)?)
    }

    /// `client` is only the device's word, so the resource's own lists decide.
    fn access_token(
        &self,
        prt: &Prt,
        client: &str,
        id: &str,
        asks: &dyn Fn(&str) -> bool,
        now: i64,
        parties: &mut AuditFields,
    ) -> Result<Value, OAuthError> {
        let unknown =
            || OAuthCode::InvalidResource.with_hint(format!("No [[broker.resource]] has the id {}.", sanitize(id)));
        let resource = self.resources.get(id).ok_or_else(unknown)?;
        if !resource.clients.contains(client) {
            return Err(OAuthCode::InvalidClient
                .with_hint(format!("Client {} is not in `clients` of resource {id}.", sanitize(client))));
        }
        let asked: Vec<_> = resource.scopes.iter().filter(|scope| asks(scope)).cloned().collect();
        let scope = if asked.is_empty() { &resource.scopes } else { &asked }.join(" ");
        let mut claims = self.claims(prt, id, now);
        (claims["appid"], claims["scp"]) = (client.into(), scope.as_str().into());
        let token = self.signer.sign("JWT", &claims)?;
        parties.token = token.rsplit_once('.').map(|(message, _)| fingerprint(message));
        parties.note = Some(format!("Issued a token for {id}."));
        Ok(
            json!({"access_token": token, "token_type": "bearer", "expires_in": TOKEN_LIFE, "scope": scope, "resource": id}),
        )
    }

    /// It has no `appid` and no `scp`, so no gateway takes it for an access token.
    pub(super) fn id_token(&self, prt: &Prt, client: &str, now: i64) -> Result<String, SigningFailed> {
        self.signer.sign("JWT", &self.claims(prt, client, now))
    }

    fn claims(&self, prt: &Prt, audience: &str, now: i64) -> Value {
        json!({
            "iss": self.issuer, "aud": audience, "iat": now, "nbf": now, "exp": now + TOKEN_LIFE,
            "sub": base64url(sha256(prt.upn.to_lowercase().as_bytes())), "upn": prt.upn, "unique_name": prt.upn,
            "deviceid": prt.device_thumbprint(), "auth_time": prt.signed_in, "amr": [prt.method],
        })
    }
}

pub(super) fn wants_kdf2(request: &Jwt<'_>) -> Result<bool, OAuthError> {
    match request.header.get("kdf_ver").map(|version| version.raw().trim_matches('"')) {
        None | Some("1") => Ok(false),
        Some("2") => Ok(true),
        Some(_) => Err(OAuthCode::InvalidRequest.with_hint("kdf_ver must be 1 or 2.")),
    }
}

/// A PRT is useless without its session key.
fn check_possession(request: &Jwt<'_>, prt: &Prt) -> Result<(), OAuthError> {
    let ctx = request.head("ctx").and_then(|ctx| from_any_base64(&ctx)).filter(|ctx| (16..=64).contains(&ctx.len()));
    let (ctx, version_2) =
        (ctx.ok_or_else(|| refused("The request's `ctx` is not 16 to 64 bytes of base64."))?, wants_kdf2(request)?);
    if request.header.get("kid").is_some_and(|kid| kid.raw() != "\"session\"") {
        Err(refused("The request's `kid` is not \"session\"."))
    } else if prt.kdf2 && !version_2 {
        Err(refused("This refresh token was asked for with kdf_ver 2, and the request uses version 1."))
    } else if !prt.session_key()?.signed(request.parts, &ctx, version_2) {
        Err(refused("The request is not signed with this refresh token's session key."))
    } else {
        Ok(())
    }
}

pub(super) fn enabled_device(directory: &dyn Directory, id: &str) -> Result<Device, OAuthError> {
    directory.device(id)?.ok_or_else(|| refused("The device is not in the directory, or is disabled."))
}

pub(super) fn same_account(directory: &dyn Directory, prt: &Prt) -> Result<Account, OAuthError> {
    let account =
        directory.user(&prt.upn)?.ok_or_else(|| refused("The user is not in the directory, or is disabled."))?;
    if account.must_change_password {
        Err(must_change())
    } else if account.stamp != prt.stamp {
        Err(refused(
            "The account was replaced, or its password changed, since the sign-in. The user must sign in again.",
        ))
    } else {
        Ok(account)
    }
}

pub(super) fn must_change() -> OAuthError {
    OAuthCode::InteractionRequired
        .with_hint("The directory wants this user to change the password, which cannot be done here.")
}
