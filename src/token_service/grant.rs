//! The token service (MS-OAUTH2EX): who gets a token, and for what.

use std::hint::black_box;
use std::sync::Arc;

use foldhash::HashMap;
use serde::Serialize;
use serde_json::json;

use crate::oauth::form::{AuditFields, Form, OAuthCode, OAuthError, redacted, unsupported_grant};
use crate::oauth::jwt::{self, Jwt, refused};
use crate::signing::signer::Signer;
use crate::validator::encoding::is_guid;
use crate::validator::host::{Host, HostMap};
use crate::validator::identity::name::{Audience, parse_id};
use crate::validator::jose::compact;
use crate::validator::pki::certificate::Thumbprint;
use crate::validator::pki::key::SigningFailed;
use crate::validator::policy::block::{BlockedKeys, Blocks};
use crate::validator::policy::rules::Rules;
use crate::validator::secret::Secret;
use crate::validator::text::sanitize;
use crate::validator::token::actor::fingerprint;
use crate::validator::token::mint::header;
use crate::validator::token::trust::TrustedKey;

pub(crate) const JWT_GRANT: &str = "http://oauth.net/grant_type/jwt/1.0/bearer";
pub(crate) const TOKEN_PATH: &str = "/tokens/OAuth/2";
pub(crate) const METADATA_PATH: &str = "/metadata/json/1";
const LIFETIME: i64 = 3600;
/// As in the specification's example. Replicas share nothing, so only this bounds a replay.
const LONGEST_ASSERTION: i64 = 3600;

pub(crate) struct TokenService {
    /// The public base address, with no slash at its end, and that address's path.
    pub(crate) url: String,
    pub(crate) base_path: String,
    /// The hosts that an assertion may name: the public one first.
    pub(crate) hosts: Vec<String>,
    pub(crate) realm: String,
    pub(crate) signer: Arc<Signer>,
    pub(crate) clients: HashMap<String, RegisteredClient>,
    /// The length of the longest list of secrets.
    pub(crate) most_secrets: usize,
    pub(crate) clock_skew: i64,
}

#[derive(Default)]
pub(crate) struct RegisteredClient {
    pub(crate) hosts: HostMap,
    pub(crate) resources: Vec<String>,
    pub(crate) secrets: Vec<Secret>,
    pub(crate) keys: Vec<Arc<TrustedKey>>,
    pub(crate) delegation: bool,
}

/// This client has proven itself, and may have a token for this audience.
pub(crate) struct Grant {
    client: String,
    audience: String,
    delegation: bool,
}

/// In this order, every value a string: some clients cut the token out by position.
#[derive(Serialize)]
pub(crate) struct Issued {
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
    /// `rules` are those of the gateway in the same file: its blocks, and the sites that a wildcard does not cover.
    pub(crate) fn decide(
        &self,
        form: &Form,
        rules: &Rules,
        now: i64,
        parties: &mut AuditFields,
    ) -> Result<Grant, OAuthError> {
        let grant_type = form.need("grant_type")?;
        if grant_type != JWT_GRANT && grant_type != "client_credentials" {
            return Err(unsupported_grant(grant_type, &["client_credentials", JWT_GRANT]));
        }
        let resource = form.need("resource")?;
        let (id, client) = match grant_type {
            JWT_GRANT => self.by_assertion(form.need("assertion")?, &rules.blocks, now, parties),
            _ => self.by_secret(form, parties),
        }?;
        parties.app = parties.claimed_app.take();
        if let Err(blocked) = rules.blocks.check_app(id) {
            let code = if grant_type == JWT_GRANT { OAuthCode::InvalidGrant } else { OAuthCode::InvalidClient };
            return Err(code.with_hint(blocked.hint()));
        }
        if let Some(realm) = form.get("realm").filter(|realm| !self.is_our_realm(realm)) {
            return Err(self.other_realm(realm));
        }
        let audience = self.audience(resource, id, client, &rules.hosts)?;
        // Whoever trusts the certificate would refuse the token, far from the cause.
        let own = &self.signer.certificate;
        if now > own.not_after.saturating_add(self.clock_skew) || now + self.clock_skew < own.not_before {
            let hint = format!("The certificate of signer {} is not valid now. Replace it.", self.signer.name);
            return Err(OAuthCode::TemporarilyUnavailable.with_hint(hint));
        }
        Ok(Grant { client: id.into(), audience, delegation: client.delegation })
    }

