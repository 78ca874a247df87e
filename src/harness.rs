//! The real gate without a server around it, for this package's tests and benchmarks.
//! It is no part of the public interface, and may change in any release.

use std::net::IpAddr;
use std::path::Path;

use http::HeaderMap;

use crate::app::reload::Reloader;
use crate::broker::session_key::SessionKey;
use crate::gateway::signature_cache::MemorySignatureCache;
use crate::telemetry::metrics::Metrics;
use crate::validator::check_log::NoCheckLog;
use crate::validator::decision::{Gate, Verdict};
use crate::validator::reason::Reason;
use crate::validator::request::client::{Peer, PeerInfo};
use crate::validator::request::raw::RawRequest;
use crate::validator::token::actor::NoCache;

/// A gate with a signature cache of its own.
pub struct Harness {
    gate: Gate,
    cache: MemorySignatureCache,
}

/// One request to decide.
#[derive(Clone, Copy)]
pub struct Call<'a> {
    pub method: &'a str,
    pub host: &'a str,
    pub target: &'a [u8],
    pub headers: &'a HeaderMap,
    pub client: IpAddr,
    /// The time in Unix seconds.
    pub now: i64,
    /// Whether the signature cache is used.
    pub cached: bool,
}

/// A verdict. A rejection has its status and its reason code.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Answer {
    Permit,
    Pass,
    Reject(u16, &'static str),
}

impl Harness {
    /// Loads a configuration file as `serve` does.
    pub fn load(path: &Path) -> Result<Self, String> {
        let (started, problems) = Reloader::start(path);
        let (_, loaded) =
            started.ok_or_else(|| problems.iter().map(|problem| format!("{problem}\n")).collect::<String>())?;
        let metrics = Metrics::new().map_err(|error| error.to_string())?;
        Ok(Self { gate: loaded.config.gateway.gate(|_| None), cache: MemorySignatureCache::new(&metrics) })
    }

    /// Decides a request as the proxy does, without its rate limits.
    pub fn decide(&self, call: &Call<'_>) -> Answer {
        let request = RawRequest {
            method: call.method,
            target: call.target,
            host: Some(call.host.as_bytes()),
            headers: call.headers,
            peer_info: PeerInfo::plain(Peer::Ip(call.client)),
            client_ca: Default::default(),
        };
        let decision = if call.cached {
            self.gate.decide(&request, call.now, &self.cache, &mut NoCheckLog)
        } else {
            self.gate.decide(&request, call.now, &NoCache, &mut NoCheckLog)
        };
        match decision.verdict {
            Verdict::Permit(_) => Answer::Permit,
            Verdict::Pass(_) => Answer::Pass,
            Verdict::Reject(rejection) => Answer::Reject(rejection.status(), rejection.reason().code()),
        }
    }

    /// How many bytes the signature cache counts as in use.
    pub fn cache_bytes(&self) -> u64 {
        self.cache.bytes()
    }
}

/// Every reason code.
pub fn reason_codes() -> Vec<&'static str> {
    Reason::ALL.iter().map(|reason| reason.code()).collect()
}

/// Each heading of the configuration, with its keys.
pub fn configuration_keys() -> Vec<(&'static str, &'static [&'static str])> {
    crate::app::config::SCHEMAS.iter().map(|schema| (schema.heading, schema.keys)).collect()
}

/// The broker protocol's key derivation, for its published vectors.
pub fn derive_key(session_key: [u8; 32], ctx: &[u8], payload: Option<&[u8]>) -> Option<[u8; 32]> {
    SessionKey(session_key).derive(ctx, payload)
}

/// The broker protocol's encryption of a reply, for its published vectors.
pub fn encrypt_reply(session_key: [u8; 32], plain: &[u8], ctx: &[u8], iv: [u8; 12]) -> Option<String> {
    SessionKey(session_key).encrypt(plain, ctx, iv)
}
