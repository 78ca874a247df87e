//! `realmgate secret`.

use super::output::{line, note};
use super::{CliError, CliResult, generate, input};
use crate::validator::encoding::hex;
use crate::validator::secret::sha256;

/// Print a new client secret, and on the next line its hash for `secrets`
#[derive(clap::Args)]
pub(crate) struct SecretArgs {
    /// Print only the hash, of an existing secret on stdin
    #[arg(long)]
    hash: bool,
}

pub(crate) fn run(args: SecretArgs) -> CliResult {
    let secret = if args.hash { input::stdin()?.trim().into() } else { generate::secret()? };
    if secret.is_empty() {
        return Err(CliError::Usage("there is no secret on stdin".into()));
    }
    if secret.contains('\n') {
        return Err(CliError::Usage("stdin has several lines; give one secret".into()));
    }
    if !args.hash {
        note("Give the first line to the client, and put the second in its `secrets`.");
        line(&secret);
    }
    line(format_args!("sha256:{}", hex(&sha256(secret.as_bytes()))));
    Ok(())
}
