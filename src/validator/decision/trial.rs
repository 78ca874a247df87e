//! A trial (report-only mode) forwards what enforcing would refuse, except for blocks and unreadable heads.

use super::evaluation::Evaluation;
use super::gate::Gate;
use super::verdict::{AnonymousAccess, DecisionContext, Verdict};
use crate::validator::check_log::{CheckLog, detail, ensure};
use crate::validator::rejection::{Ambiguity, Rejection};
use crate::validator::request::credential::Credential;
use crate::validator::request::path::PathError;
use crate::validator::token::unverified_claims::UnverifiedClaims;

/// One credential has one signature, which `UnverifiedClaims` may offer in a few spellings.
const MAX_SIGNATURES: usize = 8;

/// Turns the verdict that enforcing gave into that of a trial.
pub(super) fn observe(
    evaluation: &Evaluation<'_>,
    enforced: Result<Verdict, Rejection>,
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
    }
    log.record("trial", true, || detail("enforce = false", "forwarded as it came"));
    Ok(evaluation.pass(AnonymousAccess::Trial(observed)))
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
