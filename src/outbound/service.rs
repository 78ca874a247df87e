//! The client role: a local listener that calls one target with tokens of ours.

use std::borrow::Cow;
use std::sync::Arc;
use std::time::Instant;

use http::HeaderValue;
use http::header::WWW_AUTHENTICATE;
use pingora::Result;
use pingora::http::{RequestHeader, ResponseHeader};

use super::policy::{OutboundError, TargetIdentity, check_blocks, check_form};
use super::realm_discovery::RealmDiscovery;
use super::state::{Outbound, ServiceCredential, TokenSource};
use crate::gateway::backend_credentials::{BUSY, CredentialSigner, actor_key};
use crate::listener::context::RequestContext;
use crate::listener::reply::Reply;
use crate::net::address::Address;
use crate::net::http_client::HttpClient;
use crate::oauth::token_client::{ClientAuth, TokenRequest};
use crate::proxy::headers::{edit_challenges, is_windows_scheme};
use crate::proxy::request::{ProxyDecision, ProxyRole};
use crate::signing::token_cache::CachedToken;
use crate::system::blocking_pool::BlockingPool;
use crate::system::clock;
use crate::telemetry::metrics::SiteMetrics;
use crate::telemetry::record::{Outcome, Record};
use crate::upstream::backend::RoundRobin;
use crate::validator::error_response::ErrorResponse;
use crate::validator::identity::name::Audience;
use crate::validator::identity::user::User;
use crate::validator::reason::Reason;
use crate::validator::request::credential::ConnectionUse;
use crate::validator::request::headers::{PREFIX, starts};
use crate::validator::request::path::{split_absolute, without_query};
use crate::validator::token::mint::MintedActor;

/// Where SharePoint is sure to send its challenge.
const WELL_KNOWN: &[u8] = b"/_vti_bin/client.svc";
/// A token younger than this is kept after a 401: a new one would say the same.
const MIN_AGE_BEFORE_REFRESH: i64 = 10;

pub(crate) struct OutboundService {
    /// This listener's place among the `[[outbound]]` entries at the start, and its configured addresses.
    pub(crate) number: usize,
    pub(crate) listen: Vec<Address>,
    pub(crate) signing: Arc<BlockingPool>,
    pub(crate) fetching: BlockingPool,
    pub(crate) prober: RealmDiscovery,
}

pub(crate) struct OutboundRequest {
    /// The entry's place in the snapshot.
    entry: Option<usize>,
    user: Option<User>,
    outcome: Result<OutboundToken, OutboundError>,
}

struct OutboundToken {
    header: HeaderValue,
    party: Arc<TargetIdentity>,
    key: Vec<u8>,
    made_at: i64,
}

impl ProxyRole for OutboundService {
    type Decision = OutboundRequest;

    async fn admit(&self, head: &RequestHeader, exchange: &RequestContext) -> OutboundRequest {
        let all = &exchange.snapshot.setup().roles.outbounds;
        let entry = self.entry(all);
        let gone = || {
            OutboundError::new(
                421,
                Reason::UnknownHost,
                "This listener's [[outbound]] is gone from the configuration, or was split. Restart to apply that.",
            )
        };
        let admitted = entry.and_then(|number| all.get(number)).ok_or_else(gone).and_then(|outbound| {
            let user = outbound.rules.admit(&head.headers)?;
            check_form(&exchange.request(head), &exchange.snapshot.gate.rules().sizes).map(|()| (outbound, user))
        });
        match admitted {
            Ok((outbound, user)) => {
                OutboundRequest { entry, outcome: self.credential(outbound, user.as_ref(), head, exchange).await, user }
            }
            Err(fault) => OutboundRequest { entry, user: None, outcome: Err(fault) },
        }
    }
}

impl OutboundService {
    /// A reload may reorder or split the entries, and a listener must never serve another's target.
    fn entry(&self, all: &[Outbound]) -> Option<usize> {
        if all.get(self.number).is_some_and(|entry| entry.listen == self.listen) {
            return Some(self.number);
        }
        let is_ours = |number: &usize| all[*number].listen.iter().any(|address| self.listen.contains(address));
        let mut ours = (0..all.len()).filter(is_ours);
        ours.next().filter(|_| ours.next().is_none())
    }

