//! Authenticating a client, by a secret or by a signed assertion.

use std::hint::black_box;

use zeroize::Zeroizing;

use super::other_realm::OtherRealm;
use super::settings::{RegisteredClient, TokenService};
use crate::oauth::audit::AuditFields;
use crate::oauth::error::{OAuthCode, OAuthError, invalid_grant};
use crate::oauth::form::Form;
use crate::oauth::jwt::{ClientJwt, StartClaim};
use crate::validator::encoding::is_guid;
use crate::validator::identity::name::Audience;
use crate::validator::pki::certificate::Thumbprint;
use crate::validator::policy::block::{BlockedKeys, Blocks};
use crate::validator::secret::Secret;
use crate::validator::text::sanitize;

/// The seconds that an assertion may have left, as in the specification's example.
/// Without `single_use`, only this bounds a replay.
const MAX_ASSERTION_LIFETIME: i64 = 3600;

/// The seconds by which a request's body may follow its headers, whose time is the one that is checked.
const LATE_BODY: i64 = 60;

/// A registered client together with its id.
#[derive(Clone, Copy)]
pub(super) struct ClientEntry<'a> {
    pub(super) id: &'a str,
    pub(super) registration: &'a RegisteredClient,
}

/// The id of an assertion that works once, and until when that must be remembered, in Unix seconds.
pub(super) struct SingleUse {
    pub(super) jti: String,
    pub(super) expires: i64,
}

/// Why a name is not that of a registered client.
#[derive(Debug, thiserror::Error)]
enum UnknownClient {
    #[error("No [[token_service.client]] has this id. Add one, or correct the client.")]
    Id,
    #[error("The client names {0}")]
    Realm(OtherRealm),
}

