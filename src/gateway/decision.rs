//! The validator's decision, translated into headers, a reply and a record. Nothing here decides who gets in.

use std::net::IpAddr;
use std::sync::Arc;

use super::affinity;
use super::app_budgets::AppBudget;
use super::backend_credentials::BackendCredentials;
use super::backend_host::{self, SiteOrigin};
use super::site::Site;
use super::websocket::WebSocketWatch;
use crate::http1::headers::Headers;
use crate::http1::response::ResponseHead;
use crate::http1::write::HeaderWriter;
use crate::listener::context::RequestContext;
use crate::listener::reply::Reply;
use crate::proxy::challenges::{remove_windows_challenges, replace_bearer_challenge};
use crate::proxy::role::{Forwarding, NextHop, ProxyDecision};
use crate::telemetry::metrics::SiteMetrics;
use crate::telemetry::record::{Record, write_address};
use crate::upstream::affinity::Affinity;
use crate::upstream::endpoint::Endpoint;
use crate::upstream::pool::BackendPool;
use crate::validator::decision::{AnonymousAccess, BackendAuthorization, Decision, Verdict};
use crate::validator::error_response::ErrorResponse;
use crate::validator::policy::cors::{self, CorsGrant};
use crate::validator::policy::header_filter::{HeaderPolicy, IssuerHeaders, is_removed};
use crate::validator::policy::identity_fields::{FIELDS, FieldValue};
use crate::validator::rejection::Rejection;
use crate::validator::request::upgrade::Upgrade;

/// The gateway's decision on one request, with only as much of the configuration as the request still needs.
pub(crate) struct GatewayDecision {
    /// The site that the request's host picked.
    pub(super) site: Option<Arc<Site>>,
    /// That of the signed app, or else of the one that a refused token claims.
    pub(super) app_name: Option<Arc<str>>,
    /// It is false for an app with `enforce = false`.
    pub(super) enforces_app: bool,
    pub(super) issuer_headers: Arc<IssuerHeaders>,
    /// Present for an authorized app that has limits.
    pub(super) budget: Option<Arc<AppBudget>>,
    pub(super) decision: Decision,
    pub(super) credentials: BackendCredentials,
    pub(super) affinity: Affinity,
    /// The request has the affinity cookie, so its other cookies are written anew.
    pub(super) hides_cookie: bool,
    /// The summary counts it among its app's requests in flight.
    pub(super) is_in_flight: bool,
    /// Present if the request may become a WebSocket.
    pub(super) websocket: Option<Box<WebSocketWatch>>,
}

impl GatewayDecision {
    fn site(&self) -> Option<&Site> {
        self.site.as_deref()
    }

    /// Holds an authorized caller's user against the app's `max_users`. One too many spends none of its other limits.
    pub(super) async fn count_user(&mut self) {
        let Some((budget, caller)) = self.budget.as_ref().zip(self.decision.authorized()) else { return };
        match budget.admit_user(caller).await {
            Ok(()) => {}
            Err(rejection) if self.enforces_app => {
                self.decision.refuse_as_over_limit(rejection);
                self.budget = None;
            }
            Err(rejection) => self.decision.observe(rejection),
        }
    }

    /// The backends that the request's route leads to.
    fn pool(&self) -> Option<&BackendPool> {
        self.site()?.pool(self.decision.context.forwarding.pool)
    }

    fn backend_host(&self) -> Option<&str> {
        self.site()?.forwarding.backend_host.as_deref()
    }

    /// Whether the site writes the client's header of this name anew, or drops it.
    fn site_replaces(&self, name: &[u8]) -> bool {
        let Some(site) = self.site() else { return false };
        let is = |other: &str| name.eq_ignore_ascii_case(other.as_bytes());
        site.forwarding.request_headers.replaces(name)
            || (self.hides_cookie && is("cookie"))
            || (site.forwarding.backend_host.is_some() && (is("host") || is("destination")))
    }

