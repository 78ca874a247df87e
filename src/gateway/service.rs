//! The gateway as a proxy: it asks the validator, holds a permitted request against the limits on load, and has its
//! credentials signed.

use std::sync::Arc;

use super::affinity;
use super::app_budgets::flow_of;
use super::backend_credentials::{BackendCredentials, CredentialCaches, CredentialSigner};
use super::batch;
use super::batch_memory::BatchMemory;
use super::decision::{GatewayDecision, add_cors_headers};
use super::settings::AffinityKind;
use super::snapshot::GatewaySnapshot;
use super::state::GatewayState;
use super::websocket::WebSocketWatch;
use crate::capacity::blocking_pool::BlockingPool;
use crate::http1::headers::Headers;
use crate::listener::context::RequestContext;
use crate::listener::downstream::Downstream;
use crate::listener::reply::Reply;
use crate::proxy::admission::Admission;
use crate::proxy::role::ProxyRole;
use crate::signing::actor_tokens::SigningUnavailable;
use crate::telemetry::summary::Signed;
use crate::validator::decision::{BackendAuthorization, BatchBody, Decision, Verdict};
use crate::validator::rejection::Rejection;
use crate::validator::request::raw::RawRequest;

pub(super) const LEFT_DURING_LOOKUP: Rejection =
    Rejection::Overloaded("The client left while its user was looked up in the directory.");

/// Decides on the requests of the gateway's listeners, and of forward-auth's.
#[derive(Clone)]
pub(crate) struct GatewayService {
    pub(super) state: Arc<GatewayState>,
    signing: Arc<BlockingPool>,
    signed: Arc<CredentialCaches>,
    batch_memory: Arc<BatchMemory>,
}

impl GatewayService {
    pub(crate) fn new(state: Arc<GatewayState>, signing: Arc<BlockingPool>) -> Self {
        Self { state, signing, signed: Arc::default(), batch_memory: Arc::default() }
    }

    /// The decision on `request`, which is the one in `context` or the one that it asks about.
    pub(super) fn authorize(
        &self,
        context: &RequestContext<'_>,
        request: &RawRequest<'_, Headers>,
        batch: BatchBody<'_>,
    ) -> GatewayDecision {
        let snapshot = self.state.snapshot();
        self.with_resources(context, request, &snapshot, snapshot.authorize(request, batch, None, context.now()))
    }

    /// Like `authorize`, but it asks the directory for a user who is not cached.
    pub(super) async fn authorize_with_lookup(
        &self,
        context: &RequestContext<'_>,
        request: &RawRequest<'_, Headers>,
        batch: BatchBody<'_>,
    ) -> GatewayDecision {
        let snapshot = self.state.snapshot();
        let mut decision = snapshot.authorize(request, batch, None, context.now());
        if let Some(caller) = decision.verified().filter(|_| decision.context.needs_lookup) {
            context.set_verified(true);
            // The same snapshot decides again, since the answers hold only the groups that its rules name.
            let accounts = snapshot.fetch_accounts(caller).await;
            decision = snapshot.authorize(request, batch, Some(&accounts), context.now());
        }
        self.with_resources(context, request, &snapshot, decision)
    }

    /// Adds what the request will need of the configuration.
    fn with_resources(
        &self,
        context: &RequestContext<'_>,
        request: &RawRequest<'_, Headers>,
        snapshot: &Arc<GatewaySnapshot>,
        decision: Decision,
    ) -> GatewayDecision {
        let app = decision.authorized_app();
        context.set_verified(app.is_some() || decision.context.needs_batch.is_some());
        let app_rules = decision.context.signed.as_ref().and_then(|actor| snapshot.gate.rules().apps.get(actor.app()));
        let claimed_app = || snapshot.gate.rules().apps.get(decision.context.claimed.as_ref()?.apps.first()?.as_str());
        let app_name =
            if decision.context.signed.is_some() { app_rules } else { claimed_app() }.and_then(|app| app.name.clone());
        let site = decision.context.site.and_then(|id| snapshot.site(id)).cloned();
        let affinity_kind = site.as_ref().and_then(|site| site.forwarding.affinity);
        let watch = || Box::new(WebSocketWatch::new(self.state.clone(), snapshot, &decision, context.now()));
        GatewayDecision {
            affinity: affinity_kind
                .map(|kind| affinity::of_request(kind, &decision, request.headers))
                .unwrap_or_default(),
            hides_cookie: affinity_kind == Some(AffinityKind::Cookie) && affinity::has_cookie(request.headers),
            websocket: decision.opens_websocket().then(watch),
            is_in_flight: false,
            site,
            app_name,
            enforces_app: app_rules.is_none_or(|app| app.enforce),
            issuer_headers: snapshot.gate.issuer_headers().clone(),
            budget: app.and_then(|app| snapshot.resources.app_budgets.of(app)),
            decision,
            credentials: BackendCredentials::default(),
        }
    }

