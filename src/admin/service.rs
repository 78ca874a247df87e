//! The admin listener: health, metrics, status and the page. Nothing here changes anything.

use std::net::{IpAddr, Ipv4Addr};
use std::sync::Arc;

use serde::Deserialize;

use super::state::AdminState;
use super::status::{Status, scrape};
use crate::capacity::counter::Counter;
use crate::listener::context::RequestContext;
use crate::listener::downstream::Downstream;
use crate::listener::handler::Handler;
use crate::listener::reply::Reply;
use crate::net::address::{AddressError, Url, is_loopback};
use crate::oauth::protocol::METADATA_PATH;
use crate::signing::signer::key_set;
use crate::validator::encoding::from_any_base64;
use crate::validator::explain::{ExplainRequest, Explanation};
use crate::validator::host::Host;
use crate::validator::identity::account::FetchedAccounts;
use crate::validator::rejection::Rejection;

const CONTENT_SECURITY_POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src 'self'; \
    base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'";
/// Room for the largest token that anyone would configure, wrapped and quoted.
const MAX_EXPLAIN_BODY: usize = 256 << 10;

/// Answers the admin listener.
pub(crate) struct AdminService {
    pub(crate) state: Arc<AdminState>,
    /// The open connections of each other group of listeners.
    pub(crate) connections: Vec<Counter>,
}

impl Handler for AdminService {
    const IS_AUDITED: bool = false;

    async fn handle(&self, context: &RequestContext<'_>, client: &mut Downstream<'_>) -> Reply {
        let reply = self.route(context, client).await;
        reply
            .with("Content-Security-Policy", CONTENT_SECURITY_POLICY)
            .with("X-Content-Type-Options", "nosniff")
            .with("Referrer-Policy", "no-referrer")
    }
}

impl AdminService {
    async fn route(&self, context: &RequestContext<'_>, client: &mut Downstream<'_>) -> Reply {
        let state = &*self.state;
        let path = &*context.path_text();
        let allowed: &[&str] = if path == "/explain" { &["POST"] } else { &["GET", "HEAD"] };
        if !allowed.contains(&context.head.method()) {
            return Reply::text(405, "This listener changes nothing.").with("Allow", allowed.join(", "));
        }
        // These show no names, and probes and scrapers come with any `Host`.
        match path {
            "/healthz" => return Reply::text(200, "ok"),
            "/readyz" => {
                return state
                    .readiness()
                    .map_or_else(|why| Reply::text(503, &why.to_string()), |()| Reply::text(200, "ready"));
            }
            "/metrics" => {
                let text = scrape(state, self.connections.iter().map(Counter::held).sum());
                return Reply::new(200, prometheus::TEXT_FORMAT, text);
            }
            _ => {}
        }
        if let Some(document) = public_keys(state, context) {
            return Reply::json(200, &document);
        }
        if let Err(refusal) = check_access(state, context) {
            return refusal;
        }
        match path {
            "/" => Reply::new(200, "text/html; charset=utf-8", include_str!("page/index.html")),
            "/page.js" => Reply::new(200, "text/javascript; charset=utf-8", include_str!("page/page.js")),
            "/page.css" => Reply::new(200, "text/css; charset=utf-8", include_str!("page/page.css")),
            "/icon.svg" => Reply::new(200, "image/svg+xml", include_str!("page/icon.svg")),
            "/status" => Reply::json(200, &Status::of(state)),
            "/explain" => {
                explain(state, context, client).await.unwrap_or_else(|error| Reply::text(400, &error.to_string()))
            }
            _ => match path.strip_prefix("/status/requests/").map(|id| state.listeners.telemetry.summary.find(id)) {
                Some(Some(line)) => Reply::new(200, "application/json", line),
                Some(None) => {
                    Reply::text(404, "No recent refusal on this replica has that id. Search the audit log for it.")
                }
                None => Reply::text(404, "There is nothing here."),
            },
        }
    }
}

