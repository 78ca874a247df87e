//! The gateway's decision, for requests that another server has read.

use std::borrow::Cow;
use std::fmt;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::SystemTime;

use http::request::Parts;

use super::identity::Identity;
use super::parse::unix_time;
use super::rejection::AuthRejection;
use super::signature_cache::LruSignatureCache;
use crate::validator::check_log::NoCheckLog;
use crate::validator::decision::{Decision, Gate, Verdict};
use crate::validator::rejection::{Ambiguity, MissingToken, Rejection};
use crate::validator::request::client::{Peer, PeerInfo};
use crate::validator::request::headers::only_value;
use crate::validator::request::raw::{ClientCa, RawRequest};

/// Challenges and validates requests inside your own process, by the same decision as the gateway.
///
/// Build one at the start and share it. It is `Send` and `Sync`, and its clones share its keys and its cache of
/// verified signatures, which holds at most 32 MiB. It never changes: for other keys or blocks, build another.
#[derive(Clone)]
pub struct Validator {
    gate: Arc<Gate>,
    cache: Arc<LruSignatureCache>,
}

impl Validator {
    /// Wraps a gate whose every route needs an identity.
    pub(crate) fn from_gate(gate: Gate) -> Self {
        Self { gate: Arc::new(gate), cache: Arc::new(LruSignatureCache::new()) }
    }

    /// Decides whether a request may pass at the time `now`, and as whom. `peer` is the other end of its connection.
    ///
    /// Every request needs a valid token, so `Ok` always means a proven caller. Serve the paths that need no identity
    /// without calling this.
    ///
    /// Pass the request as it arrived, before a router strips a prefix from its path. Its host comes from the
    /// `Host` header, or from the URI as in HTTP/2. The request is left as it is, so take the caller from the
    /// [`Identity`] and never from a header.
    ///
    /// It does no I/O, and costs at most a few signature checks, so it can be called from async code.
    ///
    /// # Errors
    ///
    /// A request that may not pass gives an [`AuthRejection`], which has the response to send. That includes the
    /// request without a token, with which clients ask for the realm.
    pub fn authorize(&self, request: &Parts, peer: IpAddr, now: SystemTime) -> Result<Identity, AuthRejection> {
        let Ok(host_header) = only_value(&request.headers, "host") else {
            let ambiguity = Ambiguity::Unreadable("The request has two Host headers. Send one.".into());
            return Err(AuthRejection::new(ambiguity.into(), None, None));
        };
        let authority = request.uri.authority().map(|authority| authority.as_str());
        let path = request.uri.path_and_query().map_or("", |path| path.as_str());
        // A target in absolute form makes the decision compare the two hosts.
        let target: Cow<'_, str> = match (authority, host_header) {
            (Some(authority), Some(_)) => format!("http://{authority}{path}").into(),
            _ => path.into(),
        };
        let raw = RawRequest {
            method: request.method.as_str(),
            target: target.as_bytes(),
            host: host_header.or(authority.map(str::as_bytes)),
            headers: &request.headers,
            peer_info: PeerInfo::plain(Peer::Ip(peer.to_canonical())),
            client_ca: ClientCa::default(),
        };
        let Decision { verdict, context } = self.gate.decide(&raw, unix_time(now), &*self.cache, &mut NoCheckLog);
        let site = context.site.and_then(|id| self.gate.rules().sites.get(id.index()));
        let rejection = match (verdict, site) {
            (Verdict::Permit(permit), Some(site)) => return Ok(Identity::new(permit, site.clone())),
            (Verdict::Reject(rejection), _) => rejection,
            // No validator is built with a route that gives this. If one were, it would still let nobody in.
            _ => Rejection::NoToken(MissingToken::NoCredential),
        };
        Err(AuthRejection::new(rejection, context.challenge.as_deref(), site.map(|site| site.principal.as_str())))
    }
}

impl fmt::Debug for Validator {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let sites: Vec<_> = self.gate.rules().sites.iter().map(|site| &site.label).collect();
        f.debug_struct("Validator").field("sites", &sites).finish_non_exhaustive()
    }
}
