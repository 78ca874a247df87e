//! Reads `[block]`.

use foldhash::HashSet;

use super::app_ids::AppIdReader;
use crate::config::lists::{groups, warn_if_not_a_pattern};
use crate::config::schema::Schema;
use crate::config::table::{Table, values};
use crate::config::value;
use crate::validator::pki::certificate::Thumbprint;
use crate::validator::policy::block::BlockLists;

pub(crate) const SCHEMA: Schema = Schema { heading: "[block]", keys: &["apps", "users", "groups", "keys", "tokens"] };

/// The blocks of the file.
#[derive(Default)]
pub(crate) struct FileBlocks {
    pub(crate) lists: BlockLists,
    /// The kind and the value of each, to be shown.
    pub(crate) listed: Vec<(&'static str, String)>,
}

/// `loaded_keys` are the thumbprints of every certificate that the configuration names.
pub(crate) fn read(root: &Table<'_>, app_ids: &AppIdReader, loaded_keys: &HashSet<Thumbprint>) -> FileBlocks {
    let Some(table) = root.table("block", &SCHEMA) else { return FileBlocks::default() };
    let keys = table.many("keys", value::thumbprint).unwrap_or_default();
    for key in keys.iter().filter(|key| !loaded_keys.contains(&key.value)) {
        let cause = format!("no certificate in this configuration's files has the thumbprint {}", key.value);
        let remedy = "compare it with the audit log's `key`; if it is a published key or a device's, the block holds all the same";
        table.report.warn(key.offset, cause, remedy);
    }
    let mut blocks = BlockLists {
        apps: app_ids.list(&table, "apps").unwrap_or_default(),
        groups: groups(&table).unwrap_or_default(),
        keys: values(keys),
        tokens: table.many("tokens", value::fingerprint).map(values).unwrap_or_default(),
        ..BlockLists::default()
    };
    let mut listed: Vec<_> = blocks.keys.iter().map(|key| ("key", key.to_string())).collect();
    for (kind, ids) in [("app", &blocks.apps), ("group", &blocks.groups), ("token", &blocks.tokens)] {
        listed.extend(ids.iter().map(|id| (kind, id.to_string())));
    }
    for user in table.many("users", value::word).unwrap_or_default() {
        warn_if_not_a_pattern(&table, &user.value, user.offset);
        blocks.users.add(&user.value);
        listed.push(("user", user.value));
    }
    listed.sort();
    FileBlocks { lists: blocks, listed }
}
