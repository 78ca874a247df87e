//! Learning a target's realm and principal from its challenge, over the same kind of connection that calls take.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::policy::{OutboundError, TargetIdentity};
use super::settings::TokenSource;
use super::state::Outbound;
use crate::capacity::descriptors::NoDescriptor;
use crate::net::error::NetworkError;
use crate::upstream::affinity::Affinity;
use crate::upstream::pool::{ConnectError, Reuse};
use crate::validator::identity::name::exact_spelling;
use crate::validator::reason::Reason;
use crate::validator::request::headers::HeaderSource;
use crate::validator::token::challenge::BearerChallenge;

/// For one question, unless `backend_timeout` is shorter.
const MAX_TIMEOUT: Duration = Duration::from_secs(15);
/// Where SharePoint is sure to send its challenge.
const WELL_KNOWN_PATH: &[u8] = b"/_vti_bin/client.svc";

/// A target's answer to an empty Bearer.
struct ChallengeReply {
    status: u16,
    challenge: Option<BearerChallenge>,
}

/// Asks the target what it is called in tokens, and remembers it.
/// Callers that come together share one attempt, and its failure too.
pub(super) async fn discover(
    outbound: &Outbound,
    path: &[u8],
    timeout: Duration,
) -> Result<Arc<TargetIdentity>, OutboundError> {
    let attempt = async {
        if let Some(known) = outbound.memory.target_identity.load_full() {
            return Ok(known);
        }
        let identity = Arc::new(read_identity(outbound, path, timeout.min(MAX_TIMEOUT)).await?);
        outbound.memory.target_identity.store(Some(identity.clone()));
        Ok(identity)
    };
    outbound.memory.discovering.attempt(Instant::now(), attempt).await
}

/// It asks at the caller's own path first, since Exchange challenges only at its services.
async fn read_identity(outbound: &Outbound, path: &[u8], timeout: Duration) -> Result<TargetIdentity, OutboundError> {
    let host = &outbound.settings.host;
    let rules = &outbound.settings.rules;
    let ask_at = async |path| {
        let reply = tokio::time::timeout(timeout, ask(outbound, path)).await.unwrap_or(Err(NetworkError::TimedOut));
        reply.map_err(|cause| match cause {
            NetworkError::OutOfDescriptors => OutboundError::new(503, Reason::Overloaded, NoDescriptor::HINT),
            _ => OutboundError::upstream(format!("The target {host} cannot be reached: {cause}.")),
        })
    };
    let is_configured = rules.realm.is_some() && rules.principal.is_some();
    let ChallengeReply { status, mut challenge } = ask_at(path).await?;
    if challenge.is_none() && !is_configured && path != WELL_KNOWN_PATH {
        challenge = ask_at(WELL_KNOWN_PATH).await?.challenge;
    }
    let challenge = challenge.or(is_configured.then(Default::default)).ok_or_else(|| {
        OutboundError::upstream(format!(
            "The target {host} answers {status} with no Bearer challenge. Check `target`, or set `realm` and `principal`."
        ))
    })?;
    if let Some(exact) = challenge.realm.as_deref().filter(|_| rules.realm.is_none()).and_then(exact_spelling) {
        tracing::warn!(
            "the realm of {host} has capitals, and tokens have it in lower case; if they are refused, set realm = \"{exact}\" on this [[outbound]]"
        );
    }
    let issuer = match &*outbound.settings.source {
        TokenSource::Signer(signer) => Some(signer.issuer.as_str()),
        TokenSource::Service(_) => None,
    };
    rules
        .target_identity(&challenge, issuer)
        .map_err(|cause| OutboundError::upstream(format!("The challenge of {host} {cause}")))
}

async fn ask(outbound: &Outbound, path: &[u8]) -> Result<ChallengeReply, NetworkError> {
    let connection = outbound.backends.connect(Reuse::Never, &Affinity::None).await.map_err(|error| match error {
        ConnectError::Unresolved | ConnectError::AllDraining => NetworkError::NameNotFound,
        ConnectError::OutOfDescriptors => NetworkError::OutOfDescriptors,
        ConnectError::Unreachable { source, .. } => source,
    })?;
    let headers = [("Host", outbound.settings.host.as_str()), ("Authorization", "Bearer"), ("User-Agent", "realmgate")];
    let head = connection.get(path, &headers).await.map_err(|error| error.as_network_error())?;
    // A localized `error_description` must not hide the realm beside it.
    let values: Vec<_> = head.headers.values("WWW-Authenticate").map(String::from_utf8_lossy).collect();
    Ok(ChallengeReply { status: head.status, challenge: BearerChallenge::find(values.iter().map(|value| &**value)) })
}
