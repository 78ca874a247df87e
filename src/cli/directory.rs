//! Asking the directory from a command, with no gateway running.

use tokio::runtime::{Builder, Runtime};

use super::error::CliError;
use crate::capacity::fair_queue::Flow;
use crate::directory::lookup::{AccountLookup, LookupSettings};
use crate::validator::identity::account::FetchedAccounts;
use crate::validator::identity::user::User;

/// Looks each of a user's names up.
pub(super) fn look_up(settings: &LookupSettings, user: &User) -> Result<FetchedAccounts, CliError> {
    let runtime = runtime()?;
    let accounts = runtime.block_on(AccountLookup::new(settings, None, runtime.handle()).fetch(user, Flow::of(())));
    // It does not wait for a name lookup that hangs.
    runtime.shutdown_background();
    Ok(accounts)
}

/// A runtime for the gateway's own clients.
pub(super) fn runtime() -> Result<Runtime, CliError> {
    Builder::new_multi_thread().worker_threads(1).enable_all().build().map_err(CliError::failed)
}
