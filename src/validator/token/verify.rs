//! From a bearer token to an identity: the only place that makes a `VerifiedIdentity`.
//! Everything after the signature runs on a cache hit and on a miss alike.

use std::sync::Arc;

use super::actor::{SignatureCache, SignedActor, TokenPosition};
use super::checks;
use super::claims::{OuterClaims, TokenKind};
use super::error::{Malformed, TokenError};
use super::time_checks::TokenTimes;
use super::trust::{ExpectedAudience, Issuer, IssuerRules, TrustStore};
use super::unverified::UnverifiedToken;
use crate::validator::check_log::{CheckLog, detail, ensure};
use crate::validator::identity::account::DirectoryAccount;
use crate::validator::identity::forwarded_claims::ForwardedClaim;
use crate::validator::identity::groups::Groups;
use crate::validator::identity::user::User;
use crate::validator::jose::compact::Compact;
use crate::validator::text::sanitize;

/// An app, and perhaps the user whom it vouches for, valid now for this site.
pub(crate) struct VerifiedIdentity {
    actor: Arc<SignedActor>,
    outer_user: Option<User>,
    expires: i64,
    account: Option<Arc<DirectoryAccount>>,
}

impl VerifiedIdentity {
    pub(crate) fn actor(&self) -> &Arc<SignedActor> {
        &self.actor
    }

    pub(crate) fn user(&self) -> Option<&User> {
        self.outer_user.as_ref().or(self.actor.claims().user.as_ref())
    }

    /// When its token expires, in Unix seconds and without the clock skew.
    pub(crate) fn expires(&self) -> i64 {
        self.expires
    }

    pub(crate) fn appctx(&self) -> Option<&str> {
        self.actor.claims().appctx.as_deref()
    }

    pub(crate) fn scopes(&self) -> Option<&str> {
        self.actor.claims().scopes.as_deref()
    }

    /// The account that all of the user's names lead to, on a site with `lookup`.
    pub(crate) fn account(&self) -> Option<&Arc<DirectoryAccount>> {
        self.account.as_ref()
    }

    pub(in crate::validator) fn set_account(&mut self, account: Arc<DirectoryAccount>) {
        self.account = Some(account);
    }

    /// The user's groups: those of the account, or without one, those of the signed token.
    pub(crate) fn groups(&self) -> &Groups {
        self.account.as_ref().map_or(&self.actor.claims().groups, |account| &account.groups)
    }

    /// Those of the issuer's `claims` that the signed token has.
    pub(crate) fn claims(&self) -> &[ForwardedClaim] {
        &self.actor.claims().forwarded
    }
}

/// Everything that a token is checked against, for one request.
pub(crate) struct Verifier<'a, C> {
    pub(crate) trust: &'a TrustStore,
    pub(crate) site: ExpectedAudience<'a>,
    pub(crate) cache: &'a C,
    pub(crate) now: i64,
    pub(crate) clock_skew: i64,
    /// Whether the app with this id accepts this issuer, by the app's own settings.
    pub(crate) app_accepts: &'a dyn Fn(&str, &IssuerRules) -> bool,
}

/// A token whose signature holds, with its issuer's present entry in the trust store.
struct SignedBy<'a> {
    actor: Arc<SignedActor>,
    issuer: &'a Issuer,
}

