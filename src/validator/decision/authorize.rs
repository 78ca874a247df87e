//! The last stage of a decision: whether a verified caller may make this request.

use super::evaluation::Evaluation;
use crate::validator::check_log::{CheckLog, detail, ensure};
use crate::validator::identity::name::canonical_app_id;
use crate::validator::policy::backend_authorization::{BackendAuthorization, check_no_echo};
use crate::validator::policy::caller::{check_impersonation, describe_groups};
use crate::validator::rejection::Rejection;
use crate::validator::text::sanitize;
use crate::validator::token::error::TokenError;
use crate::validator::token::verify::VerifiedIdentity;

/// Holds an identity against the blocks and every allow-list. If it passes, tells which token the backend gets.
pub(super) fn authorize(
    evaluation: &Evaluation<'_>,
    identity: &VerifiedIdentity,
    log: &mut impl CheckLog,
) -> Result<BackendAuthorization, Rejection> {
    let Evaluation { gate, site, paths, .. } = evaluation;
    let app_id = identity.actor().app();
    let app = gate.rules.apps.get(app_id);
    let user = identity.user();
    let user_names = || user.map_or("no user".into(), |user| sanitize(&user.names().collect::<Vec<_>>().join(", ")));

    if let Some(minting_key) = site.identity.mint.as_ref().and_then(|mint| mint.key.as_ref()) {
        // `realmgate check` sees only key files. A published key could be our own too.
        let signer = identity.actor().key();
        let result = ensure(signer.key != *minting_key, || Rejection::OwnKey(signer.label.clone()));
        log.check("not our own key", result, || detail(&signer.label, "not the key that this site mints with"))?;
    }
    log.check("blocks", gate.rules.blocks.check(&gate.blocked_keys, identity), || {
        detail(format!("token {}", identity.actor().fingerprint()), "no app, user, key or token in [block]")
    })?;
    if app.is_none()
        && let Some(canonical) = canonical_app_id(app_id)
    {
        // It would have the other app's rights at the backend, and none of its limits here.
        let alias = || Rejection::Token(TokenError::AppIdAlias { app: sanitize(app_id), known: sanitize(&canonical) });
        let result = ensure(!gate.rules.apps.contains_key(canonical.as_str()), alias);
        log.check("app's spelling", result, || detail(sanitize(app_id), "no second spelling of an [[app]]"))?;
    }
    log.check("path", paths.check_access(site), || {
        let route = &paths.target.rules;
        let found = if route.is_endpoint { "one of the four endpoints" } else { "not one of the four endpoints" };
        detail(found, format!("open under access {}", route.access.name()))
    })?;
    evaluation.check_operation(log)?;
    log.check("route's apps", paths.check_app(app_id), || {
        detail(sanitize(app_id), "in the route's `apps`, if it has them")
    })?;
    let backend_authorization =
        log.check("identity for the backend", BackendAuthorization::choose(site, identity), || {
            detail(sanitize(app_id), "in `mint_apps`, if the site mints")
        })?;
    if backend_authorization == BackendAuthorization::MintedToken || site.identity.has_fixed_headers {
        log.check("echo", check_no_echo(site, evaluation.request), || {
            detail("a request that gets a minted token or `request_headers`", "neither TRACE nor TRACK")
        })?;
    }
    log.check("impersonation", check_impersonation(identity, app), || {
        detail(user_names(), "within the issuer's and the app's limits")
    })?;
    log.check("route's users", paths.check_user(user), || {
        detail(user_names(), "in the route's `users`, if it has them")
    })?;
    log.check("scopes", paths.check_scopes(identity.scopes()), || {
        detail(sanitize(identity.scopes().unwrap_or("none")), "one of the route's `scopes`, if it has them")
    })?;
    log.check("groups", paths.check_groups(identity), || {
        detail(describe_groups(identity.groups()), "one of the route's `groups`, if it has them")
    })?;
    Ok(backend_authorization)
}
