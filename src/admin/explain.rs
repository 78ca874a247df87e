//! `/explain`, which runs the decision on a pasted token.

use std::net::{IpAddr, Ipv4Addr};

use serde::Deserialize;

use super::state::AdminState;
use crate::listener::context::RequestContext;
use crate::listener::downstream::Downstream;
use crate::net::address::{AddressError, Url};
use crate::validator::explain::{CurlLine, ExplainRequest, Explanation};
use crate::validator::identity::account::FetchedAccounts;
use crate::validator::rejection::Rejection;

/// Room for the largest token that anyone would configure, wrapped and quoted.
const MAX_BODY: usize = 256 << 10;

/// Why a request to `/explain` cannot be answered.
#[derive(Debug, thiserror::Error)]
pub(super) enum ExplainError {
    #[error("The request is too large, or was cut short.")]
    Body(#[source] Rejection),
    #[error("Send JSON with `token` and `url`, and perhaps `method` and `client`.")]
    Json(#[from] serde_json::Error),
    #[error("The URL is missing. Give the one that the client called, or paste its whole curl command.")]
    NoUrl,
    #[error("The URL {0}.")]
    Url(#[from] AddressError),
    #[error("The method is not valid. Write one such as GET or POST.")]
    Method,
    #[error("The client address is no IP address. Write one such as 192.0.2.7, with no port, or leave it out.")]
    Client,
}

/// What the page, or anyone, posts.
#[derive(Deserialize)]
struct ExplainBody {
    token: String,
    url: Option<String>,
    /// For a `token` that looks like a curl command, and may turn out to have no URL.
    fallback_url: Option<String>,
    method: Option<String>,
    client: Option<String>,
}

/// Uses no cached signature, spends no rate limit and writes no record.
pub(super) async fn explain(
    state: &AdminState,
    context: &RequestContext<'_>,
    client: &mut Downstream<'_>,
) -> Result<Explanation, ExplainError> {
    let body = client.read_body(MAX_BODY).await.map_err(ExplainError::Body)?;
    let body: ExplainBody = serde_json::from_slice(&body)?;
    let curl = CurlLine::find(&body.token);
    let url = filled(body.url.as_deref()).or(curl.url.as_deref()).or(filled(body.fallback_url.as_deref()));
    let url = Url::parse(url.ok_or(ExplainError::NoUrl)?)?;
    let method = filled(body.method.as_deref()).or(curl.method.as_deref()).unwrap_or("GET");
    method.parse::<http::Method>().map_err(|_| ExplainError::Method)?;
    let client = filled(body.client.as_deref()).map_or(Ok(Ipv4Addr::LOCALHOST.into()), str::parse::<IpAddr>);
    let request = ExplainRequest {
        token: &body.token,
        host: curl.host_for(&url.authority),
        target: &url.target,
        method,
        client: client.map_err(|_| ExplainError::Client)?.to_canonical(),
        now: context.now(),
    };
    let snapshot = state.gateway.snapshot();
    let explanation = Explanation::of(&snapshot.gate, &request, &FetchedAccounts::default());
    Ok(match &explanation.needs_lookup {
        Some(caller) => Explanation::of(&snapshot.gate, &request, &snapshot.fetch_accounts(caller).await),
        None => explanation,
    })
}

/// A field that was left empty counts as absent.
fn filled(field: Option<&str>) -> Option<&str> {
    field.map(str::trim).filter(|text| !text.is_empty())
}