impl<C: SignatureCache> Verifier<'_, C> {
    /// Runs every check on a bearer token.
    /// It fills `signed` once the signature holds, so that a later refusal can name a proven app.
    pub(crate) fn verify(
        &self,
        text: &str,
        signed: &mut Option<Arc<SignedActor>>,
        log: &mut impl CheckLog,
    ) -> Result<VerifiedIdentity, TokenError> {
        // An outer token ends with its empty signature, and is never in the cache.
        if !text.ends_with('.')
            && let Some(SignedBy { actor, issuer }) = self.cached(text)
        {
            return self.check_claims(signed.insert(actor), issuer, None, log);
        }
        let parts = Compact::parse(text).map_err(Malformed::from);
        let (parts, token) = check_format(&parts, "format", log)?;
        let Some(actor_text) = &token.actor else {
            let SignedBy { actor, issuer } = self.check_signature(text, parts, &token, TokenPosition::Alone, log)?;
            return self.check_claims(signed.insert(actor), issuer, None, log);
        };
        let outer = OuterClaims::read(&token.claims);
        let position = TokenPosition::Wrapped { outer_error: outer.as_ref().err() };
        let SignedBy { actor, issuer } = self.check_wrapped_actor(actor_text, position, log)?;
        let outer = outer?;
        self.check_claims(signed.insert(actor), issuer, Some(outer), log)
    }

    /// Finds an earlier check of these bytes, if this site has the same issuer for them.
    fn cached(&self, text: &str) -> Option<SignedBy<'_>> {
        let actor = self.cache.get(text)?;
        let issuer = actor.issuer_at(self.trust, &self.site)?;
        Some(SignedBy { actor, issuer })
    }

    /// Checks the form and the signature of the token inside an outer one.
    fn check_wrapped_actor(
        &self,
        text: &str,
        position: TokenPosition<'_>,
        log: &mut impl CheckLog,
    ) -> Result<SignedBy<'_>, TokenError> {
        if let Some(cached) = self.cached(text) {
            position.check(cached.actor.claims())?;
            return Ok(cached);
        }
        let parts = Compact::parse(text).map_err(|error| Malformed::InActor(Box::new(error.into())));
        let (parts, token) = check_format(&parts, "actor format", log)?;
        let one_level = ensure(token.actor.is_none(), || Malformed::Nested);
        log.check("nesting", one_level, || detail("an actor inside an outer token", "one level only"))?;
        self.check_signature(text, parts, &token, position, log)
    }

    /// Checks a signature that is not in the cache, and adds it.
    fn check_signature(
        &self,
        text: &str,
        parts: &Compact<'_>,
        token: &UnverifiedToken<'_>,
        position: TokenPosition<'_>,
        log: &mut impl CheckLog,
    ) -> Result<SignedBy<'_>, TokenError> {
        let actor = Arc::new(SignedActor::verify(parts, token, position, self.trust, &self.site, log)?);
        self.cache.put(text, &actor);
        let unknown = || TokenError::UnknownIssuer { found: sanitize(&actor.claims().iss), mistake: None };
        let issuer = actor.issuer_at(self.trust, &self.site).ok_or_else(unknown)?;
        Ok(SignedBy { actor, issuer })
    }

    /// Runs the checks that follow the signature, in the order in which their errors are reported.
    fn check_claims(
        &self,
        actor: &Arc<SignedActor>,
        issuer: &Issuer,
        outer: Option<OuterClaims<'_>>,
        log: &mut impl CheckLog,
    ) -> Result<VerifiedIdentity, TokenError> {
        let claims = actor.claims();
        let rules = &*issuer.rules;
        checks::check_certificate(actor, issuer, self.now, log)?;
        let times = TokenTimes::read(claims, outer.as_ref(), log)?;
        times.check_expiry(self.now, self.clock_skew, log)?;
        times.check_start(self.now, self.clock_skew, log)?;
        if let Some(max) = rules.max_lifetime {
            times.check_lifetime(self.now, max, log)?;
        }
        checks::check_audience(claims, rules, &self.site, log)?;
        checks::check_app(claims, rules, self.site.realm, self.app_accepts, log)?;
        if let Some(outer) = &outer {
            checks::check_binding(claims, outer, log)?;
        }
        if claims.kind == TokenKind::SignedUser {
            checks::check_signs_users(rules, log)?;
        }
        let identity = VerifiedIdentity {
            actor: actor.clone(),
            outer_user: outer.map(|outer| outer.user),
            expires: times.expires(),
            account: None,
        };
        if let Some(user) = identity.user() {
            checks::check_user(user, claims, rules, log)?;
        }
        Ok(identity)
    }
}

/// Reads a token from its parts, and logs one check for both the splitting and the reading.
fn check_format<'a, 'b>(
    parts: &'a Result<Compact<'b>, Malformed>,
    check: &'static str,
    log: &mut impl CheckLog,
) -> Result<(&'a Compact<'b>, UnverifiedToken<'a>), Malformed> {
    let parts = parts.as_ref().map_err(Clone::clone);
    let token = parts.and_then(|parts| Ok((parts, UnverifiedToken::read(parts)?)));
    log.record(check, token.is_ok(), || {
        let found = match &token {
            Ok((_, token)) if token.actor.is_some() => "an outer token around an actor".into(),
            Ok(_) => "a single token".into(),
            Err(error) => error.to_string(),
        };
        detail(found, "three parts of unpadded base64url")
    });
    token
}

#[cfg(test)]
mod tests;
#[cfg(test)]
mod trust_tests;
