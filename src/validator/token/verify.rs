//! From a bearer token to an identity: the only place that makes a `VerifiedIdentity`.
//! Everything after the signature runs on a cache hit and on a miss alike.

use std::sync::Arc;

use super::actor::{SignatureCache, SignedActor, check_is_actor};
use super::claims::{OuterClaims, SignedClaims, TokenKind};
use super::error::{Malformed, MissingUser, Part, TokenError};
use super::likely_mistake;
use super::time::{Time, ValidityWindow, format_duration, rfc3339};
use super::trust::{ExpectedAudience, Issuer, IssuerRules, TrustStore};
use super::unverified::UnverifiedToken;
use crate::validator::check_log::{CheckLog, detail, ensure};
use crate::validator::host::Host;
use crate::validator::identity::forwarded_claims::ForwardedClaim;
use crate::validator::identity::groups::Groups;
use crate::validator::identity::name::Audience;
use crate::validator::identity::user::User;
use crate::validator::jose::compact::Compact;
use crate::validator::text::sanitize;

/// An app, and perhaps the user whom it vouches for, valid now for this site.
pub(crate) struct VerifiedIdentity {
    actor: Arc<SignedActor>,
    outer_user: Option<User>,
}

impl VerifiedIdentity {
    pub(crate) fn actor(&self) -> &Arc<SignedActor> {
        &self.actor
    }

    pub(crate) fn user(&self) -> Option<&User> {
        self.outer_user.as_ref().or(self.actor.claims().user.as_ref())
    }

    pub(crate) fn appctx(&self) -> Option<&str> {
        self.actor.claims().appctx.as_deref()
    }

    pub(crate) fn scopes(&self) -> Option<&str> {
        self.actor.claims().scopes.as_deref()
    }

    /// The user's groups, from the signed token alone.
    pub(crate) fn groups(&self) -> &Groups {
        &self.actor.claims().groups
    }

    /// Those of the issuer's `claims` that the signed token has.
    pub(crate) fn claims(&self) -> &[ForwardedClaim] {
        &self.actor.claims().forwarded
    }
}

pub(crate) struct Verifier<'a, C> {
    pub(crate) trust: &'a TrustStore,
    pub(crate) site: ExpectedAudience<'a>,
    pub(crate) cache: &'a C,
    pub(crate) now: i64,
    pub(crate) clock_skew: i64,
    /// An app's own say on who may vouch for it.
    pub(crate) app_accepts: &'a dyn Fn(&str, &IssuerRules) -> bool,
}

