//! Where the command writes a block: in the store, or without one in `state_dir`.

use std::error::Error;
use std::io;
use std::time::Duration;

use crate::app::block_sync::POLL_INTERVAL;
use crate::app::config::LoadedConfig;
use crate::cli::error::CliError;
use crate::cli::output::{escape_error, note};
use crate::store::blocks::entry::{AddedBlocks, BlockEntry};
use crate::store::blocks::file::{BlockFile, stored_blocks};
use crate::store::connection::{StoreConnection, StoreError, StoreSettings};
use crate::system::clock;

/// How often a change is tried while others change the same block.
const ATTEMPTS: usize = 20;
/// The time that a replica is given to read the store, once it looks.
const POLL_MARGIN: Duration = Duration::from_millis(100);
/// The most changes that wait in the file for a gateway to log them.
const MAX_UNLOGGED: usize = 10_000;

/// Why the command could not use the store.
#[derive(Debug, thiserror::Error)]
pub(super) enum BlockStoreError {
    #[error("the store at {url} cannot be used: {source}")]
    Store { url: String, source: StoreError },
    #[error("the store cannot be asked: {0}")]
    Runtime(#[from] io::Error),
    #[error("{0} block(s) in the store are damaged, or from a later release; add them again, or run that release")]
    Unreadable(usize),
}

/// The place that the gateways of one configuration take their blocks from.
pub(super) enum BlockStorage<'a> {
    /// With what this machine's file has, which a store that has come back empty still lacks.
    Store(&'a StoreSettings, AddedBlocks),
    File(BlockFile),
}

impl<'a> BlockStorage<'a> {
    pub(super) fn of(loaded: &'a LoadedConfig) -> Result<Self, CliError> {
        match (&loaded.config.store, loaded.startup.state_dir.as_deref()) {
            (Some(settings), _) => Ok(Self::Store(settings, blocks_in_file_or_none(loaded))),
            (None, Some(folder)) => Ok(Self::File(BlockFile::in_folder(folder))),
            (None, None) => Err(CliError::usage(
                "the configuration has no place for blocks; add `state_dir` or [store] and restart, or list it under [block] and reload",
            )),
        }
    }

    /// Writes a change, and tells whether it did: the removal of what is not blocked is left out.
    pub(super) fn change(&self, entry: &BlockEntry) -> Result<bool, CliError> {
        match self {
            Self::Store(settings, local) => {
                with_store(settings, async |connection| change_in_store(connection, local, entry).await).map_err(
                    |error| {
                        CliError::failed(format!(
                            "{error}. Try again, or change [block] in each replica's file and reload"
                        ))
                    },
                )
            }
            Self::File(file) => {
                let written = file.update(|content| {
                    let entry = successor(&content.blocks, entry)?;
                    content.blocks.insert(&entry);
                    content.unlogged.drain(..content.unlogged.len().saturating_sub(MAX_UNLOGGED));
                    content.unlogged.push(entry);
                    Some(())
                });
                Ok(written.map_err(CliError::usage)?.is_some())
            }
        }
    }
}

/// The blocks in `state_dir`, or after a warning none, for a command that can do without them.
pub(super) fn blocks_in_file_or_none(loaded: &LoadedConfig) -> AddedBlocks {
    stored_blocks(loaded.startup.state_dir.as_deref()).inspect_err(|error| warn_of_missing(error)).unwrap_or_default()
}

pub(super) fn warn_of_missing(error: &dyn Error) {
    note(format_args!("warning: added blocks may be missing here: {}", escape_error(error)));
}

/// Adds what the store has, if there is one.
pub(super) fn add_from_store(loaded: &LoadedConfig, blocks: &mut AddedBlocks) -> Result<(), BlockStoreError> {
    if let Some(settings) = &loaded.config.store {
        let stored = with_store(settings, async |connection| connection.read_blocks().await)?;
        blocks.merge(&stored.blocks);
        if stored.unreadable > 0 {
            return Err(BlockStoreError::Unreadable(stored.unreadable));
        }
    }
    Ok(())
}

async fn change_in_store(
    connection: &StoreConnection,
    local: &AddedBlocks,
    entry: &BlockEntry,
) -> Result<bool, StoreError> {
    for _ in 0..ATTEMPTS {
        let stored = connection.read_blocks().await?;
        let mut known = local.clone();
        known.merge(&stored.blocks);
        let Some(entry) = successor(&known, entry) else { return Ok(false) };
        if connection.write_block(&stored, &entry).await? {
            // Until the replicas have looked, the store has the only copy. One that has lost it is written again.
            tokio::time::sleep(POLL_INTERVAL + POLL_MARGIN).await;
            if !connection.read_blocks().await?.blocks.is_news(&entry) {
                return Ok(true);
            }
        }
    }
    Err(StoreError::Refused("others keep changing this block".into()))
}

/// The entry as it must be to follow the known one, even if this machine's clock is behind.
fn successor(known: &AddedBlocks, entry: &BlockEntry) -> Option<BlockEntry> {
    let known = known.get(entry.kind, &entry.value);
    if entry.removed && !known.is_some_and(|known| known.is_in_force(clock::now())) {
        return None;
    }
    let changed = known.map_or(entry.changed, |known| entry.changed.max(known.changed.saturating_add(1)));
    Some(BlockEntry { changed, ..entry.clone() })
}

fn with_store<T>(
    settings: &StoreSettings,
    work: impl AsyncFnOnce(&StoreConnection) -> Result<T, StoreError>,
) -> Result<T, BlockStoreError> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let outcome = runtime.block_on(async { work(&StoreConnection::open(settings).await?).await });
    outcome.map_err(|source| BlockStoreError::Store { url: settings.url.clone(), source })
}
