//! What the later stages of a decision work on.

use std::net::IpAddr;

use super::gate::Gate;
use super::verdict::{AnonymousAccess, AnonymousPermit, BackendKey, Verdict};
use crate::validator::check_log::{CheckLog, detail, ensure};
use crate::validator::host::HostMatch;
use crate::validator::policy::caller::Caller;
use crate::validator::policy::matched_paths::MatchedPaths;
use crate::validator::policy::route::Access;
use crate::validator::policy::rules::{SiteId, SiteRules};
use crate::validator::rejection::{Ambiguity, Rejection};
use crate::validator::request::credential::{ConnectionUse, Credential};
use crate::validator::request::parsed::ParsedRequest;
use crate::validator::request::path::PathError;
use crate::validator::request::upgrade::Upgrade;
use crate::validator::text::sanitize;
use crate::validator::token::trust::ExpectedAudience;

/// One readable request, with the site and the routes that it meets.
pub(super) struct Evaluation<'a> {
    pub(super) gate: &'a Gate,
    pub(super) request: &'a ParsedRequest<'a>,
    pub(super) site: &'a SiteRules,
    pub(super) host: &'a HostMatch<'a>,
    pub(super) paths: MatchedPaths<'a>,
    pub(super) client: Option<IpAddr>,
}

impl Evaluation<'_> {
    /// Whether the request asks for a WebSocket, and its route allows one.
    pub(super) fn opens_websocket(&self) -> bool {
        self.request.upgrade == Upgrade::WebSocket && self.paths.target.rules.allows_websocket()
    }

    /// Checks how the paths are spelt, and where the request comes from. These checks need no token.
    pub(super) fn check_paths_and_network(&self, log: &mut impl CheckLog) -> Result<(), Rejection> {
        for matched in self.paths.iter().filter(|matched| matched.path.has_reserved_chars) {
            let access = matched.rules.access;
            let takes_files = matches!(access, Access::Token | Access::Backend | Access::Unchecked);
            let result = ensure(takes_files, || Ambiguity::Path(matched.source, PathError::Punctuation));
            log.check("punctuation", result, || detail(access.name(), "access token, backend or unchecked"))?;
        }
        log.check("network", self.paths.check_network(self.client), || {
            let client = self.client.map_or("unknown".into(), |client| client.to_string());
            detail(client, "in the route's `from`, if it has one")
        })
    }

    pub(super) fn audience(&self) -> ExpectedAudience<'_> {
        ExpectedAudience { principal: &self.site.principal, realm: &self.site.realm, matched_host: self.host }
    }

    pub(super) fn backend(&self) -> BackendKey {
        BackendKey(SiteId::new(self.host.site_index))
    }

    /// The host that `Destination` names, if it names one. Its port may be another than the request's.
    pub(super) fn destination_host(&self) -> Option<HostMatch<'_>> {
        Some(self.host.at_port_of(self.request.destination.as_ref()?.host.as_ref()?))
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
    pub(super) fn check_operation(
        &self,
        caller: Option<&Caller<'_>>,
        log: &mut impl CheckLog,
    ) -> Result<(), Rejection> {
        log.check("batch", self.paths.check_batch(caller), || {
            let path = &self.request.path;
            let found = if path.is_batch() || path.is_csom() { "a batch" } else { "a single request" };
            detail(found, "no batch where the route has batch = false")
        })?;
        log.check("method", self.paths.check_methods(self.request), || {
            let methods: Vec<_> = self.request.methods().map(String::from_utf8_lossy).collect();
            detail(sanitize(&methods.join(", ")), "in the route's `methods`, if it has them")
        })
    }
}
