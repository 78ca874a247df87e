//! `realmgate block`, which adds and removes blocks while the gateway runs.

mod storage;
mod target;

use std::time::Duration;

use self::storage::{BlockStorage, blocks_in_file_or_none, warn_of_missing};
use self::target::BlockTarget;
use super::error::{CliError, CliResult};
use super::input::ConfigArg;
use super::output::{self, escape_for_terminal, line};
use super::status_report;
use crate::admin::status::BlockStatus;
use crate::app::config::LoadedConfig;
use crate::config::quantity;
use crate::config::value::InvalidValue;
use crate::store::blocks::entry::{AddedBlocks, BlockEntry};
use crate::store::blocks::file::stored_blocks;
use crate::system::clock;
use crate::validator::identity::fold;

const MAX_NOTE: usize = 500;

/// Block an app, a user, a key or a token on every replica, with no reload
#[derive(clap::Subcommand)]
#[command(
    after_help = "Examples:\n  realmgate block add user jane@example.test --for 2h --note \"case 7\"\n  realmgate block remove user jane@example.test"
)]
pub(crate) enum BlockCommand {
    /// Add a block, or change the expiry and the note of one
    Add(AddBlockArgs),
    /// Lift a block that was added
    Remove(RemoveBlockArgs),
    /// List the blocks in force, with those of the file
    List(ListBlocksArgs),
}

#[derive(clap::Args)]
pub(crate) struct AddBlockArgs {
    #[command(flatten)]
    config: ConfigArg,
    #[command(flatten)]
    target: BlockTarget,
    /// Let the block expire after this time, such as 2h [default: when it is removed]
    #[arg(long = "for", value_name = "DURATION", value_parser = quantity::timeout)]
    duration: Option<Duration>,
    /// Why it is blocked, for the list and the audit log
    #[arg(long, value_name = "TEXT", value_parser = short_note)]
    note: Option<String>,
}

#[derive(clap::Args)]
pub(crate) struct RemoveBlockArgs {
    #[command(flatten)]
    config: ConfigArg,
    #[command(flatten)]
    target: BlockTarget,
}

#[derive(clap::Args)]
pub(crate) struct ListBlocksArgs {
    #[command(flatten)]
    config: ConfigArg,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

fn short_note(raw: &str) -> Result<String, InvalidValue> {
    match raw.chars().count() {
        ..=MAX_NOTE => Ok(raw.into()),
        _ => Err(InvalidValue::new("is too long", format!("write at most {MAX_NOTE} characters"))),
    }
}

pub(super) fn run(command: BlockCommand) -> CliResult {
    match command {
        BlockCommand::Add(args) => add(args),
        BlockCommand::Remove(args) => remove(&args),
        BlockCommand::List(args) => list(&args),
    }
}

fn add(args: AddBlockArgs) -> CliResult {
    let loaded = args.config.load_as_running()?;
    let entry = BlockEntry {
        until: args.duration.map(|duration| clock::now() + quantity::seconds(duration).max(1)),
        note: args.note,
        ..args.target.entry(&loaded)?
    };
    BlockStorage::of(&loaded)?.change(&entry)?;
    target::warn_if_unknown(&entry, &loaded);
    line(format_args!("Blocked {} {}.", named(&entry), entry.duration_in_words()));
    Ok(())
}

fn remove(args: &RemoveBlockArgs) -> CliResult {
    let loaded = args.config.load_as_running()?;
    let entry = BlockEntry { removed: true, ..args.target.entry(&loaded)? };
    let name = named(&entry);
    let is_same = |(kind, value): &(&str, String)| {
        *kind == entry.kind.name() && fold::aggressive(value) == fold::aggressive(&entry.value)
    };
    let is_in_file = loaded.config.admin.file_blocks.iter().any(is_same);
    let was_added = BlockStorage::of(&loaded)?.change(&entry)?;
    if was_added {
        line(format_args!("Removed the added block on {name}."));
    }
    if is_in_file {
        let file = args.config.config.display();
        Err(CliError::failed(format!("{name} stays blocked by [block] in {file}; remove it there, and reload")))
    } else if was_added {
        Ok(())
    } else {
        Err(CliError::failed(format!("{name} is not blocked; `realmgate block list` shows what is")))
    }
}

fn list(args: &ListBlocksArgs) -> CliResult {
    let loaded = args.config.load_as_running()?;
    let mut added = match loaded.config.store {
        Some(_) => blocks_in_file(&loaded)?,
        None => stored_blocks(loaded.startup.state_dir.as_deref()).map_err(CliError::usage)?,
    };
    let from_store = storage::add_from_store(&loaded, &mut added);
    let rows = BlockStatus::all(&added, &loaded.config.admin.file_blocks, clock::now(), usize::MAX);
    if args.json {
        output::json(&rows)?;
    } else if !rows.is_empty() {
        status_report::print_blocks(&rows);
    } else if from_store.is_ok() {
        line("Nothing is blocked.");
    }
    from_store.map_err(|error| CliError::failed(format!("this is only what this machine knows, since {error}")))
}

/// The blocks in `state_dir`. A damaged file is an error, and one that is not for this user only a warning.
pub(super) fn blocks_in_file(loaded: &LoadedConfig) -> Result<AddedBlocks, CliError> {
    stored_blocks(loaded.startup.state_dir.as_deref()).or_else(|error| {
        if !error.is_permission_denied() {
            return Err(CliError::usage(error));
        }
        warn_of_missing(&error);
        Ok(AddedBlocks::default())
    })
}

/// The added blocks that a gateway with this configuration would hold.
pub(super) fn known_blocks(loaded: &LoadedConfig) -> AddedBlocks {
    let mut added = blocks_in_file_or_none(loaded);
    if let Err(error) = storage::add_from_store(loaded, &mut added) {
        warn_of_missing(&error);
    }
    added
}

fn named(entry: &BlockEntry) -> String {
    format!("{} {}", entry.kind.name(), escape_for_terminal(&entry.value))
}
