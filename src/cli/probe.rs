//! `realmgate probe`, which asks a server for its challenge and tries a token.

use super::error::{CliError, CliResult};
use super::input::{self, CaArg, ConfigArg};
use super::output::{self, escape_error};
use super::probe_delegation;
use super::probe_report::{ProbeReport, TokenAttempt};
use crate::config::value;
use crate::net::address::Url;
use crate::net::http_client::{HttpClient, HttpError, HttpResponse};
use crate::validator::explain::extract_token;
use crate::validator::token::challenge::{BearerChallenge, offers};

/// Ask any S2S server for its challenge, and try a token or a user's delegation
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  realmgate probe https://sp.example.test/_vti_bin/client.svc\n  realmgate probe https://sp.example.test/_api/web --token - < token.txt\n  realmgate probe https://sp.example.test/_api/web --user jane@example.test"
)]
pub(crate) struct ProbeArgs {
    /// A URL on the server, such as its /_vti_bin/client.svc
    #[arg(value_parser = value::url)]
    url: Url,
    /// A token to try; - reads stdin
    #[arg(long)]
    token: Option<String>,
    /// Try this user's Kerberos delegation step by step, with the configuration's site for the URL
    #[arg(long, value_name = "NAME", conflicts_with_all = ["token", "host"])]
    user: Option<String>,
    #[command(flatten)]
    config: ConfigArg,
    /// Send this Host header, to ask one server behind a shared name
    #[arg(long, value_parser = input::host)]
    host: Option<String>,
    #[command(flatten)]
    ca: CaArg,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

/// Why a probe found no challenge, or its token was not accepted.
#[derive(Debug, thiserror::Error)]
enum ProbeError {
    #[error("cannot ask {url}: {source}")]
    Unreachable { url: String, source: HttpError },
    #[error(
        "the server redirects ({status}) to {location}, and redirects are not followed; probe that URL if you trust it"
    )]
    Redirect { status: u16, location: String },
    #[error("this gateway has no site with that host name; give the site's name with --host")]
    UnknownSite,
    #[error("this gateway answered {status} {reason}, with no challenge")]
    GatewayWithoutChallenge { status: u16, reason: String },
    #[error("the server answered {status} with no Bearer challenge; try its /_vti_bin/client.svc, over HTTPS")]
    NoChallenge { status: u16 },
    #[error(
        "the gateway answered {status}; for the cause and the fix, run there: realmgate status --request {request_id}"
    )]
    RefusedByGateway { status: u16, request_id: String },
    #[error("the token was refused")]
    Unauthorized,
    #[error("access was refused; the token may be good, and its app or user lack the permission")]
    Forbidden,
    #[error("the server answered {status}, which does not show whether the token is good; try a URL such as /_api/web")]
    Inconclusive { status: u16 },
}

