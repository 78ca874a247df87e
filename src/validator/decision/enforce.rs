//! The second stage of a decision: whether the routes need an identity, and whether the request proves one.

use super::authorize::authorize;
use super::evaluation::Evaluation;
use super::verdict::{AnonymousAccess, DecisionContext, Permit, Verdict};
use crate::validator::check_log::{CheckLog, detail, ensure};
use crate::validator::jose::compact::CompactError;
use crate::validator::policy::matched_paths::MatchedPath;
use crate::validator::policy::route::Access;
use crate::validator::rejection::{Ambiguity, MissingToken, PolicyViolation, Rejection};
use crate::validator::request::credential::Credential;
use crate::validator::request::path::PathError;
use crate::validator::token::actor::SignatureCache;
use crate::validator::token::error::Malformed;
use crate::validator::token::trust::IssuerRules;
use crate::validator::token::verify::{VerifiedIdentity, Verifier};

/// The verdict of a site that enforces its rules.
pub(super) fn enforce(
    evaluation: &Evaluation<'_>,
    cache: &impl SignatureCache,
    context: &mut DecisionContext,
    log: &mut impl CheckLog,
) -> Result<Verdict, Rejection> {
    let paths = &evaluation.paths;
    for matched in paths.iter().filter(|matched| matched.path.has_reserved_chars) {
        let takes_files = matches!(matched.rules.access, Access::Token | Access::Backend | Access::Unchecked);
        let result = ensure(takes_files, || Ambiguity::Path(matched.source, PathError::Punctuation));
        log.check("punctuation", result, || detail(matched.rules.access.name(), "access token, backend or unchecked"))?;
    }
    let client = context.client_info.client;
    log.check("network", paths.check_network(client), || {
        detail(client.map_or("unknown".into(), |client| client.to_string()), "in the route's `from`, if it has one")
    })?;

    if let Some(kind) = anonymous_access(evaluation, &paths.target) {
        check_anonymous(evaluation, log)?;
        return Ok(evaluation.pass(kind));
    }

    let token = require_token(evaluation, log)?;
    let identity = verify(evaluation, token, cache, context, log)?;
    match authorize(evaluation, &identity, log) {
        Ok(backend_authorization) => {
            Ok(Verdict::Permit(Permit { backend: evaluation.backend(), identity, backend_authorization }))
        }
        Err(rejection) => {
            context.identity = Some(identity);
            Err(rejection)
        }
    }
}

/// How this path lets the request through with no identity, if it does.
fn anonymous_access(evaluation: &Evaluation<'_>, matched: &MatchedPath<'_>) -> Option<AnonymousAccess> {
    match matched.rules.access {
        Access::Public => Some(AnonymousAccess::Public),
        Access::Unchecked => Some(AnonymousAccess::Unchecked),
        Access::Backend if evaluation.token().is_none() => Some(AnonymousAccess::Login),
        Access::Backend | Access::Endpoints | Access::Token | Access::Deny => None,
    }
}

/// The checks of a request whose target needs no identity.
fn check_anonymous(evaluation: &Evaluation<'_>, log: &mut impl CheckLog) -> Result<(), Rejection> {
    let meets_login = evaluation.paths.iter().any(|matched| matched.rules.access == Access::Backend);
    let is_unknown = meets_login && matches!(evaluation.request.credential, Credential::Other(_));
    log.check("credential", ensure(!is_unknown, || Ambiguity::UnknownCredential), || {
        detail("not judged", "none needed here, or the backend's own login")
    })?;
    if let Some(destination) = &evaluation.paths.destination {
        let is_open = anonymous_access(evaluation, destination).is_some();
        let result = ensure(is_open, || destination.denied(PolicyViolation::NeedsIdentity));
        log.check("destination", result, || detail(destination.rules.access.name(), "as open as the target"))?;
    }
    evaluation.check_operation(log)
}

fn require_token<'a>(evaluation: &'a Evaluation<'_>, log: &mut impl CheckLog) -> Result<&'a [u8], Rejection> {
    let result = match evaluation.request.credential {
        Credential::Token(token) => Ok(token),
        Credential::None => Err(Rejection::NoToken(MissingToken::NoCredential)),
        _ => Err(Rejection::NoToken(MissingToken::OtherScheme)),
    };
    log.check("credential", result, || {
        let found = evaluation.token().map_or("no token".into(), |token| format!("{} bytes", token.len()));
        detail(found, "a bearer token")
    })
}

fn verify(
    evaluation: &Evaluation<'_>,
    token: &[u8],
    cache: &impl SignatureCache,
    context: &mut DecisionContext,
    log: &mut impl CheckLog,
) -> Result<VerifiedIdentity, Rejection> {
    let gate = evaluation.gate;
    let app_accepts = |app: &str, issuer: &IssuerRules| {
        let listed = gate.rules.apps.get(app).and_then(|app| app.issuers.as_ref());
        listed.is_none_or(|issuers| issuer.is_named_in(issuers, &evaluation.site.realm))
    };
    let verifier = Verifier {
        trust: &gate.trust,
        site: evaluation.audience(),
        cache,
        now: evaluation.now,
        clock_skew: gate.rules.clock_skew,
        app_accepts: &app_accepts,
    };
    let text = str::from_utf8(token).map_err(|_| Malformed::Compact(CompactError::Base64).into());
    text.and_then(|text| verifier.verify(text, &mut context.signed, log)).map_err(Rejection::Token)
}
