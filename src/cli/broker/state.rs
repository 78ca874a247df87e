//! The `--state` flag, which names the file that holds a sign-in.

use std::path::{Path, PathBuf};

use crate::broker::client::state_file::{StateFile, StateFileError};
use crate::cli::error::CliError;

#[derive(clap::Args)]
pub(super) struct StateArg {
    /// The file that holds the sign-in [default: $XDG_STATE_HOME/realmgate/broker.json]
    #[arg(long, value_name = "FILE")]
    state: Option<PathBuf>,
}

impl StateArg {
    pub(super) fn file(&self) -> Result<StateFile, CliError> {
        let path = self.state.clone().or_else(default_path);
        Ok(StateFile::at(path.ok_or_else(|| CliError::usage("HOME is not set; name a file with --state"))?)?)
    }
}

fn default_path() -> Option<PathBuf> {
    let below = |variable, path| {
        std::env::var_os(variable).filter(|folder| !folder.is_empty()).map(|folder| Path::new(&folder).join(path))
    };
    below("XDG_STATE_HOME", "realmgate/broker.json").or_else(|| below("HOME", ".local/state/realmgate/broker.json"))
}

impl From<StateFileError> for CliError {
    fn from(error: StateFileError) -> Self {
        match error {
            StateFileError::Write { .. } => Self::failed(error),
            _ => Self::usage(error),
        }
    }
}