/// A failed probe, whose message may quote the server.
#[derive(Debug, thiserror::Error)]
#[error("{}", escape_error(.0))]
struct ProbeFailed(#[source] ProbeError);

pub(super) fn run(args: ProbeArgs) -> CliResult {
    if let Some(user) = &args.user {
        return probe_delegation::run(&args.config, &args.url, user, args.json);
    }
    let token = args.token.as_deref().map(read_token).transpose()?;
    if token.is_some() && !args.url.is_secure() {
        output::note("warning: this URL is plain HTTP, so anyone on the way can copy the token");
    }
    let mut report = ProbeReport { url: args.url.to_string(), ..ProbeReport::default() };
    let outcome = probe(&args.ca.client()?, &args, token.as_deref(), &mut report);
    report.ok = outcome.is_ok();
    report.error = outcome.as_ref().err().map(ToString::to_string);
    if args.json {
        output::json(&report)?;
    } else {
        report.print();
    }
    outcome.map_err(|error| CliError::failed(ProbeFailed(error)))
}

fn read_token(argument: &str) -> Result<String, CliError> {
    let token = extract_token(&input::argument_or_stdin(argument)?);
    if token.is_empty() {
        return Err(CliError::usage("--token is empty"));
    }
    if !token.bytes().all(|byte| byte.is_ascii_graphic()) {
        return Err(CliError::usage("--token has a character that no token has; copy it again"));
    }
    Ok(token)
}

/// Asks for the challenge and then tries the token, and fills the report in as far as it gets.
fn probe(
    client: &HttpClient,
    args: &ProbeArgs,
    token: Option<&str>,
    report: &mut ProbeReport,
) -> Result<(), ProbeError> {
    let get = |authorization: &str| {
        let host = args.host.as_ref().unwrap_or(&args.url.authority);
        let headers = [("Authorization", authorization), ("Accept", "*/*"), ("Host", host)];
        client.get(&args.url, &headers).map_err(|source| ProbeError::Unreachable { url: args.url.to_string(), source })
    };
    let response = get("Bearer")?;
    report.status = Some(response.status);
    report.schemes = response.values("www-authenticate").flat_map(offers).map(|offer| offer.scheme.into()).collect();
    if let Some(challenge) = BearerChallenge::find(response.values("www-authenticate")) {
        report.realm = challenge.realm;
        report.principal = challenge.principal;
        report.issuers = challenge.issuers;
    } else if token.is_none() || matches!(response.status, 200..300 | 421) {
        // Neither a page that anyone may read nor the wrong site can say anything about a token.
        return Err(no_challenge(&response));
    }
    match token {
        Some(token) => report_attempt(get(&format!("Bearer {token}"))?, token, report),
        None => Ok(()),
    }
}

/// Reads the response to a request with the token.
fn report_attempt(response: HttpResponse, token: &str, report: &mut ProbeReport) -> Result<(), ProbeError> {
    let header = |name| response.values(name).next().map(|value| without_token(value, token));
    let status = response.status;
    let reason = header("x-realmgate-reason");
    let request_id = header("sprequestguid").or_else(|| header("request-id"));
    let diagnostics = header("x-ms-diagnostics");
    let gateway_request_id = reason.as_ref().and(request_id.clone());
    let outcome = match (status, gateway_request_id) {
        (200..300, _) => Ok(()),
        (300..=399, _) => Err(ProbeError::Redirect { status, location: without_token(location(&response), token) }),
        (_, Some(request_id)) => Err(ProbeError::RefusedByGateway { status, request_id }),
        (401, None) => Err(ProbeError::Unauthorized),
        (403, None) => Err(ProbeError::Forbidden),
        _ => Err(ProbeError::Inconclusive { status }),
    };
    let description = if status >= 400 { error_description(response) } else { None };
    let description = description.map(|text| without_token(&text, token));
    report.token =
        Some(TokenAttempt { accepted: outcome.is_ok(), status, reason, diagnostics, description, request_id });
    outcome
}

/// Hides the token's parts in a server's text. Some servers quote the token, and this output gets pasted into tickets.
fn without_token(text: &str, token: &str) -> String {
    let parts = token.split('.').filter(|part| part.len() >= 16);
    parts.fold(text.to_string(), |text, part| text.replace(part, "…"))
}

/// Finds the message in an OAuth or OData error.
fn error_description(response: HttpResponse) -> Option<String> {
    let body: serde_json::Value = serde_json::from_slice(&response.body().ok()?).ok()?;
    let pointers = ["/error_description", "/error/message/value", "/odata.error/message/value", "/error/message"];
    pointers.into_iter().find_map(|pointer| body.pointer(pointer)?.as_str()).map(Into::into)
}

/// Returns where a redirect leads, without the query.
fn location(response: &HttpResponse) -> &str {
    response.values("location").next().and_then(|url| url.split(['?', '#']).next()).unwrap_or("nowhere")
}

fn no_challenge(response: &HttpResponse) -> ProbeError {
    let status = response.status;
    match response.values("x-realmgate-reason").next() {
        _ if (300..400).contains(&status) => ProbeError::Redirect { status, location: location(response).into() },
        Some(_) if status == 421 => ProbeError::UnknownSite,
        Some(reason) => ProbeError::GatewayWithoutChallenge { status, reason: reason.into() },
        None => ProbeError::NoChallenge { status },
    }
}