    pub(crate) fn is_our_realm(&self, realm: &str) -> bool {
        realm.eq_ignore_ascii_case(&self.realm)
    }

    fn other_realm(&self, realm: &str) -> OAuthError {
        OAuthCode::InvalidResource.with_hint(format!(
            "The client asks for realm {}, and this service has {}.",
            redacted(realm),
            self.realm
        ))
    }

    /// By `id`, `id@realm` or `id/host@realm`. `Err` is a hint.
    fn client(&self, name: &str, parties: &mut AuditFields) -> Result<(&str, &RegisteredClient), String> {
        let (id, realm) = name.split_once('@').unwrap_or((name, &self.realm));
        let id = id.split('/').next().unwrap_or_default().to_ascii_lowercase();
        // What is no client's id may be a secret in the wrong field, and stays out of the log.
        let found = self.clients.get_key_value(&id);
        parties.claimed_app = Some(id).filter(|id| found.is_some() || is_guid(id));
        let (id, client) = found.ok_or("No [[token_service.client]] has this id. Add one, or correct the client.")?;
        match self.is_our_realm(realm) {
            true => Ok((id, client)),
            false => Err(format!("The client names realm {}, and this service has {}.", redacted(realm), self.realm)),
        }
    }

    fn by_secret(&self, form: &Form, parties: &mut AuditFields) -> Result<(&str, &RegisteredClient), OAuthError> {
        let found = self.client(form.get("client_id").unwrap_or_default(), parties);
        // Clients often fail to escape `+`, which then arrives as a space.
        let offered = form.get("client_secret").unwrap_or_default();
        let spellings = [offered.to_string(), offered.replace(' ', "+")];
        // Every id, known or not, costs the same number of hashes. With a long secret the difference would show.
        let stand_in = Secret::from_hash([0; 32]);
        let own = found.as_ref().map_or(&[][..], |(_, client)| &client.secrets);
        let secrets = own.iter().chain(std::iter::repeat(&stand_in)).take(self.most_secrets);
        let tries = secrets.flat_map(|secret| spellings.iter().map(|offered| secret.matches(offered.as_bytes())));
        let matches = tries.filter(|matches| *matches).count();
        let found = found.map_err(|hint| OAuthCode::InvalidClient.with_hint(hint))?;
        match matches > 0 && !offered.is_empty() {
            true => Ok(found),
            false => Err(OAuthCode::InvalidClient.with_hint("The secret is none of this client's `secrets`.")),
        }
    }

    fn by_assertion(
        &self,
        text: &str,
        blocks: &Blocks,
        now: i64,
        parties: &mut AuditFields,
    ) -> Result<(&str, &RegisteredClient), OAuthError> {
        let parts = jwt::split(text)?;
        let assertion = Jwt::read(&parts)?;
        let iss = assertion
            .text("iss")
            .filter(|iss| iss.contains('@'))
            .ok_or_else(|| refused("The assertion's `iss` is not id@realm."))?;
        let found = self.client(&iss, parties);
        let named = assertion.header.get("x5t").map(|x5t| Thumbprint::from_x5t(&x5t.string()?));
        let keys = found.as_ref().map_or(&[][..], |(_, client)| &client.keys);
        let mut candidates = keys
            .iter()
            .filter(|key| named.is_none_or(|named| named == Some(key.thumbprint)) && key.is_valid_at(now))
            .peekable();
        if candidates.peek().is_none() {
            // An unknown client costs a verification too.
            black_box(assertion.is_signed_by(self.signer.key.public()));
        }
        let (id, client) = found.map_err(refused)?;
        let key = candidates.find(|key| assertion.is_signed_by(&key.key));
        let key =
            key.ok_or_else(|| refused("No current certificate of this client made the assertion's RS256 signature."))?;
        parties.key = Some(key.label.clone());
        BlockedKeys::among(blocks, keys.iter()).check(&key.thumbprint).map_err(|blocked| refused(blocked.hint()))?;
        assertion.check_times("nbf", now, self.clock_skew, LONGEST_ASSERTION)?;

        let aud = assertion.text("aud").unwrap_or_default();
        let is_ours = Audience::parse(&aud).is_some_and(|aud| {
            aud.principal.eq_ignore_ascii_case(&self.signer.issuer)
                && self.is_our_realm(aud.realm)
                && self.hosts.iter().any(|host| host.eq_ignore_ascii_case(aud.host))
        });
        if !is_ours {
            let expected = Audience {
                principal: &self.signer.issuer,
                host: self.hosts.first().map_or("", String::as_str),
                realm: &self.realm,
            };
            return Err(refused(format!("The assertion is for {}, not for {expected}.", sanitize(&aud))));
        }
        Ok((id, client))
    }

