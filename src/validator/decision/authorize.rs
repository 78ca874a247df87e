//! The last stage of a decision: whether a verified caller may make this request.

use super::evaluation::Evaluation;
use crate::validator::check_log::{CheckLog, detail, ensure};
use crate::validator::identity::name::canonical_app_id;
use crate::validator::policy::allow::AppCall;
use crate::validator::policy::app::AppRules;
use crate::validator::policy::backend_authorization::{BackendAuthorization, check_no_echo};
use crate::validator::policy::caller::{Caller, describe_groups};
use crate::validator::rejection::{Ambiguity, Rejection};
use crate::validator::text::sanitize;
use crate::validator::token::error::TokenError;

/// Holds a caller against the blocks and every allow-list. If it passes, tells which token the backend gets.
/// What only the rules of an app with `enforce = false` refuse goes to `observed`.
pub(super) fn authorize(
    evaluation: &Evaluation<'_>,
    caller: &Caller<'_>,
    observed: &mut Option<Box<Rejection>>,
    log: &mut impl CheckLog,
) -> Result<BackendAuthorization, Rejection> {
    let Evaluation { gate, site, paths, .. } = evaluation;
    let app_id = caller.app;
    let app = gate.rules.apps.get(app_id);
    let user = caller.user;
    let user_names = || user.map_or("no user".into(), |user| sanitize(&user.names().collect::<Vec<_>>().join(", ")));
    let mut apply_apps_rule = |result: Result<(), Rejection>| match result {
        Err(rejection) if app.is_some_and(|app| !app.enforce) => {
            observed.get_or_insert(Box::new(rejection));
            Ok(())
        }
        result => result,
    };

    if let Some((minting_key, signer)) = site.identity.mint.as_ref().and_then(|mint| mint.key.as_ref()).zip(caller.key)
    {
        // `realmgate check` sees only key files. A published key could be our own too.
        let result = ensure(signer.key != *minting_key, || Rejection::OwnKey(signer.label.clone()));
        log.check("not our own key", result, || detail(&signer.label, "not the key that this site mints with"))?;
    }
    log.check("blocks", gate.blocks.check(&gate.blocked_keys, caller), || {
        detail(format!("token {}", caller.fingerprint), "no blocked app, user, group, key or token")
    })?;
    if app.is_none()
        && let Some(canonical) = canonical_app_id(app_id)
    {
        // It would have the other app's rights at the backend, and none of its limits here.
        let alias = || Rejection::Token(TokenError::AppIdAlias { app: sanitize(app_id), known: sanitize(&canonical) });
        let result = ensure(!gate.rules.apps.contains_key(canonical.as_str()), alias);
        log.check("app's spelling", result, || detail(sanitize(app_id), "no second spelling of an [[app]]"))?;
    }
    if let Some(host) = &evaluation.destination_host() {
        let result = ensure(caller.issuer.serves(host), || Ambiguity::ForeignDestination);
        log.check("destination's host", result, || detail(&host.host, "in the issuer's `sites`, if it has them"))?;
    }
    log.check("path", paths.check_access(site), || {
        let route = &paths.target.rules;
        let found = if route.is_endpoint { "one of the four endpoints" } else { "not one of the four endpoints" };
        detail(found, format!("open under access {}", route.access.name()))
    })?;
    evaluation.check_operation(Some(caller), log)?;
    log.check("route's apps", paths.check_app(app_id), || {
        detail(sanitize(app_id), "in the route's `apps`, if it has them")
    })?;
    let backend_authorization =
        log.check("identity for the backend", BackendAuthorization::choose(site, caller), || {
            detail(sanitize(app_id), "in `mint_apps` or `kerberos_apps`, if the site has them")
        })?;
    if backend_authorization.is_our_credential() || site.identity.has_fixed_headers {
        log.check("echo", check_no_echo(site, evaluation.request), || {
            detail("a request that gets our credential or `request_headers`", "neither TRACE nor TRACK")
        })?;
    }
    let by_issuer = caller.check_issuers_users();
    let by_app = caller.check_apps_users(app);
    log.record("impersonation", by_issuer.is_ok() && by_app.is_ok(), || {
        detail(user_names(), "within the issuer's and the app's limits")
    });
    by_issuer?;
    apply_apps_rule(by_app)?;
    log.check("route's users", paths.check_user(caller), || {
        detail(user_names(), "in the route's `users`, if it has them")
    })?;
    log.check("scopes", paths.check_scopes(caller.scopes), || {
        detail(sanitize(caller.scopes.unwrap_or("none")), "one of the route's `scopes`, if it has them")
    })?;
    log.check("groups", paths.check_groups(caller), || {
        detail(describe_groups(caller.groups), "one of the route's `groups`, if it has them")
    })?;
    apply_apps_rule(check_allow(evaluation, app_id, app, log))?;
    Ok(backend_authorization)
}

/// Holds a request against its app's `[[app.allow]]`, if it has any.
pub(super) fn check_allow(
    evaluation: &Evaluation<'_>,
    app_id: &str,
    app: Option<&AppRules>,
    log: &mut impl CheckLog,
) -> Result<(), Rejection> {
    let Some(entries) = app.and_then(|app| app.allow.as_ref()) else { return Ok(()) };
    let destination_host = evaluation.destination_host();
    let call = AppCall {
        request: evaluation.request,
        host: evaluation.host,
        destination_host: destination_host.as_ref().unwrap_or(evaluation.host),
        opens_websocket: evaluation.opens_websocket(),
    };
    let result = call.check(app_id, entries);
    let kind = if result.is_ok() { "the entry" } else { "the nearest is" };
    log.check("app's allow", result, || {
        let found = call.best_entry(entries).map_or("no entry".into(), |entry| format!("{kind} {entry}"));
        detail(found, "an [[app.allow]] with this host, path and method")
    })
}
