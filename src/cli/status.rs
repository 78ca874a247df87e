//! `realmgate status`, which asks the admin listener what the gateway has been doing.

use std::path::PathBuf;

use serde_json::Value;
use zeroize::Zeroizing;

use super::error::{CliError, CliResult};
use super::input::{self, CaArg};
use super::{output, status_report};
use crate::config::value;
use crate::net::address::Url;
use crate::net::http_client::{HttpError, HttpResponse};
use crate::validator::text::sanitize;

/// The largest status that is read.
const MAX_STATUS_BYTES: u64 = 64 << 20;

/// Show what a running gateway has been refusing, and why
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  realmgate status --admin http://127.0.0.1:9090\n  realmgate status --request 7f0c5a1e-93b2-4d6a-8c41-2e9d0b7a6f35"
)]
pub(crate) struct StatusArgs {
    /// The admin listener
    #[arg(long, value_name = "URL", default_value = "http://127.0.0.1:9090", value_parser = value::url)]
    admin: Url,
    /// A file with the admin secret [default: $REALMGATE_ADMIN_SECRET]
    #[arg(long, value_name = "FILE")]
    secret_file: Option<PathBuf>,
    /// Show the record of one recent refusal instead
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
    if secret.is_some() && !args.admin.is_secure() {
        output::note("warning: this URL is plain HTTP, so anyone on the way can copy the admin secret");
    }
    let authorization = secret.map(|secret| Zeroizing::new(["Bearer ", &secret].concat()));
    let headers: Vec<_> = authorization.iter().map(|value| ("Authorization", value.as_str())).collect();
    let body = read_body(&args.admin, args.ca.client()?.get(&status_url(&args), &headers))?;

    let unknown = |source| StatusError::UnknownDocument { admin: args.admin.to_string(), source };
    let document: Value = serde_json::from_slice(&body).map_err(|error| unknown(Some(error)))?;
    let expected_member = if args.request.is_some() { "request_id" } else { "refusals" };
    if document.get(expected_member).is_none() {
        return Err(unknown(None).into());
    }
    if args.json || args.request.is_some() {
        return output::json(&document);
    }
    status_report::print(&serde_json::from_value(document).map_err(|error| unknown(Some(error)))?);
    Ok(())
}

fn status_url(args: &StatusArgs) -> Url {
    // People paste the address that they have just given to curl.
    let mut base = args.admin.clone();
    base.target = base.path().trim_end_matches('/').trim_end_matches("/status").into();
    match &args.request {
        Some(id) => base.join(&format!("/status/requests/{id}")),
        None => base.join("/status"),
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