impl<C: SignatureCache> Verifier<'_, C> {
    /// Fills `signed` once the signature holds, so that a later refusal can name a proven app.
    pub(crate) fn verify(
        &self,
        text: &str,
        signed: &mut Option<Arc<SignedActor>>,
        trace: &mut impl CheckLog,
    ) -> Result<VerifiedIdentity, TokenError> {
        // A wrapper ends with its empty signature, and is never in the cache.
        if !text.ends_with('.')
            && let Some((actor, issuer)) = self.cached(text)
        {
            return self.judge(signed.insert(actor), issuer, None, trace);
        }
        let parts = Compact::parse(text).map_err(Malformed::from);
        let token = read(&parts, "format", trace)?;
        let (actor, issuer, outer) = match &token.1.actor {
            None => {
                let (actor, issuer) = self.first_seen(text, token, None, trace)?;
                (actor, issuer, None)
            }
            Some(inner) => {
                let outer = OuterClaims::read(&token.1.claims);
                let (actor, issuer) = self.actor_inside(inner, &outer, trace)?;
                (actor, issuer, Some(outer?))
            }
        };
        self.judge(signed.insert(actor), issuer, outer, trace)
    }

    fn cached(&self, text: &str) -> Option<(Arc<SignedActor>, &Issuer)> {
        let actor = self.cache.get(text)?;
        let issuer = actor.issuer_at(self.trust, &self.site)?;
        Some((actor, issuer))
    }

    fn actor_inside(
        &self,
        text: &str,
        outer: &Result<OuterClaims<'_>, Malformed>,
        trace: &mut impl CheckLog,
    ) -> Result<(Arc<SignedActor>, &Issuer), TokenError> {
        let outer = outer.as_ref().map(|_| ()).map_err(|fault| Malformed::InOuter(Box::new(fault.clone())));
        if let Some((actor, issuer)) = self.cached(text) {
            outer.and(check_is_actor(actor.claims()))?;
            return Ok((actor, issuer));
        }
        let parts = Compact::parse(text).map_err(|error| Malformed::InActor(Box::new(error.into())));
        let token = read(&parts, "actor format", trace)?;
        let one_level = ensure(token.1.actor.is_none(), || Malformed::Nested);
        trace.check("nesting", one_level, || detail("an actor inside an outer token", "one level only"))?;
        self.first_seen(text, token, Some(outer), trace)
    }

    fn first_seen(
        &self,
        text: &str,
        (parts, token): (&Compact<'_>, UnverifiedToken<'_>),
        wrapper: Option<Result<(), Malformed>>,
        trace: &mut impl CheckLog,
    ) -> Result<(Arc<SignedActor>, &Issuer), TokenError> {
        let actor = Arc::new(SignedActor::verify(parts, &token, wrapper, self.trust, &self.site, trace)?);
        self.cache.put(text, &actor);
        let issuer = actor.issuer_at(self.trust, &self.site);
        let unknown = || TokenError::UnknownIssuer { found: sanitize(&actor.claims().iss), near: None };
        let issuer = issuer.ok_or_else(unknown)?;
        Ok((actor, issuer))
    }

    fn judge(
        &self,
        actor: &Arc<SignedActor>,
        issuer: &Issuer,
        outer: Option<OuterClaims<'_>>,
        trace: &mut impl CheckLog,
    ) -> Result<VerifiedIdentity, TokenError> {
        let (claims, rules) = (actor.claims(), &*issuer.rules);
        self.check_certificate(actor, issuer, trace)?;
        self.check_times(claims, outer.as_ref(), rules, trace)?;
        self.check_audience(claims, rules, trace)?;
        self.check_app(claims, rules, trace)?;
        if let Some(outer) = &outer {
            check_binding(claims, outer, trace)?;
        }
        if claims.shape == TokenKind::SignedUser {
            let allowed = ensure(rules.signs_users, || TokenError::SignsNoUsers(rules.id.clone()));
            trace.check("delegation", allowed, || {
                detail("a user signed by the issuer itself", "an issuer with signs_users = true")
            })?;
        }
        let identity = VerifiedIdentity { actor: actor.clone(), outer_user: outer.map(|outer| outer.user) };
        if let Some(user) = identity.user() {
            let expected = || match &rules.open_id {
                Some(open_id) => open_id.user_claim.clone(),
                None => "nameid, nid, upn, smtp or sip".into(),
            };
            let named = ensure(user.name().is_some(), || {
                TokenError::NoUser(MissingUser { expected: expected(), doubt: claims.doubt })
            });
            trace.check("user", named, || detail(sanitize(user.name().unwrap_or("none")), expected()))?;
        }
        Ok(identity)
    }

    fn check_certificate(
        &self,
        actor: &SignedActor,
        issuer: &Issuer,
        trace: &mut impl CheckLog,
    ) -> Result<(), TokenError> {
        let Some((first, last)) = actor.key().dates else {
            return Ok(());
        };
        let valid = ensure(actor.has_valid_certificate(issuer, self.now), || TokenError::Certificate {
            key: actor.key().label.clone(),
            first,
            last,
            now: self.now,
        });
        trace.check("certificate dates", valid, || {
            detail(format!("{} to {}", rfc3339(first), rfc3339(last)), format!("to include {}", rfc3339(self.now)))
        })
    }

    fn check_times(
        &self,
        claims: &SignedClaims,
        outer: Option<&OuterClaims<'_>>,
        rules: &IssuerRules,
        trace: &mut impl CheckLog,
    ) -> Result<(), TokenError> {
        let (now, skew) = (self.now, self.clock_skew);
        let windows = || {
            let signed = Window::read(Part::Signed, claims.nbf.as_ref(), &claims.exp)?;
            let outer = outer.map(|outer| Window::read(Part::Outer, Some(&outer.nbf), &outer.exp));
            Ok::<_, TokenError>((signed, outer.transpose()?))
        };
        let windows = windows();
        trace.record("time format", windows.is_ok(), || {
            let found = match &windows {
                Err(TokenError::BadTime { claim, found, .. }) => format!("{claim} {found}"),
                _ => "readable".into(),
            };
            detail(found, "Unix seconds, or a FILETIME")
        });
        let (signed, outer) = windows?;
        let both = || std::iter::once(signed).chain(outer);

        let ends = both().min_by_key(|window| window.exp).unwrap_or(signed);
        let live = ensure(!ends.validity().has_expired(now, skew), || TokenError::Expired {
            part: ends.part,
            exp: ends.exp,
            now,
            near: likely_mistake::clock(ends.nbf, ends.exp, now),
        });
        trace.check("expiry", live, || {
            detail(rfc3339(ends.exp), format!("after {}, less {} of skew", rfc3339(now), format_duration(skew)))
        })?;

        let starts = both().max_by_key(|window| window.nbf).unwrap_or(signed);
        if let Some(nbf) = starts.nbf {
            let started = ensure(starts.validity().has_started(now, skew), || TokenError::Early {
                part: starts.part,
                nbf,
                now,
                near: likely_mistake::clock(starts.nbf, starts.exp, now),
            });
            trace.check("start", started, || {
                detail(rfc3339(nbf), format!("before {}, plus {} of skew", rfc3339(now), format_duration(skew)))
            })?;
        }

        // Whoever holds the actor can write a new outer token, so only the actor's life counts.
        let (Some(max), left) = (rules.max_lifetime, signed.exp.saturating_sub(now)) else {
            return Ok(());
        };
        let short = ensure(left <= max, || TokenError::Lifetime { left, max });
        trace.check("lifetime", short, || {
            detail(format!("{} left", format_duration(left)), format!("at most {}", format_duration(max)))
        })
    }

    fn check_audience(
        &self,
        claims: &SignedClaims,
        rules: &IssuerRules,
        trace: &mut impl CheckLog,
    ) -> Result<(), TokenError> {
        let ExpectedAudience { principal, realm, place } = self.site;
        let is_ours = |aud: &String| match &rules.open_id {
            Some(open_id) => open_id.audiences.contains(aud),
            None => Audience::parse(aud).is_some_and(|aud| {
                (aud.principal, aud.realm) == (principal, realm)
                    && Host::parse(aud.host).is_some_and(|host| place.is(&host))
            }),
        };
        let found = || sanitize(&claims.audiences.join(", "));
        let expected = || match &rules.open_id {
            Some(open_id) => open_id.audiences.join(" or "),
            None => Audience { principal, host: &place.host.to_string(), realm }.to_string(),
        };
        let ours = ensure(claims.audiences.iter().any(is_ours), || TokenError::Audience {
            found: found(),
            expected: expected(),
            near: match &rules.open_id {
                Some(_) => Some(likely_mistake::provider_audience(&claims.audiences)),
                None => (claims.audiences.first()).and_then(|aud| likely_mistake::audience(aud, &self.site)),
            },
        });
        trace.check("audience", ours, || detail(found(), expected()))
    }

    fn check_app(
        &self,
        claims: &SignedClaims,
        rules: &IssuerRules,
        trace: &mut impl CheckLog,
    ) -> Result<(), TokenError> {
        let realm = rules.realm_at(self.site.realm);
        let (app, issuer) = (|| sanitize(&claims.app_claim), || rules.id.clone());
        let vouched = if claims.shape != TokenKind::Oidc && claims.app_realm.as_deref() != Some(realm) {
            let near = likely_mistake::only_case(claims.app_realm.as_deref().unwrap_or_default(), realm);
            Err(TokenError::AppRealm { found: app(), realm: realm.into(), near })
        } else if !rules.vouches_for(&claims.app) {
            Err(TokenError::AppNotListed { app: app(), issuer: issuer() })
        } else {
            ensure((self.app_accepts)(&claims.app, rules), || TokenError::IssuerNotListed {
                app: app(),
                issuer: issuer(),
            })
        };
        trace.check("app", vouched, || detail(app(), format!("an app that issuer {} may vouch for", rules.id)))
    }
}

