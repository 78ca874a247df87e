//! The gateway as a proxy: it asks the validator, and has the permitted request's credentials signed.

use std::sync::Arc;

use super::backend_credentials::{BackendCredentials, CredentialSigner};
use super::decision::{GatewayDecision, add_cors_headers};
use super::state::GatewayState;
use crate::http1::headers::Headers;
use crate::listener::context::RequestContext;
use crate::listener::reply::Reply;
use crate::proxy::role::ProxyRole;
use crate::signing::actor_tokens::SigningUnavailable;
use crate::system::blocking_pool::BlockingPool;
use crate::validator::decision::Verdict;
use crate::validator::rejection::Rejection;
use crate::validator::request::raw::RawRequest;

/// Decides on the requests of the gateway's listeners, and of forward-auth's.
#[derive(Clone)]
pub(crate) struct GatewayService {
    pub(crate) state: Arc<GatewayState>,
    pub(crate) signing: Arc<BlockingPool>,
}

impl GatewayService {
    /// The decision on one request, with all that is signed for its backend.
    pub(super) async fn authorize(&self, request: &RawRequest<'_, Headers>, now: i64) -> GatewayDecision {
        let snapshot = self.state.snapshot();
        let mut decision = snapshot.authorize(request, now);
        let mut credentials = BackendCredentials::default();
        if let Verdict::Permit(permit) = &decision.verdict
            && let Some(site) = decision.context.site.and_then(|id| snapshot.site(id))
            && CredentialSigner::is_needed(site, permit)
        {
            let signer = CredentialSigner { resources: &snapshot.resources, site, pool: &self.signing, now };
            // Boxed, so that other sites do not carry its room in every request.
            match Box::pin(signer.sign(permit, request.host.unwrap_or_default())).await {
                Ok(signed) => credentials = signed,
                Err(SigningUnavailable) => decision.revoke(Rejection::Overloaded(SigningUnavailable::HINT)),
            }
        }
        GatewayDecision { snapshot, decision, credentials }
    }
}

impl ProxyRole for GatewayService {
    type Decision = GatewayDecision;

    async fn decide(&self, context: &RequestContext<'_>) -> GatewayDecision {
        self.authorize(&context.request(), context.now()).await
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
        reply
    }
}