    async fn credential(
        &self,
        outbound: &Outbound,
        user: Option<&User>,
        head: &RequestHeader,
        exchange: &RequestContext,
    ) -> Result<OutboundToken, OutboundError> {
        let certificate = outbound.source.signer().map(|signer| &signer.certificate.thumbprint);
        check_blocks(&exchange.snapshot.gate.rules().blocks, outbound.source.app(), user, certificate)?;
        let party = match outbound.party.load_full() {
            Some(party) => party,
            None => Box::pin(self.party(outbound, head, exchange)).await?,
        };
        let audience = Audience { principal: &party.principal, host: &outbound.host, realm: &party.realm };
        let (key, actor) = match &*outbound.source {
            TokenSource::Own(signer) => {
                let key = actor_key(&signer.name, &audience, user.is_some());
                let actor = CredentialSigner { exchange, queue: &self.signing }
                    .actor(&key, signer, &audience, user.is_some())
                    .await;
                (key, actor.ok_or_else(busy)?)
            }
            TokenSource::Service(_) => {
                // No signer's name has a `#`.
                let key = actor_key(&format!("#{}", outbound.backend), &audience, true);
                let asked = Instant::now();
                let fetch = || outbound.fetching.attempt(asked, self.fetch(outbound.source.clone(), &audience));
                let actor = exchange.snapshot.setup().roles.actors.get(&key, clock::now(), fetch).await?;
                (key, actor)
            }
        };
        if user.is_some() && !actor.value.delegates {
            let text = "The token service's token may not name a user. Set delegation = true on this client there.";
            return Err(OutboundError::new(403, Reason::NotTrustedForDelegation, text));
        }
        let header = actor
            .value
            .token_for("Bearer ", user)
            .try_into()
            .map_err(|_| OutboundError::upstream("The token cannot go into a header."))?;
        Ok(OutboundToken { header, party, key, made_at: actor.at })
    }

    /// Callers that come together share one probe, and its failure too.
    async fn party(
        &self,
        outbound: &Outbound,
        head: &RequestHeader,
        exchange: &RequestContext,
    ) -> Result<Arc<TargetIdentity>, OutboundError> {
        let probe = async {
            if let Some(party) = outbound.party.load_full() {
                return Ok(party);
            }
            let path = without_query(split_absolute(head.raw_path()).1);
            let party = Arc::new(self.probe(outbound, path, exchange).await?);
            outbound.party.store(Some(party.clone()));
            Ok(party)
        };
        outbound.probing.attempt(Instant::now(), probe).await
    }

    /// It asks at the caller's own path, since Exchange challenges only at its services.
    async fn probe(
        &self,
        outbound: &Outbound,
        path: &[u8],
        exchange: &RequestContext,
    ) -> Result<TargetIdentity, OutboundError> {
        let (host, rules, patience) =
            (&outbound.host, &outbound.rules, exchange.snapshot.setup().limits.backend_timeout);
        let targets = exchange.snapshot.parts.rotations.get(outbound.backend).ok_or_else(busy)?;
        let unreachable = |cause| OutboundError::upstream(format!("The target {host} cannot be reached: {cause}."));
        let is_configured = rules.realm.is_some() && rules.principal.is_some();
        let (status, mut challenge) = self.prober.ask(targets, host, path, patience).await.map_err(unreachable)?;
        if challenge.is_none() && !is_configured && path != WELL_KNOWN {
            challenge = self.prober.ask(targets, host, WELL_KNOWN, patience).await.map_err(unreachable)?.1;
        }
        let challenge = challenge.or(is_configured.then(Default::default)).ok_or_else(|| {
            OutboundError::upstream(format!("The target {host} answers {status} with no Bearer challenge. Check `target`, or set `realm` and `principal`."))
        })?;
        let issuer = match &*outbound.source {
            TokenSource::Own(signer) => Some(signer.issuer.as_str()),
            TokenSource::Service(_) => None,
        };
        rules
            .party(&challenge, issuer)
            .map_err(|cause| OutboundError::upstream(format!("The challenge of {host} {cause}")))
    }

