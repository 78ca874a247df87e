//! A decision summed up, as the audit log, the metrics and `explain` report it.

use super::verdict::{AnonymousAccess, Decision, Verdict};
use crate::validator::rejection::Rejection;

/// What became of a request, in one word.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) enum Outcome {
    /// It proved an identity that may make it.
    Allowed,
    /// It had no token, and was told how to get one.
    Challenged,
    #[default]
    Refused,
    /// It needed no identity.
    Passed,
    /// A site's or an app's trial forwarded it, and enforcing would have refused it.
    Observed,
}

impl Outcome {
    pub(crate) const ALL: [Self; 5] = [Self::Allowed, Self::Challenged, Self::Refused, Self::Passed, Self::Observed];

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Allowed => "allowed",
            Self::Challenged => "challenged",
            Self::Refused => "refused",
            Self::Passed => "passed",
            Self::Observed => "observed",
        }
    }
}

impl Decision {
    pub(crate) fn outcome(&self) -> Outcome {
        match &self.verdict {
            Verdict::Permit(_) | Verdict::Pass(_) if self.context.observed.is_some() => Outcome::Observed,
            Verdict::Permit(_) => Outcome::Allowed,
            Verdict::Reject(Rejection::NoToken(_)) => Outcome::Challenged,
            Verdict::Reject(_) => Outcome::Refused,
            Verdict::Pass(pass) => match pass.kind() {
                AnonymousAccess::Trial(Some(_)) => Outcome::Observed,
                AnonymousAccess::Trial(None) if self.context.identity.is_some() => Outcome::Allowed,
                _ => Outcome::Passed,
            },
        }
    }

    /// Why the request is refused, or in a trial why it would be.
    pub(crate) fn rejection(&self) -> Option<&Rejection> {
        match &self.verdict {
            Verdict::Reject(rejection) => Some(rejection),
            Verdict::Pass(pass) => match pass.kind() {
                AnonymousAccess::Trial(observed) => observed.as_ref().or(self.context.observed.as_deref()),
                _ => None,
            },
            Verdict::Permit(_) => self.context.observed.as_deref(),
        }
    }

    /// The name of the request's token in logs and blocks, whether or not its signature held.
    pub(crate) fn token_fingerprint(&self) -> Option<&str> {
        match &self.context.signed {
            Some(actor) => Some(actor.fingerprint()),
            None => self.context.claimed.as_ref()?.fingerprints.first().map(String::as_str),
        }
    }
}
