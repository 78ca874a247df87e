//! `realmgate health`.

use super::input::CaArg;
use super::output::{escape_for_terminal, line};
use super::{CliError, CliResult};
use crate::config::value;
use crate::net::address::Url;
use crate::validator::text::sanitize;

/// Ask a running gateway whether it is ready, where there is no curl
#[derive(clap::Args)]
#[command(after_help = "Exits with 0 if it is, and otherwise with 1.")]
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

pub(crate) fn run(args: HealthArgs) -> CliResult {
    let url = args.admin.join(if args.live { "/healthz" } else { "/readyz" });
    let unreachable = |cause| {
        CliError::Failed(format!("cannot ask {url}: {cause}. Give the [admin] listener's address with --admin"))
    };
    let response = args.ca.client()?.get(&url, &[]).map_err(unreachable)?;
    let (status, body) = (response.status, response.body().map_err(unreachable)?);
    let text = escape_for_terminal(&sanitize(String::from_utf8_lossy(&body).trim()));
    if status != 200 {
        return Err(CliError::Failed(format!("{url} answered {status}: {text}")));
    }
    line(text);
    Ok(())
}
