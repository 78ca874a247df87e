//! What the later stages of a decision work on.

use super::gate::Gate;
use super::verdict::{AnonymousAccess, AnonymousPermit, BackendKey, Verdict};
use crate::validator::check_log::{CheckLog, detail};
use crate::validator::host::HostMatch;
use crate::validator::policy::matched_paths::MatchedPaths;
use crate::validator::policy::rules::{SiteId, SiteRules};
use crate::validator::rejection::Rejection;
use crate::validator::request::credential::{ConnectionUse, Credential};
use crate::validator::request::parsed::ParsedRequest;
use crate::validator::text::sanitize;
use crate::validator::token::trust::ExpectedAudience;

/// One readable request, with the site and the routes that it meets.
pub(super) struct Evaluation<'a> {
    pub(super) gate: &'a Gate,
    pub(super) request: &'a ParsedRequest<'a>,
    pub(super) site: &'a SiteRules,
    pub(super) host: &'a HostMatch<'a>,
    pub(super) paths: MatchedPaths<'a>,
    /// The time in Unix seconds.
    pub(super) now: i64,
}

impl Evaluation<'_> {
    pub(super) fn audience(&self) -> ExpectedAudience<'_> {
        ExpectedAudience { principal: &self.site.principal, realm: &self.site.realm, matched_host: self.host }
    }

    pub(super) fn backend(&self) -> BackendKey {
        BackendKey(SiteId::new(self.host.site_index))
    }

    /// The request's bearer token, if it has one.
    pub(super) fn token(&self) -> Option<&[u8]> {
        match self.request.credential {
            Credential::Token(token) => Some(token),
            _ => None,
        }
    }

    /// The verdict that lets this request through with no identity.
    pub(super) fn pass(&self, kind: AnonymousAccess) -> Verdict {
        let connection_use = match kind {
            AnonymousAccess::Public | AnonymousAccess::Preflight(_) => ConnectionUse::Pooled,
            AnonymousAccess::Login | AnonymousAccess::Unchecked | AnonymousAccess::Trial(_) => {
                self.request.credential.connection_use()
            }
        };
        Verdict::Pass(AnonymousPermit { backend: self.backend(), kind, connection_use })
    }

    /// Checks what the request asks to do. These checks hold with an identity and without one.
    pub(super) fn check_operation(&self, log: &mut impl CheckLog) -> Result<(), Rejection> {
        log.check("batch", self.paths.check_batch(), || {
            let found = if self.request.path.is_batch() { "a batch" } else { "a single request" };
            detail(found, "no batch where the route has batch = false")
        })?;
        log.check("method", self.paths.check_methods(self.request), || {
            let methods: Vec<_> = self.request.methods().map(String::from_utf8_lossy).collect();
            detail(sanitize(&methods.join(", ")), "in the route's `methods`, if it has them")
        })
    }
}
