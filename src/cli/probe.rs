//! `realmgate probe`.

use serde::Serialize;

use super::input::{self, CaArg};
use super::output::{self, TextStyle, escape_for_terminal, line};
use super::{CliError, CliResult};
use crate::config::value;
use crate::net::address::Url;
use crate::net::http_client::{HttpClient, HttpResponse};
use crate::validator::explain::extract_token;
use crate::validator::identity::name::product;
use crate::validator::token::challenge::{BearerChallenge, offers};

/// Ask any S2S server for its challenge, and try a token
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  realmgate probe https://sp.example.test/_vti_bin/client.svc\n  realmgate probe https://sp.example.test/_api/web --token - < token.txt"
)]
pub(crate) struct ProbeArgs {
    /// A URL on the server, such as its /_vti_bin/client.svc
    #[arg(value_parser = value::url)]
    url: Url,
    /// A token to try; - reads stdin
    #[arg(long)]
    token: Option<String>,
    /// Send this Host header, to ask one server behind a shared name
    #[arg(long, value_parser = super::mint::host)]
    host: Option<String>,
    #[command(flatten)]
    ca: CaArg,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

#[derive(Default, Serialize)]
struct Findings {
    url: String,
    ok: bool,
    /// Why the probe failed.
    error: Option<String>,
    status: Option<u16>,
    realm: Option<String>,
    principal: Option<String>,
    issuers: Vec<String>,
    schemes: Vec<String>,
    token: Option<Attempt>,
}

#[derive(Serialize)]
struct Attempt {
    accepted: bool,
    status: u16,
    reason: Option<String>,
    diagnostics: Option<String>,
    /// From the body of a refusal, where SharePoint often says more than in its headers.
    description: Option<String>,
    request_id: Option<String>,
}

pub(crate) fn run(args: ProbeArgs) -> CliResult {
    let token = args.token.clone().map(input::pasted).transpose()?.map(|pasted| extract_token(&pasted));
    if token.as_deref() == Some("") {
        return Err(CliError::Usage("--token is empty".into()));
    }
    if token.as_ref().is_some_and(|token| !token.bytes().all(|byte| byte.is_ascii_graphic())) {
        return Err(CliError::Usage("--token has a character that no token has; copy it again".into()));
    }
    if token.is_some() && !args.url.is_secure() {
        output::note("warning: this URL is plain HTTP, so anyone on the way can copy the token");
    }
    let mut findings = Findings { url: args.url.to_string(), ..Findings::default() };
    findings.error = probe(&args.ca.client()?, &args, token.as_deref(), &mut findings).err();
    findings.ok = findings.error.is_none();
    if args.json {
        output::json(&findings)
    } else {
        print(&findings)
    }
    findings.error.map_or(Ok(()), |error| Err(CliError::Failed(escape_for_terminal(&error))))
}

fn probe(client: &HttpClient, args: &ProbeArgs, token: Option<&str>, findings: &mut Findings) -> Result<(), String> {
    let ask = |credential: &str| {
        let headers = [
            ("Authorization", credential),
            ("Accept", "*/*"),
            ("Host", args.host.as_ref().unwrap_or(&args.url.authority)),
        ];
        client.get(&args.url, &headers).map_err(|cause| format!("cannot ask {}: {cause}", args.url))
    };
    let answer = ask("Bearer")?;
    findings.status = Some(answer.status);
    findings.schemes = answer.values("www-authenticate").flat_map(offers).map(|offer| offer.scheme.into()).collect();
    let challenge = BearerChallenge::find(answer.values("www-authenticate"));
    let has_challenge = challenge.is_some();
    BearerChallenge { realm: findings.realm, principal: findings.principal, issuers: findings.issuers, .. } =
        challenge.unwrap_or_default();
    let Some(token) = token else {
        return if has_challenge { Ok(()) } else { Err(no_challenge(&answer)) };
    };
    // Neither a page that anyone may read nor the wrong site can say anything about a token.
    if !has_challenge && matches!(answer.status, 200..300 | 421) {
        return Err(no_challenge(&answer));
    }
    let answer = ask(&format!("Bearer {token}"))?;
    // Some servers quote the token, and this output gets pasted into tickets.
    let hide = |text: &str| {
        let parts = token.split('.').filter(|part| part.len() >= 16);
        parts.fold(text.to_string(), |text, part| text.replace(part, "…"))
    };
    let first = |name| answer.values(name).next().map(hide);
    let (status, reason) = (answer.status, first("x-realmgate-reason"));
    let request_id = first("sprequestguid").or_else(|| first("request-id"));
    let outcome = match (status, reason.as_ref().and(request_id.as_ref())) {
        (200..300, _) => Ok(()),
        (300..=399, _) => Err(hide(&redirect(&answer))),
        (_, Some(id)) => Err(format!(
            "the gateway answered {status}; for the cause and the fix, run there: realmgate status --request {id}"
        )),
        (401, None) => Err("the token was refused".into()),
        (403, None) => Err("access was refused; the token may be good, and its app or user lack the permission".into()),
        _ => Err(format!(
            "the server answered {status}, which does not show whether the token is good; try a URL such as /_api/web"
        )),
    };
    let diagnostics = first("x-ms-diagnostics");
    let description = (status >= 400).then(|| description(answer)).flatten().map(|text| hide(&text));
    findings.token = Some(Attempt { accepted: outcome.is_ok(), status, reason, diagnostics, description, request_id });
    outcome
}

fn description(answer: HttpResponse) -> Option<String> {
    let body: serde_json::Value = serde_json::from_slice(&answer.body().ok()?).ok()?;
    let places = ["/error_description", "/error/message/value", "/odata.error/message/value", "/error/message"];
    places.into_iter().find_map(|place| body.pointer(place)?.as_str()).map(Into::into)
}

fn redirect(answer: &HttpResponse) -> String {
    let place = answer.values("location").next().and_then(|place| place.split(['?', '#']).next()).unwrap_or("nowhere");
    format!(
        "the server redirects ({}) to {place}, and redirects are not followed; probe that URL if you trust it",
        answer.status
    )
}

fn no_challenge(answer: &HttpResponse) -> String {
    match (answer.status, answer.values("x-realmgate-reason").next()) {
        (300..400, _) => redirect(answer),
        (421, Some(_)) => "this gateway has no site with that host name; give the site's name with --host".into(),
        (status, Some(reason)) => format!("this gateway answered {status} {reason}, with no challenge"),
        (status, None) => {
            format!("the server answered {status} with no Bearer challenge; try its /_vti_bin/client.svc, over HTTPS")
        }
    }
}

fn print(findings: &Findings) {
    let Some(status) = findings.status else { return };
    let row = |name: &str, value: &str| line(format_args!("  {name:12} {}", escape_for_terminal(value)));
    line(TextStyle::Bold.on(format_args!("{} answers {status} to an empty Bearer", findings.url)));
    if !findings.schemes.is_empty() {
        row("schemes", &findings.schemes.join(", "));
    }
    if findings.schemes.iter().any(|scheme| scheme.eq_ignore_ascii_case("Bearer")) {
        row("realm", findings.realm.as_deref().unwrap_or("(none sent, as is usual for Exchange and Lync)"));
        let principal = findings.principal.as_deref().unwrap_or("(none sent)");
        row("principal", &product(principal).map_or(principal.into(), |name| format!("{principal} ({name})")));
        row("issuers", findings.issuers.first().map_or("(none listed)", String::as_str));
        findings.issuers.iter().skip(1).for_each(|issuer| row("", issuer));
    }
    let Some(attempt) = &findings.token else { return };
    let (paint, verdict) =
        if attempt.accepted { (TextStyle::Green, "accepted") } else { (TextStyle::Red, "not accepted") };
    line(paint.on(format_args!("The token is {verdict}: {}", attempt.status)));
    for (name, value) in [
        ("reason", &attempt.reason),
        ("diagnostics", &attempt.diagnostics),
        ("description", &attempt.description),
        ("request id", &attempt.request_id),
    ] {
        value.iter().for_each(|value| row(name, value));
    }
}
