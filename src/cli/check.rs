//! `realmgate check`, which validates a configuration without serving it.

use std::path::PathBuf;

use super::error::CliResult;
use super::input::{ConfigArg, Warnings};
use super::output::line;
use super::{block, replay};

/// Do everything that `serve` does before it listens, and report every problem
#[derive(clap::Args)]
pub(crate) struct CheckArgs {
    #[command(flatten)]
    config: ConfigArg,
    /// Replay the requests in these audit logs, and list who would newly be refused
    #[arg(long, value_name = "FILE", num_args = 1..)]
    against: Vec<PathBuf>,
}

pub(super) fn run(args: CheckArgs) -> CliResult {
    let (_, loaded) = args.config.load(Warnings::Show)?;
    block::blocks_in_file(&loaded)?;
    let gateway = &loaded.config.gateway;
    let file = args.config.config.display();
    let sites = gateway.rules.sites.len();
    let issuers = gateway.issuers.len();
    let keys: usize = gateway.issuers.iter().map(|issuer| issuer.keys.len()).sum();
    line(format_args!("{file} is valid: {sites} site(s), {issuers} issuer(s), {keys} key(s) from files."));
    for source in gateway.issuers.iter().filter_map(|issuer| issuer.source.as_ref()) {
        line(format_args!("  keys will be fetched from {}", source.url));
    }
    for (kind, address) in &loaded.startup.listeners {
        line(format_args!("  {} will listen on {address}", kind.name()));
    }
    if args.against.is_empty() { Ok(()) } else { replay::run(gateway, &args.against) }
}