fn read<'a, 'b>(
    parts: &'a Result<Compact<'b>, Malformed>,
    check: &'static str,
    trace: &mut impl CheckLog,
) -> Result<(&'a Compact<'b>, UnverifiedToken<'a>), Malformed> {
    let parts = parts.as_ref().map_err(Clone::clone);
    let token = parts.and_then(|parts| Ok((parts, UnverifiedToken::read(parts)?)));
    trace.record(check, token.is_ok(), || {
        let found = match &token {
            Ok((_, token)) if token.actor.is_some() => "an outer token around an actor".into(),
            Ok(_) => "a single token".into(),
            Err(fault) => fault.to_string(),
        };
        detail(found, "three parts of unpadded base64url")
    });
    token
}

/// The outer token is unsigned. It must agree with the actor, and the actor must allow it.
fn check_binding(claims: &SignedClaims, outer: &OuterClaims<'_>, trace: &mut impl CheckLog) -> Result<(), TokenError> {
    let aud = claims.audiences.first().map_or("", String::as_str);
    let same = ensure(outer.aud == aud, || TokenError::AudienceMismatch {
        outer: sanitize(&outer.aud),
        actor: sanitize(aud),
        near: likely_mistake::only_case(&outer.aud, aud),
    });
    trace.check("outer audience", same, || detail(sanitize(&outer.aud), sanitize(aud)))?;

    let same = ensure(outer.iss == claims.app_claim, || TokenError::IssuerMismatch {
        outer: sanitize(&outer.iss),
        actor: sanitize(&claims.app_claim),
        near: likely_mistake::outer_issuer(&outer.iss, claims),
    });
    trace.check("outer issuer", same, || detail(sanitize(&outer.iss), sanitize(&claims.app_claim)))?;

    trace.check("delegation", ensure(claims.may_delegate, || TokenError::NoDelegation), || {
        detail(claims.may_delegate, "trustedfordelegation true in the actor")
    })
}

#[derive(Clone, Copy)]
struct Window {
    part: Part,
    nbf: Option<i64>,
    exp: i64,
}

impl Window {
    fn validity(self) -> ValidityWindow {
        ValidityWindow { not_before: self.nbf, expires: self.exp }
    }

    fn read(part: Part, nbf: Option<&Time>, exp: &Time) -> Result<Self, TokenError> {
        let seconds = |claim, time: &Time| time.0.clone().map_err(|found| TokenError::BadTime { part, claim, found });
        Ok(Self { part, nbf: nbf.map(|nbf| seconds("nbf", nbf)).transpose()?, exp: seconds("exp", exp)? })
    }
}
