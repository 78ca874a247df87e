//! A trial run forwards what enforcing would refuse, except for blocks and unreadable requests.

use super::{AnonymousAccess, DecisionContext, Evaluation, Gate, Verdict};
use crate::validator::check_log::{CheckLog, detail, ensure};
use crate::validator::rejection::{Ambiguity, Blocked, Rejection};
use crate::validator::request::credential::Credential;
use crate::validator::request::path::PathError;
use crate::validator::token::unverified_claims::UnverifiedClaims;

/// One credential has one signature, which `UnverifiedClaims` may offer in a few spellings.
const MAX_SIGNATURES: usize = 8;

impl Gate {
    pub(super) fn observe(
        &self,
        case: &Evaluation<'_>,
        enforced: Result<Verdict, Rejection>,
        context: &mut DecisionContext,
        trace: &mut impl CheckLog,
    ) -> Result<Verdict, Rejection> {
        let observed = match enforced {
            Ok(Verdict::Permit(permit)) => {
                context.identity = Some(permit.identity);
                None
            }
            Ok(_) => None,
            // Browsers use such file names, and a trial must not break them.
            Err(rejection @ Rejection::Ambiguous(Ambiguity::Path(_, PathError::Punctuation)))
                if !case.stops.target.rules.is_endpoint =>
            {
                Some(rejection)
            }
            Err(rejection @ (Rejection::Ambiguous(_) | Rejection::Blocked { .. })) => return Err(rejection),
            Err(rejection) => Some(rejection),
        };
        // A verified identity has met the blocks already.
        if let (Credential::Token(text) | Credential::Other(text), None) = (case.facts.credential, &context.identity) {
            let claimed = UnverifiedClaims::read_header(&String::from_utf8_lossy(text), &self.claim_names);
            let outcome = self.rules.blocks.check_claims(&self.blocked_keys, &claimed);
            trace.check("blocks", outcome, || detail("unverified claims", "no app, user, key or token in [block]"))?;
            trace.check("blocked signer", self.check_signers(&claimed), || {
                detail("an unverified signature", "not made by a key in [block]")
            })?;
        }
        trace.record("trial", true, || detail("enforce = false", "forwarded as it came"));
        Ok(case.pass(AnonymousAccess::Trial(observed)))
    }

    /// Whoever holds a leaked key can name no key, or another one. Only the signature tells.
    fn check_signers(&self, claimed: &UnverifiedClaims) -> Result<(), Rejection> {
        let keys = self.trust.issuers().iter().flat_map(|issuer| &issuer.keys);
        for blocked in keys.filter(|key| self.blocked_keys.contains(&key.thumbprint)) {
            ensure(claimed.signatures.len() <= MAX_SIGNATURES, || Ambiguity::ManyTokens)?;
            let mut signatures = claimed.signatures.iter();
            let has_signed = signatures.any(|(message, signature)| blocked.key.verifies(message.as_bytes(), signature));
            ensure(!has_signed, || Rejection::Blocked { what: Blocked::Key, value: blocked.label.clone() })?;
        }
        Ok(())
    }
}
