//! The gateway's role: ask the gate, and translate its decision into headers.

use std::borrow::Cow;
use std::sync::Arc;

use http::StatusCode;
use http::header::WWW_AUTHENTICATE;
use pingora::Result;
use pingora::http::{RequestHeader, ResponseHeader};

use super::backend_credentials::{BackendCredentials, CredentialSigner};
use super::site::Site;
use super::snapshot::GatewaySnapshot;
use super::state::GatewayState;
use crate::listener::context::{RequestContext, host};
use crate::listener::reply::Reply;
use crate::proxy::headers::{edit_challenges, is_windows_scheme};
use crate::proxy::request::{ProxyDecision, ProxyRole};
use crate::signing::actor_tokens::SigningUnavailable;
use crate::system::blocking_pool::BlockingPool;
use crate::telemetry::metrics::SiteMetrics;
use crate::telemetry::record::{Record, write_address};
use crate::upstream::backend::RoundRobin;
use crate::validator::decision::{AnonymousAccess, BackendAuthorization, Decision, Verdict};
use crate::validator::error_response::ErrorResponse;
use crate::validator::policy::cors;
use crate::validator::policy::header_filter::{HeaderPolicy, is_removed};
use crate::validator::policy::identity_fields::{FIELDS, FieldValue};
use crate::validator::rejection::Rejection;
use crate::validator::request::credential::ConnectionUse;
use crate::validator::request::parsed::RawRequest;

#[derive(Clone)]
pub(crate) struct GatewayService {
    pub(crate) state: Arc<GatewayState>,
    pub(crate) signing: Arc<BlockingPool>,
}

impl ProxyRole for GatewayService {
    type Decision = GatewayDecision;

    async fn admit(&self, head: &RequestHeader, exchange: &RequestContext) -> GatewayDecision {
        let judged = self.judge(&exchange.request(head), exchange).await;
        if judged.decision.context.origin.proxied {
            exchange.connection.speaks_for(judged.decision.context.origin.client);
        }
        judged
    }
}

impl GatewayService {
    pub(crate) async fn judge(&self, request: &RawRequest<'_>, exchange: &RequestContext) -> GatewayDecision {
        let snapshot = self.state.snapshot();
        let mut decision = snapshot.authorize(request, exchange.now());
        let mut proof = BackendCredentials::default();
        if let (Verdict::Permit(permit), Some(site)) =
            (&decision.verdict, decision.context.site.and_then(|id| snapshot.site(id)))
            && CredentialSigner::is_needed(site, permit)
        {
            let signer =
                CredentialSigner { resources: &snapshot.resources, site, pool: &self.signing, now: exchange.now() };
            // Boxed, so that other sites do not carry its room in every request.
            match Box::pin(signer.sign(permit, request.host.unwrap_or_default())).await {
                Ok(signed) => proof = signed,
                Err(SigningUnavailable) => decision.revoke(Rejection::Overloaded(SigningUnavailable::HINT)),
            }
        }
        GatewayDecision { snapshot, decision, proof }
    }
}

pub(crate) struct GatewayDecision {
    pub(crate) snapshot: Arc<GatewaySnapshot>,
    pub(crate) decision: Decision,
    proof: BackendCredentials,
}

impl GatewayDecision {
    pub(super) fn site(&self) -> Option<&Site> {
        self.snapshot.site(self.decision.context.site?)
    }

    pub(crate) fn crossing(&self) -> HeaderPolicy {
        let (authorization, proof_token) = match &self.decision.verdict {
            Verdict::Permit(permit) => (permit.onward() == BackendAuthorization::CallersToken, false),
            Verdict::Pass(pass) => match pass.kind() {
                AnonymousAccess::Public | AnonymousAccess::Preflight(_) => (false, false),
                AnonymousAccess::Login => (true, false),
                AnonymousAccess::Unchecked | AnonymousAccess::Trial(_) => (true, true),
            },
            Verdict::Reject(_) => (false, false),
        };
        HeaderPolicy { authorization, proof_token, forwarding: self.decision.context.origin.proxied }
    }

