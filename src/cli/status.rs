//! `realmgate status`, which asks the admin listener what the gateway has been doing.

use std::path::PathBuf;

use serde_json::Value;
use zeroize::Zeroizing;

use super::error::{CliError, CliResult};
use super::input::{self, CaArg};
use super::{output, status_report};
use crate::admin::status::Status;
use crate::config::value;
use crate::net::address::Url;
use crate::net::http_client::{HttpClient, HttpError, HttpResponse};
use crate::validator::text::sanitize;

/// The largest status that is read.
const MAX_STATUS_BYTES: u64 = 64 << 20;

/// Show what a running gateway has been refusing, and why
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  realmgate status --admin http://127.0.0.1:9090 --all\n  realmgate status --request 7f0c5a1e-93b2-4d6a-8c41-2e9d0b7a6f35"
)]
pub(crate) struct StatusArgs {
    /// The admin listener; repeat it to sum several
    #[arg(long, value_name = "URL", default_value = "http://127.0.0.1:9090", value_parser = value::url)]
    admin: Vec<Url>,
    /// Sum every replica that uses the same store
    #[arg(long)]
    all: bool,
    /// A file with the admin secret [default: $REALMGATE_ADMIN_SECRET]
    #[arg(long, value_name = "FILE")]
    secret_file: Option<PathBuf>,
    /// Show the record of one recent refusal instead, by our id or the backend's
    #[arg(long, value_name = "ID", value_parser = value::id)]
    request: Option<String>,
    #[command(flatten)]
    ca: CaArg,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

/// Why no status came.
#[derive(Debug, thiserror::Error)]
enum StatusError {
    #[error("cannot ask {admin}: {source}. Give the [admin] listener's address with --admin")]
    Unreachable { admin: String, source: HttpError },
    #[error("{admin} is the gateway's own listener; give the one under [admin]")]
    GatewayListener { admin: String },
    #[error("the admin secret is missing or wrong; set REALMGATE_ADMIN_SECRET, or use --secret-file")]
    Unauthorized,
    /// The admin listener refused in its own words.
    #[error("{message}")]
    Refused { message: String },
    #[error("{admin} answered {status}, and is not a Realmgate admin listener")]
    OtherServer { admin: String, status: u16 },
    #[error("{admin} is not a Realmgate admin listener of this version")]
    UnknownDocument { admin: String, source: Option<serde_json::Error> },
}

impl From<StatusError> for CliError {
    fn from(error: StatusError) -> Self {
        Self::failed(error)
    }
}

pub(super) fn run(args: StatusArgs) -> CliResult {
    let secret = input::secret(args.secret_file.as_deref(), "REALMGATE_ADMIN_SECRET")?;
    if secret.is_some() && !args.admin.iter().all(Url::is_secure) {
        output::note("warning: this URL is plain HTTP, so anyone on the way can copy the admin secret");
    }
    let authorization = secret.map(|secret| Zeroizing::new(["Bearer ", &secret].concat()));
    let headers: Vec<_> = authorization.iter().map(|value| ("Authorization", value.as_str())).collect();
    let client = args.ca.client()?;
    let mut documents = Vec::new();
    let mut errors = Vec::new();
    for admin in &args.admin {
        match fetch(&client, admin, &headers, &args) {
            Ok(record) if args.request.is_some() => return output::json(&record),
            Ok(document) => documents.push((admin, document)),
            Err(error) => errors.push(error),
        }
    }
    print(documents, &args)?;
    // What the others gave is shown, and the exit status tells that it is not all.
    let last_error = errors.pop();
    errors.iter().for_each(|error| output::note(format_args!("error: {error}")));
    last_error.map_or(Ok(()), |error| Err(error.into()))
}

fn fetch(client: &HttpClient, admin: &Url, headers: &[(&str, &str)], args: &StatusArgs) -> Result<Value, StatusError> {
    let body = read_body(admin, client.get(&status_url(admin, args), headers))?;
    let document: Value = serde_json::from_slice(&body).map_err(|error| unknown_document(admin, Some(error)))?;
    let expected_member = if args.request.is_some() { "request_id" } else { "refusals" };
    if document.get(expected_member).is_some() { Ok(document) } else { Err(unknown_document(admin, None)) }
}

/// Prints the sum of these statuses.
fn print(documents: Vec<(&Url, Value)>, args: &StatusArgs) -> CliResult {
    if let ([(_, document)], true) = (&documents[..], args.json) {
        // As it came, with any members of a later release.
        return output::json(document);
    }
    let parse =
        |(admin, document)| serde_json::from_value(document).map_err(|error| unknown_document(admin, Some(error)));
    let mut all = documents.into_iter().map(parse).collect::<Result<Vec<Status>, _>>()?.into_iter();
    let Some(first) = all.next() else { return Ok(()) };
    let status = first.sum(all.collect());
    if args.json {
        return output::json(&status);
    }
    status_report::print(&status);
    if args.all && args.admin.len() == 1 && !status.services.iter().any(|row| row.service == "store") {
        output::note("This gateway has no [store], so it knows no other replica. Repeat --admin to sum several.");
    }
    Ok(())
}

fn unknown_document(admin: &Url, source: Option<serde_json::Error>) -> StatusError {
    StatusError::UnknownDocument { admin: admin.to_string(), source }
}

fn status_url(admin: &Url, args: &StatusArgs) -> Url {
    // People paste the address that they have just given to curl.
    let mut base = admin.clone();
    base.target = base.path().trim_end_matches('/').trim_end_matches("/status").into();
    let status = if args.all { "/status/all" } else { "/status" };
    match &args.request {
        Some(id) => base.join(&format!("{status}/requests/{id}")),
        None => base.join(status),
    }
}

/// Returns the body of a 200, or else says who answered instead.
fn read_body(admin: &Url, response: Result<HttpResponse, HttpError>) -> Result<Vec<u8>, StatusError> {
    let admin = admin.to_string();
    let unreachable = |source| StatusError::Unreachable { admin: admin.clone(), source };
    let response = response.map_err(unreachable)?;
    if response.values("x-realmgate-reason").next().is_some() {
        return Err(StatusError::GatewayListener { admin });
    }
    // Every reply of the admin listener has this policy. Another server's page is of no use here.
    let is_ours = response.values("content-security-policy").any(|policy| policy.starts_with("default-src 'none'"));
    let status = response.status;
    let body = response.body_up_to(MAX_STATUS_BYTES).map_err(unreachable)?;
    match status {
        200 => Ok(body),
        401 => Err(StatusError::Unauthorized),
        _ if is_ours => Err(StatusError::Refused { message: sanitize(String::from_utf8_lossy(&body).trim()) }),
        _ => Err(StatusError::OtherServer { admin, status }),
    }
}
