//! The checks of a site with `lookup`: all of a user's names lead to one and the same enabled account.
//!
//! A search takes I/O, so a user who is not known yet is decided twice. The first decision refuses, and says in
//! `needs_lookup` that the directory could change that. An adapter that can ask it then decides again.

use std::sync::Arc;

use super::evaluation::Evaluation;
use super::verdict::DecisionContext;
use crate::validator::check_log::{CheckLog, detail};
use crate::validator::identity::account::{AccountName, DirectoryAccount, KnownAccounts, LookupAnswer, NoAccount};
use crate::validator::identity::login::Provider;
use crate::validator::identity::user::{User, UserClaim};
use crate::validator::policy::block::Blocks;
use crate::validator::policy::caller::{Caller, describe_groups};
use crate::validator::rejection::{PolicyViolation, Rejection};
use crate::validator::text::sanitize;
use crate::validator::token::verify::VerifiedIdentity;

/// Gives the identity its account, if the site has `lookup` and the token has a user.
pub(super) fn look_up(
    evaluation: &Evaluation<'_>,
    identity: &mut VerifiedIdentity,
    known: &dyn KnownAccounts,
    context: &mut DecisionContext,
    log: &mut impl CheckLog,
) -> Result<(), Rejection> {
    let Some(user) = identity.user().filter(|_| evaluation.site.lookup) else { return Ok(()) };
    let blocks = &evaluation.gate.blocks;
    let mut findings = NameFindings::default();
    for (spelling, name) in AccountName::all_of(user) {
        let answer = name.map_or(Some(LookupAnswer::Missing(NoAccount::Unsearchable)), |name| known.answer(&name));
        findings.add(spelling, answer, blocks);
    }
    let needs_lookup = findings.is_incomplete;
    let outcome = findings.into_account(user, blocks);
    // A blocked caller causes no search, and is told that it is blocked whatever the directory says.
    if outcome.is_err() {
        let blocked = blocks.check_all_but_groups(&evaluation.gate.blocked_keys, &Caller::from(&*identity));
        log.check("token's blocks", blocked, || detail("the token's own names", "none that is blocked"))?;
        context.needs_lookup = needs_lookup;
    }
    log.record("account", outcome.is_ok(), || {
        let found = match &outcome {
            Ok(account) => {
                let names = sanitize(&account.trusted_names().join(", "));
                format!("{names}; of the configured groups: {}", describe_groups(&account.groups))
            }
            Err(_) => sanitize(&user.names().collect::<Vec<_>>().join(", ")),
        };
        detail(found, "one enabled account in the directory")
    });
    identity.set_account(outcome?);
    Ok(())
}

/// What the names of one token lead to.
#[derive(Default)]
struct NameFindings {
    account: Option<Arc<DirectoryAccount>>,
    /// The block that an account other than `account` meets. A trial forwards all else that is found here.
    blocked: Option<Rejection>,
    violation: Option<PolicyViolation>,
    unavailable: Option<Arc<str>>,
    /// The directory is yet to be asked for a name.
    is_incomplete: bool,
}

impl NameFindings {
    fn add(&mut self, spelling: &str, answer: Option<LookupAnswer>, blocks: &Blocks) {
        match (answer, &self.account) {
            (None, _) => self.is_incomplete = true,
            (Some(LookupAnswer::Unavailable(cause)), _) => self.unavailable = Some(cause),
            (Some(LookupAnswer::Missing(why)), _) => {
                self.violation.get_or_insert_with(|| PolicyViolation::NoAccount { name: sanitize(spelling), why });
            }
            (Some(LookupAnswer::Inactive(found, why)), _) => {
                self.add(spelling, Some(LookupAnswer::Missing(why)), blocks);
                self.blocked = self.blocked.take().or(blocks.check_account(&found).err());
            }
            (Some(LookupAnswer::Found(found)), None) => self.account = Some(found),
            (Some(LookupAnswer::Found(found)), Some(first)) if found.sid == first.sid => {}
            (Some(LookupAnswer::Found(found)), Some(first)) => {
                let names = [&first.logon_name, &found.logon_name].map(|name| sanitize(name));
                self.violation = Some(PolicyViolation::TwoAccounts(names));
                self.blocked = self.blocked.take().or(blocks.check_account(&found).err());
            }
        }
    }

    fn into_account(self, user: &User, blocks: &Blocks) -> Result<Arc<DirectoryAccount>, Rejection> {
        let denied = |denial| Rejection::Denied { denial, by: "`lookup`".into() };
        let refusal = if let Some(violation) = other_provider(user).or(self.violation) {
            denied(violation)
        } else if let Some(cause) = self.unavailable {
            Rejection::DirectoryUnavailable(format!("The directory cannot be asked: {cause}."))
        } else if let Some(account) = self.account.as_ref().filter(|_| !self.is_incomplete) {
            return Ok(account.clone());
        } else {
            Rejection::DirectoryUnavailable("The directory was not asked for this user.".into())
        };
        self.account.map_or(Ok(()), |account| blocks.check_account(&account))?;
        Err(self.blocked.unwrap_or(refusal))
    }
}

/// Finds a violation if the token says that its user is no Windows user. The same name may be someone else's there.
fn other_provider(user: &User) -> Option<PolicyViolation> {
    let nii = user.get(UserClaim::Nii).filter(|nii| Provider::from_nii(nii) != Provider::Windows);
    let idp = user.get(UserClaim::IdentityProvider).filter(|idp| !Provider::Windows.agrees_with(idp));
    nii.or(idp).map(|provider| PolicyViolation::NoWindowsUser(sanitize(provider)))
}
