//! `realmgate manuals`, which `make dist` calls.

use std::fs;
use std::io;
use std::path::{Path, PathBuf};

use clap::CommandFactory;
use clap_complete::Shell;

use super::{Cli, CliError, CliResult};

/// Write the man pages and the shell completions
#[derive(clap::Args)]
pub(crate) struct ManualsArgs {
    /// A folder laid out as /usr/share is; created if missing
    share: PathBuf,
}

const COMPLETIONS: [(Shell, &str, &str); 3] = [
    (Shell::Bash, "bash-completion/completions", "realmgate"),
    (Shell::Fish, "fish/vendor_completions.d", "realmgate.fish"),
    (Shell::Zsh, "zsh/site-functions", "_realmgate"),
];

pub(crate) fn run(args: ManualsArgs) -> CliResult {
    write(&args.share).map_err(|error| CliError::Failed(format!("cannot write in {}: {error}", args.share.display())))
}

fn write(share: &Path) -> io::Result<()> {
    let folder = |name| fs::create_dir_all(share.join(name)).map(|()| share.join(name));
    for (shell, place, name) in COMPLETIONS {
        // In memory, because the generator panics when a write fails.
        let mut script = Vec::new();
        clap_complete::generate(shell, &mut Cli::command(), "realmgate", &mut script);
        fs::write(folder(place)?.join(name), script)?;
    }
    clap_mangen::generate_to(Cli::command(), folder("man/man1")?)
}
