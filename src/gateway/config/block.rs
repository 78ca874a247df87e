//! Reads `[block]`.

use foldhash::HashSet;

use super::app_ids::AppIdReader;
use crate::config::lists::{groups, warn_if_not_a_pattern};
use crate::config::schema::Schema;
use crate::config::table::{Table, values};
use crate::config::value::{self, InvalidValue};
use crate::validator::pki::certificate::Thumbprint;
use crate::validator::policy::block::Blocks;

pub(crate) const SCHEMA: Schema = Schema { heading: "[block]", keys: &["apps", "users", "groups", "keys", "tokens"] };

/// `loaded_keys` are the thumbprints of every certificate that the configuration names.
pub(crate) fn read(root: &Table<'_>, app_ids: &AppIdReader, loaded_keys: &HashSet<Thumbprint>) -> Blocks {
    let Some(table) = root.table("block", &SCHEMA) else { return Blocks::default() };
    let keys = table.many("keys", value::thumbprint).unwrap_or_default();
    for key in keys.iter().filter(|key| !loaded_keys.contains(&key.value)) {
        let cause = format!("no certificate in this configuration's files has the thumbprint {}", key.value);
        let remedy = "compare it with the audit log's `key`; if it is a published key or a device's, the block holds all the same";
        table.report.warn(key.offset, cause, remedy);
    }
    let mut blocks = Blocks {
        apps: app_ids.list(&table, "apps").unwrap_or_default(),
        groups: groups(&table).unwrap_or_default(),
        keys: values(keys),
        tokens: table.many("tokens", fingerprint).map(values).unwrap_or_default(),
        ..Blocks::default()
    };
    for user in table.many("users", value::word).unwrap_or_default() {
        warn_if_not_a_pattern(&table, &user.value, user.offset);
        blocks.users.add(&user.value);
    }
    blocks
}

fn fingerprint(raw: &str) -> Result<Box<str>, InvalidValue> {
    let fingerprint = raw.trim().to_ascii_lowercase();
    if fingerprint.len() != 32 || !fingerprint.bytes().all(|byte| byte.is_ascii_hexdigit()) {
        let remedy = "write the 32 hex digits of the audit log's `token`, not the token itself";
        return Err(InvalidValue::new("is no token fingerprint", remedy));
    }
    Ok(fingerprint.into())
}
