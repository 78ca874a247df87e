//! The second stage of a decision: whether the routes need an identity, and whether the request proves one.

use super::authorize::authorize;
use super::batch::{BatchBody, BatchInput, check_batch};
use super::evaluation::Evaluation;
use super::lookup::look_up;
use super::verdict::{AnonymousAccess, DecisionContext, Permit, Verdict};
use crate::validator::check_log::{CheckLog, detail, ensure};
use crate::validator::identity::account::KnownAccounts;
use crate::validator::jose::compact::CompactError;
use crate::validator::policy::backend_authorization::BackendAuthorization;
use crate::validator::policy::caller::Caller;
use crate::validator::policy::matched_paths::MatchedPath;
use crate::validator::policy::route::Access;
use crate::validator::rejection::{Ambiguity, MissingToken, PolicyViolation, Rejection};
use crate::validator::request::credential::Credential;
use crate::validator::request::headers::HeaderSource;
use crate::validator::token::actor::SignatureCache;
use crate::validator::token::error::Malformed;
use crate::validator::token::trust::IssuerRules;
use crate::validator::token::verify::{VerifiedIdentity, Verifier};

/// What takes I/O to learn. A decision that lacks something of it refuses, and says what it needs.
#[derive(Clone, Copy)]
pub(crate) struct OutsideFacts<'a> {
    pub(crate) batch: BatchBody<'a>,
    pub(crate) accounts: &'a dyn KnownAccounts,
}

/// What a decision is given beside the request's head.
pub(super) struct Inputs<'a, C, H: HeaderSource> {
    /// The time in Unix seconds.
    pub(super) now: i64,
    pub(super) cache: &'a C,
    pub(super) batch: BatchInput<'a, H>,
    pub(super) accounts: &'a dyn KnownAccounts,
}

/// The verdict of a site that enforces its rules.
pub(super) fn enforce(
    evaluation: &Evaluation<'_>,
    inputs: &Inputs<'_, impl SignatureCache, impl HeaderSource>,
    context: &mut DecisionContext,
    log: &mut impl CheckLog,
) -> Result<Verdict, Rejection> {
    evaluation.check_paths_and_network(log)?;
    if let Some(kind) = anonymous_access(evaluation, &evaluation.paths.target) {
        check_anonymous(evaluation, log)?;
        return Ok(evaluation.pass(kind));
    }

    let token = require_token(evaluation, log)?;
    let mut identity = verify(evaluation, token, inputs, context, log)?;
    match check_caller(evaluation, &mut identity, inputs, context, log) {
        Ok(backend_authorization) => {
            Ok(Verdict::Permit(Permit { backend: evaluation.backend(), identity, backend_authorization }))
        }
        Err(rejection) => {
            context.identity = Some(identity);
            Err(rejection)
        }
    }
}

/// The checks of a caller whose token is valid.
fn check_caller(
    evaluation: &Evaluation<'_>,
    identity: &mut VerifiedIdentity,
    inputs: &Inputs<'_, impl SignatureCache, impl HeaderSource>,
    context: &mut DecisionContext,
    log: &mut impl CheckLog,
) -> Result<BackendAuthorization, Rejection> {
    look_up(evaluation, identity, inputs.accounts, context, log)?;
    let caller = Caller::from(&*identity);
    let backend_authorization = authorize(evaluation, &caller, &mut context.observed, log)?;
    check_batch(evaluation, &caller, &inputs.batch, context, log)?;
    Ok(backend_authorization)
}

/// How this path lets the request through with no identity, if it does.
pub(super) fn anonymous_access(evaluation: &Evaluation<'_>, matched: &MatchedPath<'_>) -> Option<AnonymousAccess> {
    match matched.rules.access {
        Access::Public => Some(AnonymousAccess::Public),
        Access::Unchecked => Some(AnonymousAccess::Unchecked),
        Access::Backend if evaluation.token().is_none() => Some(AnonymousAccess::Login),
        Access::Backend | Access::Endpoints | Access::Token | Access::Deny => None,
    }
}

/// The checks of a request whose target needs no identity.
pub(super) fn check_anonymous(evaluation: &Evaluation<'_>, log: &mut impl CheckLog) -> Result<(), Rejection> {
    let meets_login = evaluation.paths.iter().any(|matched| matched.rules.access == Access::Backend);
    let is_unknown = meets_login && matches!(evaluation.request.credential, Credential::Other(_));
    log.check("credential", ensure(!is_unknown, || Ambiguity::UnknownCredential), || {
        detail("not validated", "none needed here, or the backend's own login")
    })?;
    if let Some(destination) = &evaluation.paths.destination {
        let is_open = anonymous_access(evaluation, destination).is_some();
        let result = ensure(is_open, || destination.denied(PolicyViolation::NeedsIdentity));
        log.check("destination", result, || detail(destination.rules.access.name(), "as open as the target"))?;
    }
    evaluation.check_operation(None, log)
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

pub(super) fn verify(
    evaluation: &Evaluation<'_>,
    token: &[u8],
    inputs: &Inputs<'_, impl SignatureCache, impl HeaderSource>,
    context: &mut DecisionContext,
    log: &mut impl CheckLog,
) -> Result<VerifiedIdentity, Rejection> {
    let gate = evaluation.gate;
    let app_accepts = |app: &str, issuer: &IssuerRules| gate.rules.app_accepts(app, issuer, &evaluation.site.realm);
    let verifier = Verifier {
        trust: &gate.trust,
        site: evaluation.audience(),
        cache: inputs.cache,
        now: inputs.now,
        clock_skew: gate.rules.clock_skew,
        app_accepts: &app_accepts,
    };
    let text = str::from_utf8(token).map_err(|_| Malformed::Compact(CompactError::Base64).into());
    text.and_then(|text| verifier.verify(text, &mut context.signed, log)).map_err(Rejection::Token)
}