    async fn fetch(
        &self,
        source: Arc<TokenSource>,
        audience: &Audience<'_>,
    ) -> Result<CachedToken<MintedActor>, OutboundError> {
        let now = clock::now();
        let (realm, resource) = (audience.realm.to_string(), audience.to_string());
        let job = move || {
            let TokenSource::Service(link) = &*source else { return Err("none is configured".into()) };
            let proof = match &link.proof {
                ServiceCredential::Secret(secret) => ClientAuth::Secret(secret),
                ServiceCredential::Signer(signer) => ClientAuth::Key(&signer.key, Some(signer.certificate.thumbprint)),
            };
            let request = TokenRequest {
                url: &link.url,
                service_id: link.service_id.as_deref(),
                client: &link.client,
                realm: &realm,
                resource: &resource,
                proof,
            };
            request.send(&HttpClient::new(&link.authorities), now)
        };
        let token = self.fetching.run(job).await.map_err(|_| busy())?;
        let token =
            token.map_err(|cause| OutboundError::upstream(format!("The token service gave no token: {cause}")))?;
        let life = token.life;
        Ok(CachedToken::new(token.into_actor(now), now, now + life * 3 / 4).serving_until(now + life * 19 / 20))
    }
}

fn busy() -> OutboundError {
    OutboundError::new(503, Reason::Overloaded, BUSY)
}

impl OutboundRequest {
    fn outbound<'a>(&self, exchange: &'a RequestContext) -> Option<&'a Outbound> {
        exchange.snapshot.setup().roles.outbounds.get(self.entry?)
    }
}

impl ProxyDecision for OutboundRequest {
    fn route<'a>(&'a self, exchange: &'a RequestContext) -> Option<(&'a RoundRobin, ConnectionUse)> {
        self.outcome.as_ref().ok()?;
        Some((exchange.snapshot.parts.rotations.get(self.outbound(exchange)?.backend)?, ConnectionUse::Pooled))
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
        exchange: &RequestContext,
        _: &RequestHeader,
        mut add: impl FnMut(Cow<'static, str>, &[u8]) -> Result<()>,
    ) -> Result<()> {
        let (Ok(credential), Some(outbound)) = (&self.outcome, self.outbound(exchange)) else {
            return pingora::Error::e_explain(pingora::ErrorType::InternalError, "the call was refused");
        };
        add("Host".into(), outbound.host.as_bytes())?;
        add("Authorization".into(), credential.header.as_bytes())
    }

    fn edit_response(&self, response: &mut ResponseHeader) -> Result<()> {
        match response.headers.contains_key(WWW_AUTHENTICATE) {
            true => edit_challenges(response, None, |scheme| !is_windows_scheme(scheme)),
            false => Ok(()),
        }
    }

    /// The realm may have changed, or the target may see our token as expired.
    fn was_unauthorized(&self, exchange: &RequestContext) -> bool {
        let (Ok(credential), Some(outbound)) = (&self.outcome, self.outbound(exchange)) else { return false };
        outbound.party.compare_and_swap(&credential.party, None);
        if clock::now() - credential.made_at >= MIN_AGE_BEFORE_REFRESH {
            exchange.snapshot.setup().roles.actors.forget(&credential.key, credential.made_at);
        }
        true
    }

    fn describe<'a>(&'a self, exchange: &'a RequestContext, record: &mut Record<'a>) -> &'a SiteMetrics {
        let outbound = self.outbound(exchange);
        record.site = outbound.map(|outbound| outbound.label.as_str());
        record.user = self.user.as_ref().and_then(User::name);
        match &self.outcome {
            Ok(_) => (record.decision, record.app) = (Outcome::Allowed, outbound.map(|outbound| outbound.source.app())),
            Err(fault) => (record.reason, record.hint) = (Some(fault.reason.code()), Some(fault.text.clone())),
        }
        outbound.map_or(exchange.snapshot.meter(None), |outbound| &outbound.meter)
    }
}
