//! A trial (report-only mode) forwards what enforcing would refuse, except for blocks and unreadable heads.

use super::enforce::{Inputs, verify};
use super::evaluation::Evaluation;
use super::gate::Gate;
use super::lookup::look_up;
use super::verdict::{AnonymousAccess, DecisionContext, Verdict};
use crate::validator::check_log::{CheckLog, NoCheckLog, detail, ensure};
use crate::validator::policy::backend_authorization::check_no_echo;
use crate::validator::policy::caller::Caller;
use crate::validator::rejection::{Ambiguity, Rejection};
use crate::validator::request::credential::Credential;
use crate::validator::request::headers::HeaderSource;
use crate::validator::request::path::PathError;
use crate::validator::token::actor::SignatureCache;
use crate::validator::token::unverified_claims::UnverifiedClaims;

/// One credential has one signature, which `UnverifiedClaims` may offer in a few spellings.
const MAX_SIGNATURES: usize = 8;

/// Turns the verdict that enforcing gave into that of a trial.
pub(super) fn observe(
    evaluation: &Evaluation<'_>,
    enforced: Result<Verdict, Rejection>,
    inputs: &Inputs<'_, impl SignatureCache, impl HeaderSource>,
    context: &mut DecisionContext,
    log: &mut impl CheckLog,
) -> Result<Verdict, Rejection> {
    let gate = evaluation.gate;
    let observed = match enforced {
        Ok(Verdict::Permit(permit)) => {
            context.identity = Some(permit.identity);
            None
        }
        Ok(_) => None,
        // Browsers use such file names, and a trial must not break them.
        Err(rejection @ Rejection::Ambiguous(Ambiguity::Path(_, PathError::Punctuation)))
            if !evaluation.paths.target.rules.is_endpoint =>
        {
            Some(rejection)
        }
        Err(rejection @ Rejection::Ambiguous(Ambiguity::Batch(_))) => Some(rejection),
        Err(rejection @ (Rejection::Ambiguous(_) | Rejection::Blocked { .. })) => return Err(rejection),
        Err(rejection) => Some(rejection),
    };
    // A verified identity has been checked against the blocks already.
    if context.identity.is_none()
        && let Credential::Token(text) | Credential::Other(text) = evaluation.request.credential
    {
        let claimed = UnverifiedClaims::read_header(&String::from_utf8_lossy(text), &gate.claim_names);
        log.check("blocks", gate.blocks.check_claims(&gate.blocked_keys, &claimed), || {
            detail("unverified claims", "no blocked app, user, key or token")
        })?;
        log.check("blocked signer", check_signers(gate, &claimed), || {
            detail("an unverified signature", "not made by a blocked key")
        })?;
        if !matches!(observed, Some(Rejection::Token(_))) && (evaluation.site.lookup || gate.blocks.has_groups()) {
            let result = check_person(evaluation, inputs, context);
            log.check("blocked person", result, || detail("a valid token's user", "no blocked group or account"))?;
        }
    }
    context.is_echoed = check_no_echo(evaluation.site, evaluation.request).is_err();
    log.record("trial", true, || detail("enforce = false", "forwarded as it came"));
    Ok(evaluation.pass(AnonymousAccess::Trial(observed)))
}

/// Checks the blocks on groups and accounts for a token that enforcing did not verify, as on a public route.
/// No unverified claim shows those. Unless it is refused or waits for the directory, the request stays anonymous.
fn check_person(
    evaluation: &Evaluation<'_>,
    inputs: &Inputs<'_, impl SignatureCache, impl HeaderSource>,
    context: &mut DecisionContext,
) -> Result<(), Rejection> {
    let gate = evaluation.gate;
    let log = &mut NoCheckLog;
    let mut learned = DecisionContext::from(context.client_info);
    let verified = evaluation.token().and_then(|token| verify(evaluation, token, inputs, &mut learned, log).ok());
    let Some(mut identity) = verified else { return Ok(()) };
    let result = look_up(evaluation, &mut identity, inputs.accounts, &mut learned, log)
        .and_then(|()| gate.blocks.check(&gate.blocked_keys, &Caller::from(&identity)));
    if !learned.needs_lookup && !matches!(result, Err(Rejection::Blocked { .. })) {
        return Ok(());
    }
    context.needs_lookup = learned.needs_lookup;
    context.signed = learned.signed;
    context.identity = Some(identity);
    result
}

/// Refuses a token that a blocked key signed. Whoever holds a leaked key can name no key, or another one,
/// so only the signature tells.
fn check_signers(gate: &Gate, claimed: &UnverifiedClaims) -> Result<(), Rejection> {
    let keys = gate.trust.issuers().iter().flat_map(|issuer| &issuer.keys);
    for blocked in keys.filter(|key| gate.blocked_keys.contains(&key.thumbprint)) {
        ensure(claimed.signatures.len() <= MAX_SIGNATURES, || Ambiguity::ManyTokens)?;
        let mut signatures = claimed.signatures.iter();
        let has_signed = signatures.any(|(message, signature)| blocked.key.verifies(message.as_bytes(), signature));
        if has_signed {
            gate.blocked_keys.check(&blocked.thumbprint)?;
        }
    }
    Ok(())
}