    fn audience(
        &self,
        resource: &str,
        id: &str,
        client: &RegisteredClient,
        sites: &HostMap,
    ) -> Result<String, OAuthError> {
        let unlisted = |key| {
            OAuthCode::InvalidResource.with_hint(format!(
                "{} is not covered by `{key}` of client {id}. Add it if that is meant.",
                redacted(resource)
            ))
        };
        let is_listed = client.resources.iter().any(|listed| listed == resource);
        let Some((principal, host, realm)) = as_site(resource).filter(|_| !is_listed || is_only_a_site(resource))
        else {
            return if is_listed { Ok(resource.into()) } else { Err(unlisted("resources")) };
        };
        if let Some(realm) = realm.filter(|realm| !self.is_our_realm(realm)) {
            return Err(self.other_realm(realm));
        }
        match sites.find(&host).map_or_else(|| client.hosts.find(&host).is_some(), |place| client.hosts.covers(&place))
        {
            true => Ok(Audience { principal: &principal, host: &host.to_string(), realm: &self.realm }.to_string()),
            false => Err(unlisted("hosts")),
        }
    }

    pub(crate) fn issue(&self, grant: Grant, now: i64, parties: &mut AuditFields) -> Result<Issued, SigningFailed> {
        let (realm, iss) = (&self.realm, format!("{}@{}", self.signer.issuer, self.realm));
        let claims = json!({
            "aud": grant.audience, "iss": iss, "nbf": now, "exp": now + LIFETIME, "nameid": format!("{}@{realm}", grant.client),
            "identityprovider": iss, "trustedfordelegation": grant.delegation.to_string(),
        });
        let access_token =
            compact::signed(&header(Some(self.signer.certificate.thumbprint)), &claims, &self.signer.key)?;
        parties.token = access_token.rsplit_once('.').map(|(message, _)| fingerprint(message));
        parties.note = Some(format!("Issued a token for {}.", sanitize(&grant.audience)));
        Ok(Issued {
            token_type: "Bearer",
            expires_in: LIFETIME.to_string(),
            not_before: now.to_string(),
            expires_on: (now + LIFETIME).to_string(),
            created_on: now.to_string(),
            realm: realm.clone(),
            resource: grant.audience,
            access_token,
        })
    }
}

/// `principal/host[:port][@realm]`.
fn as_site(resource: &str) -> Option<(String, Host<'_>, Option<&str>)> {
    let (service, realm) = resource.split_once('@').map_or((resource, None), |(service, realm)| (service, Some(realm)));
    let (principal, host) = service.split_once('/')?;
    Some((parse_id(principal).ok()?, Host::parse(host)?, realm))
}

/// A URI such as `example.com/resource` has a site's shape too. With a realm or a GUID, it can be nothing else.
pub(crate) fn is_only_a_site(resource: &str) -> bool {
    as_site(resource).is_some_and(|(principal, _, realm)| realm.is_some() || is_guid(&principal))
}
