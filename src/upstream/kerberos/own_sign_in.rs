//! The gateway's own sign-in with its keytab, and the renewal of its ticket.
//!
//! The credential is kept here. If the library were asked for it each time, it would try a stale keytab every
//! 30 seconds without telling, for as long as it has an older ticket, and so lock the account.

use std::time::{Duration, Instant, SystemTime};

use super::error::{DelegationError, DelegationStep, Parties};
use super::gss::GssCredential;
use crate::store::sign_in_backoff::SignInBackoff;

/// A ticket that expires less than this after the last one is the same ticket.
const CLOCK_TOLERANCE: Duration = Duration::from_secs(2);

/// The gateway's ticket, and how the last sign-in went.
#[derive(Default)]
pub(super) struct OwnSignIn {
    ticket: Option<OwnTicket>,
    backoff: SignInBackoff,
    keytab_modified: Option<SystemTime>,
    /// Those who waited behind a failure share it, or each would wait out a silent KDC in turn.
    last_failure: Option<(Instant, DelegationError)>,
}

struct OwnTicket {
    credential: GssCredential,
    /// Well past half of its life, before which the library does not renew it.
    renew_at: Instant,
    expires: Instant,
}

impl OwnSignIn {
    /// Whether the ticket should be renewed, and that may be tried.
    pub(super) fn is_due(&self) -> bool {
        let now = Instant::now();
        self.ticket.as_ref().is_some_and(|ticket| now >= ticket.renew_at) && self.backoff.remaining(now).is_none()
    }

    /// Returns the gateway's credential, and first signs in if that is due. It blocks.
    pub(super) fn credential(
        &mut self,
        principal: &str,
        parties: &Parties<'_>,
        waiting_since: Instant,
    ) -> Result<GssCredential, DelegationError> {
        let modified = keytab_modified();
        if self.keytab_modified != modified {
            *self = Self { keytab_modified: modified, ticket: self.ticket.take(), ..Self::default() };
        }
        let has_just_failed = self.last_failure.as_ref().is_some_and(|(ended, _)| *ended > waiting_since);
        let is_first = self.ticket.is_none() && self.backoff.remaining(Instant::now()).is_none();
        if (is_first || self.is_due()) && !has_just_failed {
            self.sign_in(principal, parties);
        }
        match (&self.ticket, &self.last_failure) {
            (Some(ticket), _) if Instant::now() < ticket.expires => Ok(ticket.credential.clone()),
            (_, Some((_, error))) => Err(error.clone()),
            (_, None) => Err(DelegationError::NotRenewed),
        }
    }

    fn sign_in(&mut self, principal: &str, parties: &Parties<'_>) {
        let signed_in =
            GssCredential::of_own(principal).and_then(|credential| Ok((credential.lifetime()?, credential)));
        let now = Instant::now();
        let last_end = self.ticket.as_ref().map(|ticket| ticket.expires + CLOCK_TOLERANCE);
        let error = match signed_in {
            Ok((lifetime, credential)) if !lifetime.is_zero() && last_end.is_none_or(|end| now + lifetime > end) => {
                let ticket = OwnTicket { credential, renew_at: now + lifetime * 2 / 3, expires: now + lifetime };
                *self = Self { ticket: Some(ticket), keytab_modified: self.keytab_modified, ..Self::default() };
                return;
            }
            Err(failure) if last_end.is_none() => DelegationError::of(DelegationStep::OwnSignIn, failure, parties),
            // The library does not say why a renewal failed.
            Ok(_) | Err(_) => {
                tracing::warn!("{}", DelegationError::NotRenewed);
                DelegationError::NotRenewed
            }
        };
        if matches!(error, DelegationError::StaleKeytab | DelegationError::NotRenewed) {
            self.backoff.refused(now);
        }
        self.last_failure = Some((now, error));
    }
}

/// When the keytab that the environment names was last written.
fn keytab_modified() -> Option<SystemTime> {
    let name = std::env::var("KRB5_CLIENT_KTNAME").ok()?;
    std::fs::metadata(name.strip_prefix("FILE:").unwrap_or(&name)).ok()?.modified().ok()
}
