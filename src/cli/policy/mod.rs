//! `realmgate policy suggest`, which writes least-privilege `[[app]]` tables from audit logs.

mod scope;
mod tables;
mod usage;

use std::collections::BTreeMap;
use std::ops::ControlFlow;
use std::path::PathBuf;

use self::usage::AppUsage;
use super::audit_log::{Admitted, LogReader};
use super::error::{CliError, CliResult};
use super::output::line;

/// Work out what each app needs
#[derive(clap::Subcommand)]
pub(crate) enum PolicyCommand {
    /// Print [[app]] tables that allow what audit logs show was accepted, and little more
    #[command(after_help = "Example:\n  realmgate policy suggest audit.jsonl* > apps.toml")]
    Suggest {
        /// Audit logs, plain or gzip; - reads stdin
        #[arg(required = true, value_name = "FILE")]
        files: Vec<PathBuf>,
    },
}

pub(super) fn run(PolicyCommand::Suggest { files }: PolicyCommand) -> CliResult {
    let mut apps = BTreeMap::<String, AppUsage>::new();
    LogReader::new(&files)?.for_each(|record, _, _| {
        if let Some(Admitted::Known(request)) = record.admitted()
            && let Some(caller) = &request.caller
        {
            apps.entry(caller.app.into()).or_default().add(record, &request, caller);
        }
        ControlFlow::Continue(())
    })?;
    if apps.is_empty() {
        return Err(CliError::failed("the logs show no accepted call with a verified token; run the trial for longer"));
    }
    line("# What each app did with a verified token. Read it before you use it: a log shows misuse as well as use.");
    for (id, usage) in &apps {
        line(format_args!("\n{}", tables::app_table(id, usage).join("\n")));
    }
    Ok(())
}
