//! The checks of a signed token's certificate, audience, app and user. They run on every request, cached or not.

use super::actor::SignedActor;
use super::claims::{OuterClaims, SignedClaims, TokenKind};
use super::diagnosis;
use super::error::{MissingUser, TokenError};
use super::time::rfc3339;
use super::trust::{ExpectedAudience, Issuer, IssuerRules};
use crate::validator::check_log::{CheckLog, detail, ensure};
use crate::validator::host::Host;
use crate::validator::identity::name::Audience;
use crate::validator::identity::user::User;
use crate::validator::text::sanitize;

/// Checks that the certificate of the signing key is valid now.
pub(super) fn check_certificate(
    actor: &SignedActor,
    issuer: &Issuer,
    now: i64,
    log: &mut impl CheckLog,
) -> Result<(), TokenError> {
    let Some((not_before, not_after)) = actor.key().dates else {
        return Ok(());
    };
    let valid = ensure(actor.has_valid_certificate(issuer, now), || TokenError::Certificate {
        key: actor.key().label.clone(),
        not_before,
        not_after,
        now,
    });
    log.check("certificate dates", valid, || {
        detail(format!("{} to {}", rfc3339(not_before), rfc3339(not_after)), format!("to include {}", rfc3339(now)))
    })
}

/// Checks that the token is meant for this site.
pub(super) fn check_audience(
    claims: &SignedClaims,
    rules: &IssuerRules,
    site: &ExpectedAudience<'_>,
    log: &mut impl CheckLog,
) -> Result<(), TokenError> {
    let ExpectedAudience { principal, realm, matched_host } = *site;
    let is_ours = |aud: &String| match &rules.open_id {
        Some(open_id) => open_id.audiences.contains(aud),
        None => Audience::parse(aud).is_some_and(|aud| {
            aud.principal == principal
                && aud.realm == realm
                && Host::parse(aud.host).is_some_and(|host| matched_host.is(&host))
        }),
    };
    // A client that takes its whole URL for the audience has put its query there.
    let without_query = |aud: &String| aud.split_once('?').map_or(aud.clone(), |(start, _)| format!("{start}?…"));
    let found = || sanitize(&claims.audiences.iter().map(without_query).collect::<Vec<_>>().join(", "));
    let expected = || match &rules.open_id {
        Some(open_id) => open_id.audiences.join(" or "),
        None => Audience { principal, host: &matched_host.host.to_string(), realm }.to_string(),
    };
    let ours = ensure(claims.audiences.iter().any(is_ours), || TokenError::Audience {
        found: found(),
        expected: expected(),
        mistake: match &rules.open_id {
            Some(_) => Some(diagnosis::provider_audience(&claims.audiences)),
            None => (claims.audiences.first()).and_then(|aud| diagnosis::audience(aud, site)),
        },
    });
    log.check("audience", ours, || detail(found(), expected()))
}

/// Checks that the issuer may vouch for the app, and that the app accepts the issuer.
pub(super) fn check_app(
    claims: &SignedClaims,
    rules: &IssuerRules,
    site_realm: &str,
    app_accepts: &dyn Fn(&str, &IssuerRules) -> bool,
    log: &mut impl CheckLog,
) -> Result<(), TokenError> {
    let realm = rules.realm_at(site_realm);
    let app = || sanitize(&claims.app_claim);
    let vouched = if claims.kind != TokenKind::Oidc && claims.app_realm.as_deref() != Some(realm) {
        let mistake = diagnosis::only_case(claims.app_realm.as_deref().unwrap_or_default(), realm);
        Err(TokenError::AppRealm { found: app(), realm: realm.into(), mistake })
    } else {
        check_vouching(&claims.app, &claims.app_claim, rules, app_accepts)
    };
    log.check("app", vouched, || detail(app(), format!("an app that issuer {} may vouch for", rules.id)))
}

/// The part of `check_app` that needs no token, and so holds in a replay too. An error names the app as `shown`.
pub(crate) fn check_vouching(
    app: &str,
    shown: &str,
    rules: &IssuerRules,
    app_accepts: &dyn Fn(&str, &IssuerRules) -> bool,
) -> Result<(), TokenError> {
    ensure(rules.vouches_for(app), || TokenError::AppNotListed { app: sanitize(shown), issuer: rules.id.clone() })?;
    ensure(app_accepts(app, rules), || TokenError::IssuerNotListed { app: sanitize(shown), issuer: rules.id.clone() })
}

/// Checks that the unsigned outer token agrees with the actor, and that the actor may name a user.
pub(super) fn check_binding(
    claims: &SignedClaims,
    outer: &OuterClaims<'_>,
    log: &mut impl CheckLog,
) -> Result<(), TokenError> {
    let aud = claims.audiences.first().map_or("", String::as_str);
    let same = ensure(outer.aud == aud, || TokenError::AudienceMismatch {
        outer: sanitize(&outer.aud),
        actor: sanitize(aud),
        mistake: diagnosis::only_case(&outer.aud, aud),
    });
    log.check("outer audience", same, || detail(sanitize(&outer.aud), sanitize(aud)))?;

    let same = ensure(outer.iss == claims.app_claim, || TokenError::IssuerMismatch {
        outer: sanitize(&outer.iss),
        actor: sanitize(&claims.app_claim),
        mistake: diagnosis::outer_issuer(&outer.iss, claims),
    });
    log.check("outer issuer", same, || detail(sanitize(&outer.iss), sanitize(&claims.app_claim)))?;

    log.check("delegation", ensure(claims.may_delegate, || TokenError::NoDelegation), || {
        detail(claims.may_delegate, "trustedfordelegation true in the actor")
    })
}

/// Checks that an issuer which signed a user's token itself is allowed to.
pub(super) fn check_signs_users(rules: &IssuerRules, log: &mut impl CheckLog) -> Result<(), TokenError> {
    let allowed = ensure(rules.signs_users, || TokenError::SignsNoUsers(rules.id.clone()));
    log.check("delegation", allowed, || {
        detail("a user signed by the issuer itself", "an issuer with signs_users = true")
    })
}

/// Checks that a token which is not app-only gives its user a name.
pub(super) fn check_user(
    user: &User,
    claims: &SignedClaims,
    rules: &IssuerRules,
    log: &mut impl CheckLog,
) -> Result<(), TokenError> {
    let expected = || match &rules.open_id {
        Some(open_id) => open_id.user_claim.clone(),
        None => "nameid, nid, upn, smtp or sip".into(),
    };
    let named =
        ensure(user.name().is_some(), || TokenError::NoUser(MissingUser { expected: expected(), doubt: claims.doubt }));
    log.check("user", named, || detail(sanitize(user.name().unwrap_or("none")), expected()))
}
