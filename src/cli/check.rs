//! `realmgate check`.

use super::CliResult;
use super::input::ConfigArg;
use super::output::line;

/// Do everything that `serve` does before it listens, and report every problem
#[derive(clap::Args)]
pub(crate) struct CheckArgs {
    #[command(flatten)]
    config: ConfigArg,
}

pub(crate) fn run(args: CheckArgs) -> CliResult {
    let (_, loaded) = args.config.load(true)?;
    let setup = &loaded.config.gateway;
    let keys: usize = setup.issuers.iter().map(|issuer| issuer.keys.len()).sum();
    let (file, sites, issuers) = (args.config.config.display(), setup.rules.sites.len(), setup.issuers.len());
    line(format_args!("{file} is valid: {sites} site(s), {issuers} issuer(s), {keys} key(s) from files."));
    for source in setup.issuers.iter().filter_map(|issuer| issuer.source.as_ref()) {
        line(format_args!("  keys will be fetched from {}", source.url));
    }
    for (purpose, address) in &loaded.startup.listeners {
        line(format_args!("  {} will listen on {address}", purpose.name()));
    }
    Ok(())
}
