//! `realmgate secret`, which makes client secrets and their hashes.

use super::error::{CliError, CliResult};
use super::output::{line, note};
use super::{generate, input};
use crate::validator::secret::sha256;

/// Print a new client secret, and on the next line its hash for `secrets`
#[derive(clap::Args)]
pub(crate) struct SecretArgs {
    /// Print only the hash, of an existing secret on stdin
    #[arg(long)]
    hash: bool,
}

pub(super) fn run(args: SecretArgs) -> CliResult {
    let text = if args.hash { input::stdin()? } else { generate::secret()? };
    let secret = text.trim();
    if secret.is_empty() {
        return Err(CliError::usage("there is no secret on stdin"));
    }
    if secret.contains('\n') {
        return Err(CliError::usage("stdin has several lines; give one secret"));
    }
    if !args.hash {
        note("Give the first line to the client, and put the second in its `secrets`.");
        line(secret);
    }
    line(format_args!("sha256:{}", hex::encode(sha256(secret.as_bytes()))));
    Ok(())
}