/// `/jwks.json` has only the keys that sign assertions, so that a backend trusts no other.
fn public_keys(state: &AdminState, context: &RequestContext<'_>) -> Option<serde_json::Value> {
    let settings = state.settings();
    let path = &*context.path_text();
    let gateway = state.gateway.snapshot();
    let outbounds = state.outbound.all();
    let sites = gateway.resources.sites.iter().filter_map(|site| Some((&site.rules, site.signer.as_deref()?)));
    if path == "/jwks.json" {
        return Some(key_set(sites.filter(|(site, _)| site.identity.assertion).map(|(_, signer)| signer)));
    }
    let name = path.strip_prefix("/signers/")?.strip_suffix(METADATA_PATH)?;
    let signer = settings.signers.iter().find(|signer| signer.name == name)?;
    // A signer mints in each site's realm, and calls each target in that target's.
    let minting = sites.filter(|(site, signer)| site.identity.mint.is_some() && signer.name == name);
    let calling =
        outbounds.iter().filter_map(|outbound| outbound.settings.source.signer()).filter(|signer| signer.name == name);
    let realms = minting.map(|(site, _)| site.realm.as_str()).chain(calling.map(|_| "*"));
    let realm = realms.reduce(|one, other| if one == other { one } else { "*" });
    let host = context.head.host().and_then(Host::parse_bytes);
    let scheme = if context.connection.peer.tls { "https" } else { "http" };
    let location = format!("{scheme}://{}{path}", host.map_or("localhost".into(), |host| host.to_string()));
    Some(signer.partner_metadata(realm.or(settings.realm.as_deref()).unwrap_or("*"), &location))
}

/// What shows names needs the secret; or without one, a local listener that is asked by a local name.
fn check_access(state: &AdminState, context: &RequestContext<'_>) -> Result<(), Reply> {
    let Some(secret) = &state.settings().secret else {
        // A page from elsewhere can point its own name at 127.0.0.1, and read whatever answers to that name.
        let host = context.head.host().and_then(Host::parse_bytes);
        return match (context.connection.is_local, host.is_some_and(|host| is_loopback(&host.name))) {
            (true, true) => Ok(()),
            (true, false) => {
                Err(Reply::text(421, "Use localhost or 127.0.0.1 as the host, or set `secret` in [admin]."))
            }
            (false, _) => Err(Reply::text(403, "Off loopback this needs `secret` in [admin].")),
        };
    };
    let offered = context.head.headers.get("Authorization").and_then(|value| {
        let (scheme, rest) = str::from_utf8(value).ok()?.split_once(' ')?;
        if scheme.eq_ignore_ascii_case("Basic") {
            let pair = from_any_base64(rest)?;
            return Some(pair.splitn(2, |byte| *byte == b':').nth(1)?.to_vec());
        }
        scheme.eq_ignore_ascii_case("Bearer").then(|| rest.trim().into())
    });
    if offered.is_some_and(|offered| secret.matches(&offered)) {
        return Ok(());
    }
    let reply = Reply::text(401, "Send the admin secret as a Bearer token, or as the password with any user name.");
    Err(reply.with("WWW-Authenticate", "Basic realm=\"realmgate\", charset=\"UTF-8\""))
}

/// Why a request to `/explain` cannot be answered.
#[derive(Debug, thiserror::Error)]
enum ExplainError {
    #[error("The question is too large, or was cut short.")]
    Body(#[source] Rejection),
    #[error("Send JSON with `token` and `url`, and perhaps `method` and `client`.")]
    Json(#[from] serde_json::Error),
    #[error("The URL {0}.")]
    Url(#[from] AddressError),
}

/// What the page, or anyone, posts to `/explain`.
#[derive(Deserialize)]
struct ExplainBody {
    token: String,
    url: String,
    method: Option<String>,
    client: Option<IpAddr>,
}

/// Uses no cached signature, spends no rate limit and writes no record.
async fn explain(
    state: &AdminState,
    context: &RequestContext<'_>,
    client: &mut Downstream<'_>,
) -> Result<Reply, ExplainError> {
    let body = client.read_body(MAX_EXPLAIN_BODY).await.map_err(ExplainError::Body)?;
    let body: ExplainBody = serde_json::from_slice(&body)?;
    let url = Url::parse(&body.url)?;
    let method = body.method.as_deref().unwrap_or("GET");
    let client = body.client.unwrap_or(Ipv4Addr::LOCALHOST.into()).to_canonical();
    let request = ExplainRequest {
        token: &body.token,
        host: &url.authority,
        target: &url.target,
        method,
        client,
        now: context.now(),
    };
    let snapshot = state.gateway.snapshot();
    let mut explanation = Explanation::of(&snapshot.gate, &request, &FetchedAccounts::default());
    if let Some(caller) = &explanation.needs_lookup {
        explanation = Explanation::of(&snapshot.gate, &request, &snapshot.fetch_accounts(caller).await);
    }
    Ok(Reply::json(200, &explanation))
}
