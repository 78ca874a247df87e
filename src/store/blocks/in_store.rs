//! The added blocks in the store: one hash, with a field for each block and a revision that changes with every write.

use foldhash::HashMap;
use serde::{Deserialize, Serialize};

use super::entry::{AddedBlocks, BlockEntry, VERSION};
use crate::store::connection::{StoreConnection, StoreError};
use crate::system::clock;

const KEY: &str = "blocks";
const REVISION: &str = "revision";
/// The list of the latest changes, for the audit log. The hash has only the last change to each block.
const CHANGES: &str = "blocks:changes";
/// The most entries that one exchange writes back, so that a refill does not keep a replica from reading.
const MAX_WRITES: usize = 50;

/// Writes one field, or with an empty value deletes it, if it still holds what the writer has read.
/// Arguments: the field, what was read, the new value, the new revision, and whether it is a change to be listed.
const SWAP: &str = "
    if (redis.call('HGET', KEYS[1], ARGV[1]) or '') ~= ARGV[2] then return 0 end
    if ARGV[3] == '' then redis.call('HDEL', KEYS[1], ARGV[1]) else redis.call('HSET', KEYS[1], ARGV[1], ARGV[3]) end
    redis.call('HSET', KEYS[1], 'revision', ARGV[4])
    if ARGV[5] == '1' then
        local changes = KEYS[1] .. ':changes'
        redis.call('RPUSH', changes, ARGV[3])
        redis.call('LTRIM', changes, -1000, -1)
        redis.call('EXPIRE', changes, 7 * 86400)
    end
    return 1";

/// Why a field is written.
#[derive(Clone, Copy, PartialEq)]
enum WriteCause {
    /// The command changes a block.
    Command,
    /// A replica gives the store what it lacks, or drops what has long ended.
    Upkeep,
}

#[derive(Serialize, Deserialize)]
struct StoredBlock {
    version: u32,
    block: BlockEntry,
}

/// The hash as it was read.
pub(crate) struct StoredBlocks {
    pub(crate) blocks: AddedBlocks,
    /// It is `None` for a store that is empty.
    pub(crate) revision: Option<Vec<u8>>,
    /// How many fields are damaged, or of a later version. They are left alone.
    pub(crate) unreadable: usize,
    fields: HashMap<Vec<u8>, Vec<u8>>,
}

impl StoreConnection {
    pub(crate) async fn blocks_revision(&self) -> Result<Option<Vec<u8>>, StoreError> {
        self.run(self.command("HGET", KEY).arg(REVISION)).await
    }

    pub(crate) async fn read_blocks(&self) -> Result<StoredBlocks, StoreError> {
        let mut fields: HashMap<Vec<u8>, Vec<u8>> = self.run(&self.command("HGETALL", KEY)).await?;
        let revision = fields.remove(REVISION.as_bytes());
        let mut blocks = AddedBlocks::default();
        let mut unreadable = 0;
        for value in fields.values() {
            match parse(value) {
                Some(entry) => drop(blocks.insert(&entry)),
                None => unreadable += 1,
            }
        }
        Ok(StoredBlocks { blocks, revision, unreadable, fields })
    }

    pub(crate) async fn read_block_changes(&self) -> Result<Vec<BlockEntry>, StoreError> {
        let changes: Vec<Vec<u8>> = self.run(self.command("LRANGE", CHANGES).arg(0).arg(-1)).await?;
        Ok(changes.iter().filter_map(|change| parse(change)).collect())
    }

    /// Writes an entry over what was `read`. It gives `false` if someone else has changed that block since.
    pub(crate) async fn write_block(&self, read: &StoredBlocks, entry: &BlockEntry) -> Result<bool, StoreError> {
        self.swap(read, entry, &serialize(entry)?, WriteCause::Command).await
    }

    /// Writes the entries that the store lacks, and drops those that ended long ago.
    pub(crate) async fn complete_blocks(&self, read: &StoredBlocks, own: &AddedBlocks) -> Result<(), StoreError> {
        let is_readable =
            |entry: &BlockEntry| read.fields.get(entry.id().as_bytes()).is_none_or(|value| parse(value).is_some());
        for entry in own.entries().filter(|entry| read.blocks.is_news(entry) && is_readable(entry)).take(MAX_WRITES) {
            self.swap(read, entry, &serialize(entry)?, WriteCause::Upkeep).await?;
        }
        for entry in read.blocks.entries().filter(|entry| entry.is_obsolete(clock::now())).take(MAX_WRITES) {
            self.swap(read, entry, b"", WriteCause::Upkeep).await?;
        }
        Ok(())
    }

    async fn swap(
        &self,
        read: &StoredBlocks,
        entry: &BlockEntry,
        value: &[u8],
        cause: WriteCause,
    ) -> Result<bool, StoreError> {
        let field = entry.id();
        let old = read.fields.get(field.as_bytes()).map_or(&[][..], Vec::as_slice);
        self.run(
            self.script(SWAP, KEY)
                .arg(field)
                .arg(old)
                .arg(value)
                .arg(fastrand::u64(..))
                .arg(cause == WriteCause::Command),
        )
        .await
    }
}

fn serialize(entry: &BlockEntry) -> Result<Vec<u8>, StoreError> {
    serde_json::to_vec(&StoredBlock { version: VERSION, block: entry.clone() })
        .map_err(|error| StoreError::Refused(error.to_string()))
}

fn parse(value: &[u8]) -> Option<BlockEntry> {
    let stored: StoredBlock = serde_json::from_slice(value).ok()?;
    (stored.version == VERSION && stored.block.is_valid()).then_some(stored.block)
}