    /// Adds all that must be signed for the backend of a permitted request to `host`.
    pub(super) async fn sign(&self, decided: &mut GatewayDecision, host: Option<&[u8]>) {
        if let (Verdict::Permit(permit), Some(site)) = (&decided.decision.verdict, &decided.site)
            && CredentialSigner::is_needed(site, permit)
        {
            let signer = CredentialSigner { caches: &self.signed, site, pool: &self.signing };
            // Boxed, so that other sites do not carry its room in every request.
            match Box::pin(signer.sign(permit, host.unwrap_or_default())).await {
                Ok(signed) => decided.credentials = signed,
                Err(SigningUnavailable) => decided.decision.revoke(Rejection::Overloaded(SigningUnavailable::HINT)),
            }
        }
    }
}

/// Adds the user's ticket, if the request is permitted and its site signs in by Kerberos.
async fn delegate(decided: &mut GatewayDecision, host: Option<&[u8]>) {
    let (Verdict::Permit(permit), Some(site)) = (&decided.decision.verdict, &decided.site) else { return };
    if permit.backend_authorization() != BackendAuthorization::Kerberos {
        return;
    }
    let caller = permit.identity();
    // The configuration gives such a site both.
    let Some((delegator, account)) = site.delegator.as_ref().zip(caller.account()) else {
        return decided
            .decision
            .revoke(Rejection::DirectoryUnavailable("The site has no [kerberos] or no `lookup`.".into()));
    };
    match delegator.ticket(account, &site.forwarding.spn(host.unwrap_or_default()), flow_of(caller)).await {
        Ok(ticket) => decided.credentials.ticket = Some(ticket),
        Err(error) => decided.decision.revoke(error.into()),
    }
}

impl ProxyRole for GatewayService {
    type Decision = GatewayDecision;

    const TAKES_PROXY_HEADER: bool = true;

    fn decide(&self, context: &RequestContext<'_>) -> GatewayDecision {
        self.authorize(context, &context.request(), BatchBody::Unread)
    }

    fn is_pending(decided: &GatewayDecision) -> bool {
        decided.decision.context.needs_lookup || decided.decision.context.needs_batch.is_some()
    }

    async fn complete(&self, context: &RequestContext<'_>, decided: &mut GatewayDecision, client: &mut Downstream<'_>) {
        let request = context.request();
        if decided.decision.context.needs_lookup {
            match client.unless_left(self.authorize_with_lookup(context, &request, BatchBody::Unread)).await {
                Ok(with_account) => *decided = with_account,
                Err(_) => return decided.decision.revoke(LEFT_DURING_LOOKUP),
            }
        }
        let Some((need, caller)) = decided.decision.context.needs_batch.zip(decided.decision.verified()) else {
            return;
        };
        let held = batch::hold_body(&self.batch_memory, caller.actor().app(), need, context, client).await;
        let body = held.as_ref().map_or_else(BatchBody::Missing, |()| BatchBody::Whole(client.held_body()));
        *decided = self.authorize_with_lookup(context, &request, body).await;
    }

    /// What is cheap to refuse comes first: the app's own limits, then the site's, and signatures and tickets last.
    async fn admit(&self, context: &RequestContext<'_>, decided: &mut GatewayDecision, admission: &mut Admission) {
        decided.count_user().await;
        let GatewayDecision { decision, site, budget, is_in_flight, .. } = decided;
        if let Some(budget) = budget {
            match budget.begin_request().await {
                Ok(permit) => admission.app = permit,
                Err(rejection) => decision.refuse_as_over_limit(rejection),
            }
        }
        if let Some(actor) = decision.authorized().map(|caller| caller.actor()) {
            context.summary().begin(Signed {
                app: Some(actor.app()),
                issuer: &actor.issuer().id,
                key: &actor.key().label,
            });
            *is_in_flight = true;
        }
        if let (Some(_), Some(site)) = (decision.backend(), site)
            && let Err(rejection) = site.load.admit(context, decision.authorized_app(), admission).await
        {
            decision.revoke(rejection);
        }
        self.sign(decided, context.head.host()).await;
        delegate(decided, context.head.host()).await;
    }

    /// Where the host could be read, the refusal is booked under its site, and a listed origin may read it.
    fn refuse_unread(&self, context: &RequestContext<'_>, rejection: &Rejection) -> Reply {
        let snapshot = self.state.snapshot();
        let Some(site) = snapshot.gate.rules().site_of(context.head.host()).and_then(|id| snapshot.site(id)) else {
            return context.refuse(rejection);
        };
        let mut record = context.record(rejection.status());
        record.site = Some(&site.rules.label);
        record.client = context.client().client;
        record.add_rejection(rejection);
        context.write_record(Some(&site.metrics), &record);
        let mut reply = context.error_reply(rejection);
        if let Some(cors) = &site.rules.cors {
            add_cors_headers(&cors.grant(&context.head.headers), &mut reply.headers);
        }
        site.forwarding.response_headers.apply_to(&mut reply.headers);
        reply
    }
}
