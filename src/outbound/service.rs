//! The client role: a local listener that calls one target with tokens of ours.

use std::borrow::Cow;
use std::sync::Arc;
use std::time::Instant;

use http::header::WWW_AUTHENTICATE;
use pingora::Result;
use pingora::http::{RequestHeader, ResponseHeader};

use super::policy::{OutboundError, TargetIdentity, check_blocks, check_form};
use super::realm_discovery::RealmDiscovery;
use super::settings::TokenSource;
use super::state::{Outbound, OutboundState};
use super::tokens::{OutboundToken, TokenProvider};
use crate::listener::context::RequestContext;
use crate::listener::reply::Reply;
use crate::net::address::Address;
use crate::proxy::headers::{edit_challenges, is_windows_scheme};
use crate::proxy::request::{ProxyDecision, ProxyRole};
use crate::signing::actor_tokens::SigningUnavailable;
use crate::system::blocking_pool::BlockingPool;
use crate::telemetry::metrics::SiteMetrics;
use crate::telemetry::record::{Outcome, Record};
use crate::upstream::backend::RoundRobin;
use crate::validator::error_response::ErrorResponse;
use crate::validator::identity::user::User;
use crate::validator::reason::Reason;
use crate::validator::request::credential::ConnectionUse;
use crate::validator::request::headers::{PREFIX, starts};
use crate::validator::request::path::{split_absolute, without_query};

/// Where SharePoint is sure to send its challenge.
const WELL_KNOWN: &[u8] = b"/_vti_bin/client.svc";
pub(crate) struct OutboundService {
    /// This listener's place among the `[[outbound]]` entries at the start, and its configured addresses.
    pub(crate) number: usize,
    pub(crate) listen: Vec<Address>,
    state: Arc<OutboundState>,
    tokens: TokenProvider,
    prober: RealmDiscovery,
}

pub(crate) struct OutboundRequest {
    outbound: Option<Arc<Outbound>>,
    user: Option<User>,
    outcome: Result<OutboundToken, OutboundError>,
}

impl ProxyRole for OutboundService {
    type Decision = OutboundRequest;

    async fn admit(&self, head: &RequestHeader, exchange: &RequestContext) -> OutboundRequest {
        let entry = self.state.find(self.number, &self.listen);
        let gone = || {
            OutboundError::new(
                421,
                Reason::UnknownHost,
                "This listener's [[outbound]] is gone from the configuration, or was split. Restart to apply that.",
            )
        };
        let admitted = entry.as_deref().ok_or_else(gone).and_then(|outbound| {
            let user = outbound.settings.rules.admit(&head.headers)?;
            check_form(&exchange.request(head), &exchange.settings.rules.sizes).map(|()| (outbound, user))
        });
        match admitted {
            Ok((outbound, user)) => OutboundRequest {
                outcome: self.credential(outbound, user.as_ref(), head, exchange).await,
                outbound: entry,
                user,
            },
            Err(fault) => OutboundRequest { outbound: entry, user: None, outcome: Err(fault) },
        }
    }
}

impl OutboundService {
    pub(crate) fn new(
        state: Arc<OutboundState>,
        number: usize,
        listen: Vec<Address>,
        signing: Arc<BlockingPool>,
    ) -> Self {
        Self { number, listen, state, tokens: TokenProvider::new(signing), prober: RealmDiscovery::default() }
    }

    async fn credential(
        &self,
        outbound: &Outbound,
        user: Option<&User>,
        head: &RequestHeader,
        exchange: &RequestContext,
    ) -> Result<OutboundToken, OutboundError> {
        let certificate = outbound.settings.source.signer().map(|signer| &signer.certificate.thumbprint);
        check_blocks(&exchange.settings.rules.blocks, outbound.settings.source.app(), user, certificate)?;
        let party = match outbound.target_identity.load_full() {
            Some(party) => party,
            None => Box::pin(self.party(outbound, head, exchange)).await?,
        };
        self.tokens.token(outbound, party, user).await
    }

    /// Callers that come together share one probe, and its failure too.
    async fn party(
        &self,
        outbound: &Outbound,
        head: &RequestHeader,
        exchange: &RequestContext,
    ) -> Result<Arc<TargetIdentity>, OutboundError> {
        let probe = async {
            if let Some(party) = outbound.target_identity.load_full() {
                return Ok(party);
            }
            let path = without_query(split_absolute(head.raw_path()).1);
            let party = Arc::new(self.probe(outbound, path, exchange).await?);
            outbound.target_identity.store(Some(party.clone()));
            Ok(party)
        };
        outbound.discovering.attempt(Instant::now(), probe).await
    }