impl TokenService {
    /// Authenticates the client of a `client_credentials` grant.
    pub(super) fn authenticate_secret(
        &self,
        form: &Form,
        may_try_secret: impl FnOnce(&str) -> bool,
        audit: &mut AuditFields,
    ) -> Result<ClientEntry<'_>, OAuthError> {
        let client = self.find_client(form.get("client_id").unwrap_or(""), audit);
        // Before the secret is looked at, so that neither the answer nor its time tells whether it was right.
        if !may_try_secret(client.as_ref().map_or("", |client| client.id)) {
            return Err(OAuthCode::SlowDown.with_hint("This address fails too often, so its secret was not tried."));
        }
        let offered = form.get("client_secret").unwrap_or("");
        let secrets = client.as_ref().map_or(&[][..], |client| &client.registration.secrets);
        let is_match = self.matches_any(secrets, offered);
        let refused = |name, hint: String| OAuthCode::InvalidClient.with_hint(form.misplaced(name).unwrap_or(hint));
        let client = client.map_err(|error| refused("client_id", error.to_string()))?;
        if !is_match || offered.is_empty() {
            return Err(refused("client_secret", "The secret is none of this client's `secrets`.".into()));
        }
        Ok(client)
    }

    /// Compares a secret with the same number of hashes for every id, so that the time does not show who exists.
    fn matches_any(&self, secrets: &[Secret], offered: &str) -> bool {
        // Clients often fail to escape `+`, which then arrives as a space.
        let with_plus = Zeroizing::new(offered.replace(' ', "+"));
        let dummy = Secret::from_hash([0; 32]);
        let mut is_match = false;
        for secret in secrets.iter().chain(std::iter::repeat(&dummy)).take(self.most_secrets) {
            is_match |= secret.matches(offered.as_bytes());
            is_match |= secret.matches(with_plus.as_bytes());
        }
        is_match
    }

    /// Authenticates the client that signed an assertion.
    pub(super) fn authenticate_assertion(
        &self,
        assertion: &str,
        blocks: &Blocks,
        now: i64,
        audit: &mut AuditFields,
    ) -> Result<(ClientEntry<'_>, Option<SingleUse>), OAuthError> {
        let assertion = ClientJwt::parse(assertion)?;
        let issuer = assertion.claim("iss").filter(|issuer| issuer.contains('@'));
        let issuer = issuer.ok_or_else(|| invalid_grant("The assertion's `iss` is not id@realm."))?;
        let client = self.find_client(issuer, audit);

        let keys = client.as_ref().map_or(&[][..], |client| &client.registration.keys);
        let names_a_key = assertion.header_json("x5t").is_some();
        let named_key = assertion.header("x5t").and_then(Thumbprint::from_x5t);
        let candidates = keys.iter().filter(|key| !names_a_key || named_key == Some(key.thumbprint));
        let mut candidates = candidates.filter(|key| key.is_valid_at(now)).peekable();
        if candidates.peek().is_none() {
            // An unknown client costs a verification too.
            black_box(assertion.is_signed_by(self.signer.key.public()));
        }
        let client = client.map_err(|error| invalid_grant(error.to_string()))?;
        let Some(key) = candidates.find(|key| assertion.is_signed_by(&key.key)) else {
            return Err(invalid_grant("No current certificate of this client made the assertion's RS256 signature."));
        };
        audit.key = Some(key.label.clone());

        let blocked_keys = BlockedKeys::among(blocks, keys.iter());
        blocked_keys.check(&key.thumbprint).map_err(|blocked| invalid_grant(blocked.hint()))?;
        assertion.check_times(StartClaim::NotBefore, now, self.clock_skew, MAX_ASSERTION_LIFETIME)?;
        self.check_assertion_audience(assertion.claim("aud").unwrap_or(""))?;
        if !client.registration.single_use {
            return Ok((client, None));
        }
        let jti = assertion.claim("jti").filter(|jti| !jti.is_empty());
        let jti = jti.ok_or_else(|| {
            invalid_grant("The client has `single_use`, and its assertion has no `jti`. Give each a random one.")
        })?;
        // Twice the skew, since another replica's clock may be behind this one's.
        let expires = assertion.expires().unwrap_or(now).saturating_add(2 * self.clock_skew + LATE_BODY);
        Ok((client, Some(SingleUse { jti: jti.into(), expires })))
    }

    fn check_assertion_audience(&self, audience: &str) -> Result<(), OAuthError> {
        let is_ours = Audience::parse(audience).is_some_and(|audience| {
            audience.principal.eq_ignore_ascii_case(&self.signer.issuer)
                && self.is_our_realm(audience.realm)
                && self.hosts.iter().any(|host| host.eq_ignore_ascii_case(audience.host))
        });
        if is_ours {
            return Ok(());
        }
        let host = self.hosts.first().map_or("", String::as_str);
        let expected = Audience { principal: &self.signer.issuer, host, realm: &self.realm };
        let mut hint = format!("The assertion is for {}, not for {expected}.", sanitize(audience));
        if let Some((_, realm)) = audience.rsplit_once('@').filter(|(_, realm)| !self.is_our_realm(realm)) {
            hint += &format!(" It names {}", OtherRealm::new(realm, &self.realm));
        }
        Err(invalid_grant(hint))
    }

    /// Looks a client up by `id`, `id@realm` or `id/host@realm`.
    fn find_client(&self, name: &str, audit: &mut AuditFields) -> Result<ClientEntry<'_>, UnknownClient> {
        let (principal, realm) = name.split_once('@').unwrap_or((name, &self.realm));
        let id = principal.split_once('/').map_or(principal, |(id, _host)| id).to_ascii_lowercase();
        let found = self.clients.get_key_value(&id);
        // What is no client's id may be a secret in the wrong field, and stays out of the log.
        audit.claimed_app = Some(id).filter(|id| found.is_some() || is_guid(id));
        let (id, registration) = found.ok_or(UnknownClient::Id)?;
        if !self.is_our_realm(realm) {
            return Err(UnknownClient::Realm(OtherRealm::new(realm, &self.realm)));
        }
        Ok(ClientEntry { id, registration })
    }
}
