//! Which token, if any, the backend gets with a verified request.

use super::caller::Caller;
use super::rules::SiteRules;
use crate::validator::check_log::ensure;
use crate::validator::rejection::{PolicyViolation, Rejection};
use crate::validator::request::methods::is_echoed;
use crate::validator::request::parsed::ParsedRequest;
use crate::validator::text::sanitize;

/// What the backend finds in the `Authorization` header of a verified request.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum BackendAuthorization {
    Nothing,
    CallersToken,
    MintedToken,
    /// The user's own Kerberos login, by constrained delegation.
    Kerberos,
}

impl BackendAuthorization {
    /// Chooses for this caller. Our own credentials open more than the caller's, so only the listed apps get them.
    pub(crate) fn choose(site: &SiteRules, caller: &Caller<'_>) -> Result<Self, Rejection> {
        let app = caller.app;
        if let Some(apps) = &site.identity.kerberos_apps {
            ensure(apps.contains(app), || denied_by(site, PolicyViolation::NoKerberos(sanitize(app))))?;
            ensure(caller.user.is_some(), || denied_by(site, PolicyViolation::AppOnly("`identity`")))?;
            return Ok(Self::Kerberos);
        }
        match &site.identity.mint {
            Some(mint) if mint.apps.contains(app) => {
                let is_allowed = caller.user.is_some() || mint.app_only;
                ensure(is_allowed, || denied_by(site, PolicyViolation::AppOnly("`mint_app_only`")))?;
                Ok(Self::MintedToken)
            }
            _ if site.identity.token => Ok(Self::CallersToken),
            Some(_) => Err(denied_by(site, PolicyViolation::NoMint(sanitize(app)))),
            None => Ok(Self::Nothing),
        }
    }

    /// Whether the gateway makes it, so that the caller must never see it.
    pub(crate) fn is_our_credential(self) -> bool {
        matches!(self, Self::MintedToken | Self::Kerberos)
    }
}

/// Refuses `TRACE` and `TRACK`. Their answer is the request itself, which would hand our secrets to the caller.
pub(crate) fn check_no_echo(site: &SiteRules, request: &ParsedRequest<'_>) -> Result<(), Rejection> {
    ensure(!request.methods().any(is_echoed), || denied_by(site, PolicyViolation::Echo))
}

fn denied_by(site: &SiteRules, denial: PolicyViolation) -> Rejection {
    Rejection::Denied { denial, by: format!("site {}", site.label) }
}