    /// It asks at the caller's own path, since Exchange challenges only at its services.
    async fn probe(
        &self,
        outbound: &Outbound,
        path: &[u8],
        exchange: &RequestContext,
    ) -> Result<TargetIdentity, OutboundError> {
        let (host, rules, patience) =
            (&outbound.settings.host, &outbound.settings.rules, exchange.settings.limits.backend_timeout);
        let targets = &outbound.backends;
        let unreachable = |cause| OutboundError::upstream(format!("The target {host} cannot be reached: {cause}."));
        let is_configured = rules.realm.is_some() && rules.principal.is_some();
        let (status, mut challenge) = self.prober.ask(targets, host, path, patience).await.map_err(unreachable)?;
        if challenge.is_none() && !is_configured && path != WELL_KNOWN {
            challenge = self.prober.ask(targets, host, WELL_KNOWN, patience).await.map_err(unreachable)?.1;
        }
        let challenge = challenge.or(is_configured.then(Default::default)).ok_or_else(|| {
            OutboundError::upstream(format!("The target {host} answers {status} with no Bearer challenge. Check `target`, or set `realm` and `principal`."))
        })?;
        let issuer = match &*outbound.settings.source {
            TokenSource::Signer(signer) => Some(signer.issuer.as_str()),
            TokenSource::Service(_) => None,
        };
        rules
            .party(&challenge, issuer)
            .map_err(|cause| OutboundError::upstream(format!("The challenge of {host} {cause}")))
    }
}

fn busy() -> OutboundError {
    OutboundError::new(503, Reason::Overloaded, SigningUnavailable::HINT)
}

impl ProxyDecision for OutboundRequest {
    fn route<'a>(&'a self, _: &'a RequestContext) -> Option<(&'a RoundRobin, ConnectionUse)> {
        self.outcome.as_ref().ok()?;
        Some((&self.outbound.as_ref()?.backends, ConnectionUse::Pooled))
    }

    fn refusal(&self, exchange: &RequestContext) -> Reply {
        let fault = self.outcome.as_ref().err().cloned().unwrap_or_else(busy);
        let reply = Reply::from(ErrorResponse::in_full(fault.status, fault.reason, &fault.text, exchange.id()));
        if fault.status == 401 { reply.with("WWW-Authenticate", "Bearer") } else { reply }
    }

    fn removes<'a>(&'a self, _: &'a RequestContext) -> impl Fn(&str) -> bool + 'a {
        |name| starts(name.as_bytes(), PREFIX) || matches!(name, "host" | "authorization")
    }

    fn add_headers(
        &self,
        _: &RequestContext,
        _: &RequestHeader,
        mut add: impl FnMut(Cow<'static, str>, &[u8]) -> Result<()>,
    ) -> Result<()> {
        let (Ok(credential), Some(outbound)) = (&self.outcome, self.outbound.as_deref()) else {
            return pingora::Error::e_explain(pingora::ErrorType::InternalError, "the call was refused");
        };
        add("Host".into(), outbound.settings.host.as_bytes())?;
        add("Authorization".into(), credential.authorization.as_bytes())
    }

    fn edit_response(&self, response: &mut ResponseHeader) -> Result<()> {
        match response.headers.contains_key(WWW_AUTHENTICATE) {
            true => edit_challenges(response, None, |scheme| !is_windows_scheme(scheme)),
            false => Ok(()),
        }
    }

    /// The realm may have changed, or the target may see our token as expired.
    fn was_unauthorized(&self, _: &RequestContext) -> bool {
        let (Ok(credential), Some(outbound)) = (&self.outcome, self.outbound.as_deref()) else { return false };
        credential.withdraw(outbound);
        true
    }

    fn describe<'a>(&'a self, _: &'a RequestContext, record: &mut Record<'a>) -> Option<&'a SiteMetrics> {
        let outbound = self.outbound.as_deref();
        record.site = outbound.map(|outbound| outbound.label.as_str());
        record.user = self.user.as_ref().and_then(User::name);
        match &self.outcome {
            Ok(_) => {
                (record.decision, record.app) =
                    (Outcome::Allowed, outbound.map(|outbound| outbound.settings.source.app()))
            }
            Err(fault) => (record.reason, record.hint) = (Some(fault.reason.code()), Some(fault.text.clone())),
        }
        outbound.map(|outbound| &outbound.metrics)
    }
}