    /// Every header that tells the backend who is calling. Only a `Permit` has an identity to write.
    pub(crate) fn identity<E>(
        &self,
        exchange: &RequestContext,
        mut write: impl FnMut(Cow<'static, str>, &str) -> Result<(), E>,
    ) -> Result<(), E> {
        write("X-Realmgate-Request-Id".into(), exchange.id())?;
        let (Verdict::Permit(permit), Some(site)) = (&self.decision.verdict, self.site().map(|site| &*site.rules))
        else {
            return Ok(());
        };
        if site.identity.headers {
            let own = FIELDS.iter().map(|(field, _, header)| (Cow::Borrowed(*header), field));
            for (name, field) in own.chain(site.aliases.iter().map(|(name, field)| (name.clone().into(), field))) {
                if let Some(value) = field.value(permit.identity(), &site.realm) {
                    write(name, &value.to_header())?;
                }
            }
            for claim in permit.identity().claims() {
                write(claim.header.clone().into(), &FieldValue::from(&claim.value).to_header())?;
            }
        }
        for (name, value) in [
            ("X-Realmgate-Assertion", self.proof.assertion.as_ref().map(|token| &token.value)),
            ("Authorization", self.proof.authorization.as_ref()),
        ] {
            value.iter().try_for_each(|value| write(name.into(), value))?;
        }
        Ok(())
    }

    /// Whether the backend's own logins may be offered to this client.
    fn has_own_login(&self) -> bool {
        matches!(&self.decision.verdict, Verdict::Pass(pass) if !matches!(pass.kind(), AnonymousAccess::Public))
    }
}

impl ProxyDecision for GatewayDecision {
    fn route<'a>(&'a self, _: &'a RequestContext) -> Option<(&'a RoundRobin, ConnectionUse)> {
        let (key, binding) = self.decision.backend()?;
        Some((&self.snapshot.site(key.site())?.backends, binding))
    }

    fn refusal(&self, exchange: &RequestContext) -> Reply {
        let no_backend = || exchange.refusal(&Rejection::BackendUnreachable(String::new()));
        let mut reply = match &self.decision.verdict {
            Verdict::Reject(rejection) => ErrorResponse::new(
                rejection,
                self.decision.context.challenge.as_deref(),
                self.site().map(|site| site.rules.principal.as_str()),
                exchange.id(),
            )
            .into(),
            Verdict::Pass(pass) => match pass.kind() {
                AnonymousAccess::Preflight(allowed) => {
                    let reply = Reply::empty(204).with("request-id", exchange.id());
                    allowed.iter().fold(reply, |reply, (name, value)| reply.with(*name, value))
                }
                _ => no_backend(),
            },
            Verdict::Permit(_) => no_backend(),
        };
        self.edit_reply(&mut reply);
        reply
    }

    fn edit_reply(&self, reply: &mut Reply) {
        if let Some(grant) = &self.decision.context.cors {
            reply.headers.extend(
                grant.reply_headers(&http::HeaderMap::new()).into_iter().map(|(name, value)| (name.into(), value)),
            );
        }
    }

    fn removes<'a>(&'a self, _: &'a RequestContext) -> impl Fn(&str) -> bool + 'a {
        let (crossing, site) = (self.crossing(), self.site().map(|site| &*site.rules));
        let issuer_headers = self.snapshot.gate.issuer_headers();
        move |name| site.is_none_or(|site| is_removed(name.as_bytes(), site, issuer_headers, crossing))
    }

    fn add_headers(
        &self,
        exchange: &RequestContext,
        original: &RequestHeader,
        mut add: impl FnMut(Cow<'static, str>, &[u8]) -> Result<()>,
    ) -> Result<()> {
        let origin = self.decision.context.origin;
        if let Some(client) = origin.client {
            let mut address = Vec::with_capacity(16);
            write_address(&mut address, client);
            add("X-Forwarded-For".into(), &address)?;
        }
        add("X-Forwarded-Proto".into(), if origin.https { b"https" } else { b"http" })?;
        add("X-Forwarded-Host".into(), host(original).unwrap_or_default())?;
        self.identity(exchange, |name, value| add(name, value.as_bytes()))
    }

    fn edit_response(&self, response: &mut ResponseHeader) -> Result<()> {
        if let Some(grant) = &self.decision.context.cors {
            let written = grant.reply_headers(&response.headers);
            for name in cors::REPLACED {
                response.remove_header(name);
            }
            for (name, value) in written {
                response.insert_header(name, value)?;
            }
        }
        match self.decision.context.challenge.as_deref() {
            Some(ours) if response.status == StatusCode::UNAUTHORIZED => {
                edit_challenges(response, Some(ours), |scheme| !scheme.eq_ignore_ascii_case("Bearer"))
            }
            _ if self.has_own_login() || !response.headers.contains_key(WWW_AUTHENTICATE) => Ok(()),
            _ => edit_challenges(response, None, |scheme| !is_windows_scheme(scheme)),
        }
    }

    fn describe<'a>(&'a self, _: &'a RequestContext, record: &mut Record<'a>) -> Option<&'a SiteMetrics> {
        record.site = self.site().map(|site| site.rules.label.as_str());
        record.add_decision(&self.decision);
        self.site().map(|site| &site.metrics)
    }
}
