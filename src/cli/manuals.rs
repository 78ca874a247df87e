//! `realmgate manuals`, which `make dist` calls.

use std::fs;
use std::io;
use std::path::{Path, PathBuf};

use clap_complete::Shell;

use super::error::{CliError, CliResult};

/// Write the man pages and the shell completions
#[derive(clap::Args)]
pub(crate) struct ManualsArgs {
    /// A folder laid out as /usr/share is; created if missing
    share: PathBuf,
}

/// Each shell, with the folder and the name of its script.
const COMPLETIONS: [(Shell, &str, &str); 3] = [
    (Shell::Bash, "bash-completion/completions", "realmgate"),
    (Shell::Fish, "fish/vendor_completions.d", "realmgate.fish"),
    (Shell::Zsh, "zsh/site-functions", "_realmgate"),
];

/// The folder could not be filled.
#[derive(Debug, thiserror::Error)]
#[error("cannot write in {folder}: {source}")]
struct ManualsNotWritten {
    folder: PathBuf,
    source: io::Error,
}

/// Writes the manuals of `command`, which is the whole command line.
pub(super) fn run(args: ManualsArgs, command: clap::Command) -> CliResult {
    write(&args.share, command).map_err(|source| CliError::failed(ManualsNotWritten { folder: args.share, source }))
}

fn write(share: &Path, command: clap::Command) -> io::Result<()> {
    let folder = |name| fs::create_dir_all(share.join(name)).map(|()| share.join(name));
    for (shell, subfolder, name) in COMPLETIONS {
        // It is made in memory, because the generator panics when a write fails.
        let mut script = Vec::new();
        clap_complete::generate(shell, &mut command.clone(), "realmgate", &mut script);
        fs::write(folder(subfolder)?.join(name), script)?;
    }
    clap_mangen::generate_to(command, folder("man/man1")?)
}
