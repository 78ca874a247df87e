//! The validator's decision, translated into headers, a reply and a record. Nothing here decides who gets in.

use std::net::IpAddr;
use std::sync::Arc;

use super::app_budgets::AppBudget;
use super::backend_credentials::BackendCredentials;
use super::site::Site;
use crate::http1::headers::Headers;
use crate::http1::response::ResponseHead;
use crate::http1::write::HeaderWriter;
use crate::listener::context::RequestContext;
use crate::listener::reply::Reply;
use crate::proxy::challenges::{remove_windows_challenges, replace_bearer_challenge};
use crate::proxy::role::{NextHop, ProxyDecision};
use crate::telemetry::metrics::SiteMetrics;
use crate::telemetry::record::{Record, write_address};
use crate::validator::decision::{AnonymousAccess, BackendAuthorization, Decision, Verdict};
use crate::validator::error_response::ErrorResponse;
use crate::validator::policy::cors::{self, CorsGrant};
use crate::validator::policy::header_filter::{HeaderPolicy, IssuerHeaders, is_removed};
use crate::validator::policy::identity_fields::{FIELDS, FieldValue};
use crate::validator::rejection::Rejection;

/// The gateway's decision on one request, with only as much of the configuration as the request still needs.
pub(crate) struct GatewayDecision {
    /// The site that the request's host picked.
    pub(super) site: Option<Arc<Site>>,
    pub(super) issuer_headers: Arc<IssuerHeaders>,
    /// Present for an authorized app that has limits.
    pub(super) budget: Option<Arc<AppBudget>>,
    pub(super) decision: Decision,
    pub(super) credentials: BackendCredentials,
}

impl GatewayDecision {
    fn site(&self) -> Option<&Site> {
        self.site.as_deref()
    }

    /// Which of the client's credentials and forwarding headers may reach the backend.
    pub(super) fn header_policy(&self) -> HeaderPolicy {
        let mut policy = HeaderPolicy {
            authorization: false,
            proof_token: false,
            forwarding: self.decision.context.client_info.proxied,
        };
        match &self.decision.verdict {
            Verdict::Permit(permit) => {
                policy.authorization = permit.backend_authorization() == BackendAuthorization::CallersToken
            }
            Verdict::Pass(pass) => {
                policy.authorization = self.allows_backend_login();
                policy.proof_token = matches!(pass.kind(), AnonymousAccess::Unchecked | AnonymousAccess::Trial(_));
            }
            Verdict::Reject(_) => {}
        }
        policy
    }

    /// Whether the client's header of this name must not reach the backend.
    pub(super) fn removes_under(&self, name: &[u8], policy: HeaderPolicy) -> bool {
        self.site().is_none_or(|site| is_removed(name, &site.rules, &self.issuer_headers, policy))
    }

    /// Gives `write` every header that tells the backend who is calling. Only a `Permit` has an identity to write.
    pub(super) fn write_identity(&self, request_id: &str, mut write: impl FnMut(&str, &str)) {
        write("X-Realmgate-Request-Id", request_id);
        let (Verdict::Permit(permit), Some(site)) = (&self.decision.verdict, self.site()) else { return };
        if site.rules.identity.headers {
            let standard = FIELDS.iter().map(|(field, _, header)| (*header, field));
            let aliases = site.rules.aliases.iter().map(|(name, field)| (name.as_str(), field));
            for (name, field) in standard.chain(aliases) {
                if let Some(value) = field.value(permit.identity(), &site.rules.realm) {
                    write(name, &value.to_header());
                }
            }
            for claim in permit.identity().claims() {
                write(&claim.header, &FieldValue::from(&claim.value).to_header());
            }
        }
        if let Some(assertion) = &self.credentials.assertion {
            write("X-Realmgate-Assertion", &assertion.value);
        }
        if let Some(authorization) = &self.credentials.authorization {
            write("Authorization", authorization);
        }
    }

