//! The gate's decision as a reply, for a proxy that stays in front.

use std::convert::Infallible;

use http::HeaderMap;
use http::header::AUTHORIZATION;
use pingora::protocols::http::ServerSession;

use super::service::{GatewayDecision, GatewayService};
use super::settings::ForwardAuthStyle;
use crate::listener::context::RequestContext;
use crate::listener::endpoint::Handler;
use crate::listener::reply::Reply;
use crate::proxy::request::ProxyDecision;
use crate::validator::decision::Verdict;
use crate::validator::policy::header_filter::{HeaderPolicy, is_removed};
use crate::validator::rejection::{Ambiguity, Rejection};
use crate::validator::request::client::PeerInfo;
use crate::validator::request::headers::only_value;
use crate::validator::request::parsed::RawRequest;

pub(crate) struct ForwardAuth(pub(crate) GatewayService);

impl Handler for ForwardAuth {
    async fn handle(&self, session: &mut ServerSession, exchange: &RequestContext) -> Reply {
        let (style, own) =
            (self.0.state.snapshot().resources.settings.forward_auth, exchange.request(session.req_header()));
        let own = RawRequest { hop: PeerInfo { forward_auth: true, ..own.hop }, ..own };
        let request = match original(style, &own) {
            Ok(request) => request,
            // A stranger is refused as one, whatever it sent. With no host, this can never pass.
            Err(_) if !exchange.settings.rules.proxies.peers.has_peer(own.hop.peer) => RawRequest { host: None, ..own },
            Err(rejection) => {
                let reply = in_style(style, exchange.refusal(&rejection));
                let mut record = exchange.record(&own, reply.status);
                record.add_rejection(&rejection);
                exchange.write_record(None, &record);
                return reply;
            }
        };
        let judged = self.0.judge(&request, exchange).await;
        let reply = in_style(
            style,
            match judged.decision.verdict {
                Verdict::Reject(_) => judged.refusal(exchange),
                Verdict::Permit(_) | Verdict::Pass(_) => consent(&judged, exchange, request.headers, style),
            },
        );
        let mut record = exchange.record(&request, reply.status);
        exchange.write_record(judged.describe(exchange, &mut record), &record);
        reply
    }
}

/// nginx turns any status but these three into a 500.
pub(crate) fn in_style(style: Option<ForwardAuthStyle>, mut reply: Reply) -> Reply {
    if style == Some(ForwardAuthStyle::Nginx) && !matches!(reply.status, 200 | 401 | 403) {
        reply.status = 403;
    }
    reply
}

/// Each style has one source for the original request. Falling back to another would let a client choose.
fn original<'a>(style: Option<ForwardAuthStyle>, own: &RawRequest<'a>) -> Result<RawRequest<'a>, Rejection> {
    let one = |name: &str| match only_value(own.headers, name) {
        Ok(Some(value)) if !value.is_empty() => Ok(value),
        _ => Err(Ambiguity::Unreadable(format!(
            "The proxy did not send exactly one {name}. Have it set that header, or correct `style`."
        ))),
    };
    match style {
        None => Err(Ambiguity::Unreadable(
            "[forward_auth] is gone from the configuration. Restart to close its listener.".into(),
        )
        .into()),
        Some(ForwardAuthStyle::Envoy) => Ok(RawRequest { ..*own }),
        Some(ForwardAuthStyle::Traefik | ForwardAuthStyle::Nginx) => {
            let method = one("X-Forwarded-Method")?;
            let is_method = http::Method::from_bytes(method).is_ok();
            let method = str::from_utf8(method).ok().filter(|_| is_method);
            let method = method
                .ok_or_else(|| Ambiguity::Unreadable("X-Forwarded-Method is no method. Correct the proxy.".into()))?;
            Ok(RawRequest { method, host: Some(one("X-Forwarded-Host")?), target: one("X-Forwarded-Uri")?, ..*own })
        }
    }
}

fn consent(
    judged: &GatewayDecision,
    exchange: &RequestContext,
    headers: &HeaderMap,
    style: Option<ForwardAuthStyle>,
) -> Reply {
    let (mut reply, crossing) = (Reply::empty(200), judged.crossing());
    let Ok(()) = judged.identity::<Infallible>(exchange, |name, value| {
        reply.headers.push((name, value.into()));
        Ok(())
    });
    if let (true, Some(Ok(token))) = (crossing.authorization, headers.get(AUTHORIZATION).map(|value| value.to_str())) {
        reply = reply.with("Authorization", token);
    }
    // Envoy alone can be told which of the client's headers to drop.
    if let (Some(ForwardAuthStyle::Envoy), Some(site)) = (style, judged.site().map(|site| &*site.rules)) {
        let is_rewritten = |name: &str| reply.headers.iter().any(|(own, _)| own.eq_ignore_ascii_case(name));
        // Envoy writes these itself. Any other forwarding header is the client's word.
        let is_envoys =
            |name: &str| matches!(name, "x-forwarded-for" | "x-forwarded-proto" | "x-forwarded-client-cert");
        let crossing = HeaderPolicy { forwarding: false, ..crossing };
        let issuer_headers = judged.snapshot.gate.issuer_headers();
        let names = headers.keys().map(|name| name.as_str());
        let dropped: Vec<_> = names
            .filter(|name| {
                is_removed(name.as_bytes(), site, issuer_headers, crossing) && !is_rewritten(name) && !is_envoys(name)
            })
            .collect();
        if !dropped.is_empty() {
            reply = reply.with("x-envoy-auth-headers-to-remove", dropped.join(", "));
        }
    }
    reply
}
