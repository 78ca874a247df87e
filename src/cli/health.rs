//! `realmgate health`, which asks the admin listener whether the gateway is ready.

use super::error::{CliError, CliResult};
use super::input::CaArg;
use super::output::{escape_for_terminal, line};
use crate::config::value;
use crate::net::address::Url;
use crate::net::http_client::HttpError;
use crate::validator::text::sanitize;

/// Ask a running gateway whether it is ready, where there is no curl
#[derive(clap::Args)]
#[command(after_help = "Exits with 0 if the gateway is ready (or with --live, running), and otherwise with 1.")]
pub(crate) struct HealthArgs {
    /// The admin listener
    #[arg(long, value_name = "URL", default_value = "http://127.0.0.1:9090", value_parser = value::url)]
    admin: Url,
    /// Ask only whether it runs, even with no keys or in a drain
    #[arg(long)]
    live: bool,
    #[command(flatten)]
    ca: CaArg,
}

/// Why the gateway does not count as healthy.
#[derive(Debug, thiserror::Error)]
enum HealthError {
    #[error("cannot ask {url}: {source}. Give the [admin] listener's address with --admin")]
    Unreachable { url: Url, source: HttpError },
    #[error("{url} answered {status}: {text}")]
    Unhealthy { url: Url, status: u16, text: String },
}

pub(super) fn run(args: HealthArgs) -> CliResult {
    let url = args.admin.join(if args.live { "/healthz" } else { "/readyz" });
    let unreachable = |source| CliError::failed(HealthError::Unreachable { url: url.clone(), source });
    let response = args.ca.client()?.get(&url, &[]).map_err(unreachable)?;
    let status = response.status;
    let body = response.body().map_err(unreachable)?;
    let text = escape_for_terminal(&sanitize(String::from_utf8_lossy(&body).trim()));
    if status != 200 {
        return Err(CliError::failed(HealthError::Unhealthy { url, status, text }));
    }
    line(text);
    Ok(())
}