    /// The reply to a refused request.
    pub(super) fn refusal(&self, rejection: &Rejection, request_id: &str) -> Reply {
        let challenge = self.decision.context.challenge.as_deref();
        let principal = self.site().map(|site| site.rules.principal.as_str());
        ErrorResponse::new(rejection, challenge, principal, request_id).into()
    }

    /// The reply to a request that goes to no backend.
    fn own_reply(&self, request_id: &str) -> Reply {
        let no_backend = || self.refusal(&Rejection::BackendUnreachable(String::new()), request_id);
        match &self.decision.verdict {
            Verdict::Reject(rejection) => self.refusal(rejection, request_id),
            Verdict::Pass(pass) => match pass.kind() {
                AnonymousAccess::Preflight(allowed) => {
                    let reply = Reply::empty(204).with("request-id", request_id);
                    allowed.iter().fold(reply, |reply, (name, value)| reply.with(name, value))
                }
                _ => no_backend(),
            },
            Verdict::Permit(_) => no_backend(),
        }
    }

    /// Whether the client may use the backend's own logins.
    fn allows_backend_login(&self) -> bool {
        let Verdict::Pass(pass) = &self.decision.verdict else { return false };
        matches!(pass.kind(), AnonymousAccess::Login | AnonymousAccess::Unchecked | AnonymousAccess::Trial(_))
    }
}

impl ProxyDecision for GatewayDecision {
    fn next_hop(&self, context: &RequestContext<'_>) -> NextHop<'_> {
        if let Some((key, usage)) = self.decision.backend()
            && let Some(site) = self.site().filter(|_| self.decision.context.site == Some(key.site()))
        {
            return NextHop::Backends(&site.backends, usage);
        }
        let mut reply = self.own_reply(context.id());
        self.edit_reply(&mut reply);
        NextHop::Reply(reply)
    }

    fn client(&self) -> Option<IpAddr> {
        self.decision.context.client_info.client
    }

    fn removes(&self, name: &[u8]) -> bool {
        self.removes_under(name, self.header_policy())
    }

    fn add_headers(&self, context: &RequestContext<'_>, writer: &mut HeaderWriter<'_>) {
        let client_info = self.decision.context.client_info;
        if let Some(client) = client_info.client {
            writer.add_with("X-Forwarded-For", |value| write_address(value, client));
        }
        writer.add("X-Forwarded-Proto", if client_info.https { b"https" } else { b"http" });
        writer.add("X-Forwarded-Host", context.head.host().unwrap_or_default());
        self.write_identity(context.id(), |name, value| writer.add(name, value.as_bytes()));
    }

    fn edit_response(&self, response: &mut ResponseHead) {
        if let Some(grant) = &self.decision.context.cors {
            add_cors_headers(grant, &mut response.headers);
        }
        match self.decision.context.challenge.as_deref() {
            Some(ours) if response.status == 401 => replace_bearer_challenge(&mut response.headers, ours),
            _ if self.allows_backend_login() => {}
            _ => remove_windows_challenges(&mut response.headers),
        }
    }

    fn edit_reply(&self, reply: &mut Reply) {
        if let Some(grant) = &self.decision.context.cors {
            add_cors_headers(grant, &mut reply.headers);
        }
    }

    fn describe<'a>(&'a self, record: &mut Record<'a>) -> Option<&'a SiteMetrics> {
        record.site = self.site().map(|site| site.rules.label.as_str());
        record.add_decision(&self.decision);
        self.site().map(|site| &site.metrics)
    }
}

/// Writes a site's CORS headers in place of any that the response has.
pub(super) fn add_cors_headers(grant: &CorsGrant, headers: &mut Headers) {
    let added = grant.reply_headers(headers);
    headers.retain(|header| !cors::REPLACED.iter().any(|name| header.is(name)));
    for (name, value) in added {
        headers.append(name.as_bytes(), value.as_bytes());
    }
}
