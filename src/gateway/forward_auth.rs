//! Forward-auth: the gateway's decision as a reply, for a proxy that stays in front.

use super::decision::GatewayDecision;
use super::service::{GatewayService, LEFT_DURING_LOOKUP};
use super::settings::ForwardAuthStyle;
use crate::http1::headers::Headers;
use crate::listener::context::RequestContext;
use crate::listener::downstream::Downstream;
use crate::listener::handler::Handler;
use crate::listener::reply::Reply;
use crate::proxy::role::ProxyDecision;
use crate::validator::decision::{BatchBody, Verdict};
use crate::validator::policy::header_filter::HeaderPolicy;
use crate::validator::rejection::{Ambiguity, Rejection};
use crate::validator::request::headers::only_value;
use crate::validator::request::raw::RawRequest;

/// Envoy writes these itself. Any other forwarding header is the client's word.
const ENVOYS_OWN: [&str; 3] = ["x-forwarded-for", "x-forwarded-proto", "x-forwarded-client-cert"];

/// Answers the auth subrequests of nginx, Traefik, Caddy or Envoy.
pub(crate) struct ForwardAuth(pub(crate) GatewayService);

impl ForwardAuth {
    /// `None` once a reload has removed `[forward_auth]`.
    fn style(&self) -> Option<ForwardAuthStyle> {
        self.0.state.snapshot().resources.settings.forward_auth
    }
}

impl Handler for ForwardAuth {
    async fn handle(&self, context: &RequestContext<'_>, client: &mut Downstream<'_>) -> Reply {
        let style = self.style();
        let mut subrequest = context.request();
        subrequest.peer_info.forward_auth = true;
        let request = match original_request(style, &subrequest) {
            Ok(request) => request,
            // A stranger is refused as one, whatever it sent. With no host, this can never pass.
            Err(_) if !context.rules().proxies.peers.has_peer(subrequest.peer_info.peer) => {
                RawRequest { host: None, ..subrequest }
            }
            Err(ambiguity) => return self.refuse_unread(context, &ambiguity.into()),
        };
        let mut decided = self.0.authorize(context, &request, BatchBody::Unread);
        if decided.decision.context.needs_lookup {
            match client.unless_left(Box::pin(self.0.authorize_with_lookup(context, &request, BatchBody::Unread))).await
            {
                Ok(with_account) => decided = with_account,
                Err(_) => decided.decision.revoke(LEFT_DURING_LOOKUP),
            }
        }
        decided.count_user().await;
        if let Some(budget) = &decided.budget
            && let Err(rejection) = budget.spend_rate().await
        {
            decided.decision.refuse_as_over_limit(rejection);
        }
        if client.unless_left(self.0.sign(&mut decided, request.host)).await.is_err() {
            decided.decision.revoke(Rejection::Overloaded("The proxy left while the request waited for a signature."));
        }
        let mut reply = match &decided.decision.verdict {
            Verdict::Reject(rejection) => decided.refusal(rejection, context.id()),
            Verdict::Permit(_) | Verdict::Pass(_) => allow_response(&decided, context, style),
        };
        reply.status = status_in_style(style, reply.status);
        let mut record = context.record_of(request.method, request.target, request.host, reply.status);
        let metrics = decided.describe(&mut record);
        context.write_record(metrics, &record);
        reply
    }

    fn refuse_unread(&self, context: &RequestContext<'_>, rejection: &Rejection) -> Reply {
        let mut reply = context.error_reply(rejection);
        reply.status = status_in_style(self.style(), reply.status);
        let mut record = context.record(reply.status);
        record.add_rejection(rejection);
        context.write_record(None, &record);
        reply
    }
}

/// nginx turns any status but these three into a 500.
fn status_in_style(style: Option<ForwardAuthStyle>, status: u16) -> u16 {
    if style == Some(ForwardAuthStyle::Nginx) && !matches!(status, 200 | 401 | 403) { 403 } else { status }
}

/// The request that a subrequest asks about.
/// Each style has one source for it. Falling back to another would let a client choose.
fn original_request<'a>(
    style: Option<ForwardAuthStyle>,
    subrequest: &RawRequest<'a, Headers>,
) -> Result<RawRequest<'a, Headers>, Ambiguity> {
    let header = |name: &str| match only_value(subrequest.headers, name) {
        Ok(Some(value)) if !value.is_empty() => Ok(value),
        _ => Err(Ambiguity::Unreadable(format!(
            "The proxy did not send exactly one {name}. Have it set that header, or correct `style`."
        ))),
    };
    match style {
        None => Err(Ambiguity::Unreadable(
            "[forward_auth] is gone from the configuration. Restart to close its listener.".into(),
        )),
        Some(ForwardAuthStyle::Envoy) => Ok(RawRequest { ..*subrequest }),
        Some(ForwardAuthStyle::Traefik | ForwardAuthStyle::Nginx) => {
            let method = header("X-Forwarded-Method")?;
            let method = str::from_utf8(method).ok().filter(|_| http::Method::from_bytes(method).is_ok());
            let method = method
                .ok_or_else(|| Ambiguity::Unreadable("X-Forwarded-Method is no method. Correct the proxy.".into()))?;
            Ok(RawRequest {
                method,
                host: Some(header("X-Forwarded-Host")?),
                target: header("X-Forwarded-Uri")?,
                ..*subrequest
            })
        }
    }
}

/// The 200 whose headers the proxy copies into the request.
fn allow_response(decided: &GatewayDecision, context: &RequestContext<'_>, style: Option<ForwardAuthStyle>) -> Reply {
    let mut reply = Reply::empty(200);
    let policy = decided.header_policy();
    decided.write_identity(context.id(), |name, value| reply.headers.append(name.as_bytes(), value.as_bytes()));
    if let Some(credential) = context.head.headers.get("Authorization").filter(|_| policy.authorization) {
        reply = reply.with("Authorization", credential);
    }
    // Envoy alone can be told which of the client's headers to drop.
    if style == Some(ForwardAuthStyle::Envoy) {
        let mut dropped: Vec<String> = Vec::new();
        for header in context.head.headers.iter() {
            let name = String::from_utf8_lossy(header.name).to_ascii_lowercase();
            let is_written_anew = reply.headers.get(&name).is_some() || ENVOYS_OWN.contains(&name.as_str());
            let is_removed = decided.removes_under(header.name, HeaderPolicy { forwarding: false, ..policy });
            if is_removed && !is_written_anew && !dropped.contains(&name) {
                dropped.push(name);
            }
        }
        if !dropped.is_empty() {
            reply = reply.with("x-envoy-auth-headers-to-remove", dropped.join(", "));
        }
    }
    reply
}