    /// Writes what `site_replaces` took out.
    fn add_site_headers(&self, headers: &Headers, backend: &Endpoint, writer: &mut HeaderWriter<'_>) {
        if let Some(host) = self.backend_host() {
            writer.add("Host", host.as_bytes());
            // The decision has seen that there is only one, and that it names no other site.
            if let Some(url) = headers.get("destination") {
                let origin = SiteOrigin { is_https: backend.is_tls(), host: host.as_bytes() };
                writer.add("Destination", origin.in_place_of_origin(url).as_deref().unwrap_or(url));
            }
        }
        if self.hides_cookie
            && let Some(cookies) = affinity::other_cookies(headers)
        {
            writer.add("Cookie", &cookies);
        }
        if let Some(site) = self.site().filter(|_| self.decision.may_carry_secrets()) {
            site.forwarding.request_headers.added().for_each(|(name, value)| writer.add(name, value));
        }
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

    /// Adds what every answer of the site carries, ours or the backend's.
    fn add_reply_headers(&self, headers: &mut Headers) {
        if let Some(grant) = &self.decision.context.cors {
            add_cors_headers(grant, headers);
        }
        if let Some(site) = self.site() {
            site.forwarding.response_headers.apply_to(headers);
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
            && let Some(pool) = self.pool().filter(|_| self.decision.context.site == Some(key.site()))
        {
            return NextHop::Backends(Forwarding {
                pool,
                usage,
                ticket: self.credentials.ticket.as_deref(),
                affinity: &self.affinity,
                timeout: self.decision.context.forwarding.timeout.unwrap_or(context.limits().backend_timeout),
                is_websocket: self.websocket.is_some(),
            });
        }
        let mut reply = self.own_reply(context.id());
        self.edit_reply(&mut reply);
        NextHop::Reply(reply)
    }

    fn client(&self) -> Option<IpAddr> {
        self.decision.context.client_info.client
    }

    fn removes(&self, name: &[u8]) -> bool {
        self.removes_under(name, self.header_policy()) || self.site_replaces(name)
    }

    fn add_headers(&self, context: &RequestContext<'_>, backend: &Endpoint, writer: &mut HeaderWriter<'_>) {
        self.add_site_headers(&context.head.headers, backend, writer);
        let client_info = self.decision.context.client_info;
        if let Some(client) = client_info.client {
            writer.add_with("X-Forwarded-For", |value| write_address(value, client));
        }
        writer.add("X-Forwarded-Proto", if client_info.https { b"https" } else { b"http" });
        writer.add("X-Forwarded-Host", context.head.host().unwrap_or_default());
        self.write_identity(context.id(), |name, value| writer.add(name, value.as_bytes()));
    }

    fn edit_response(
        &self,
        context: &RequestContext<'_>,
        backend: &Endpoint,
        response: &mut ResponseHead,
    ) -> Option<&'static str> {
        let note = match self.decision.context.challenge.as_deref() {
            Some(ours) if response.status == 401 => {
                replace_bearer_challenge(&mut response.headers, ours);
                None
            }
            _ if self.allows_backend_login() => None,
            _ => remove_windows_challenges(response),
        };
        let is_https = self.decision.context.client_info.https;
        if let Some(host) = self.backend_host() {
            let public = SiteOrigin { is_https, host: context.head.host().unwrap_or_default() };
            backend_host::to_public(&mut response.headers, host, public);
        }
        self.add_reply_headers(&mut response.headers);
        if let (Affinity::Endpoints(known), Some(pool)) = (&self.affinity, self.pool())
            && let Some(cookie) = affinity::set_cookie(known, backend.id, |id| pool.has_id(id), is_https)
        {
            response.headers.append(b"Set-Cookie", &cookie);
        }
        note
    }

    fn edit_reply(&self, reply: &mut Reply) {
        self.add_reply_headers(&mut reply.headers);
    }

    fn check_websocket(&self, context: &RequestContext<'_>) -> Result<(), String> {
        self.websocket.as_ref().map_or(Ok(()), |watch| watch.check(context))
    }

    fn describe<'a>(&'a self, record: &mut Record<'a>) -> Option<&'a SiteMetrics> {
        record.site = self.site().map(|site| site.rules.label.as_str());
        record.add_decision(&self.decision);
        record.was_in_flight = self.is_in_flight;
        record.app_name = self.app_name.as_deref().filter(|_| record.app.is_some());
        record.claimed_app_name = self.app_name.as_deref().filter(|_| record.app.is_none());
        match self.decision.context.upgrade {
            _ if record.backend.is_none() || self.websocket.is_some() => {}
            Upgrade::WebSocket => {
                record.add_note("The request's Upgrade was removed. For WebSockets, give its route websocket = true.")
            }
            Upgrade::Other => record.add_note(
                "The request's Upgrade was removed, since only a WebSocket's opening handshake is ever forwarded.",
            ),
            Upgrade::None => {}
        }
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
