//! The admin listener: health, metrics, status and the page. Nothing here changes anything.

use std::sync::Arc;

use super::explain::explain;
use super::state::AdminState;
use super::status::{Status, scrape};
use super::{access, fleet};
use crate::capacity::counter::Counter;
use crate::listener::context::RequestContext;
use crate::listener::downstream::Downstream;
use crate::listener::handler::Handler;
use crate::listener::reply::Reply;
use crate::oauth::protocol::METADATA_PATH;
use crate::signing::signer::key_set;
use crate::validator::host::Host;

const CONTENT_SECURITY_POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src 'self'; \
    base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'";
/// No request id is longer.
const MAX_ID: usize = 200;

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
        let page_file = page_file(path);
        if !(page_file.is_some() && access::may_load_page(state, context, path))
            && let Err(refusal) = access::check(state, context)
        {
            return refusal;
        }
        if let Some(id) = path.strip_prefix("/status/requests/") {
            return record_reply(state.listeners.telemetry.summary.find(id), "this replica");
        }
        if let Some(id) = path.strip_prefix("/status/all/requests/").filter(|id| id.len() <= MAX_ID) {
            let record = match state.listeners.telemetry.summary.find(id) {
                None => fleet::find_elsewhere(state, id).await,
                found => found,
            };
            return record_reply(record, "any replica that answers");
        }
        match path {
            "/status" => Reply::json(200, &Status::of(state)),
            "/status/all" => Reply::json(200, &fleet::status_of_all(state).await),
            "/explain" => match explain(state, context, client).await {
                Ok(explanation) => Reply::json(200, &explanation),
                Err(error) => Reply::text(400, &error.to_string()),
            },
            _ => page_file.unwrap_or_else(|| Reply::text(404, "There is nothing here.")),
        }
    }
}

fn record_reply(record: Option<Vec<u8>>, searched: &str) -> Reply {
    match record {
        Some(line) => Reply::new(200, "application/json", line),
        None => Reply::text(404, &format!("No recent refusal on {searched} has that id. Search the audit log for it.")),
    }
}

/// One of the files that the admin page is made of.
fn page_file(path: &str) -> Option<Reply> {
    const SCRIPT: &str = "text/javascript; charset=utf-8";
    let (media_type, content) = match path {
        "/" => ("text/html; charset=utf-8", include_str!("page/index.html")),
        "/page.css" => ("text/css; charset=utf-8", include_str!("page/page.css")),
        "/icon.svg" => ("image/svg+xml", include_str!("page/icon.svg")),
        "/page.js" => (SCRIPT, include_str!("page/page.js")),
        "/elements.js" => (SCRIPT, include_str!("page/elements.js")),
        "/gateway.js" => (SCRIPT, include_str!("page/gateway.js")),
        "/questions.js" => (SCRIPT, include_str!("page/questions.js")),
        "/sections.js" => (SCRIPT, include_str!("page/sections.js")),
        _ => return None,
    };
    Some(Reply::new(200, media_type, content))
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
