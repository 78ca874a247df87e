//! Reads `[block]`.

use super::app_ids::AppIdReader;
use crate::config::lists::warn_if_not_a_pattern;
use crate::config::schema::Schema;
use crate::config::table::{Table, values};
use crate::config::value::{self, InvalidValue};
use crate::validator::pki::certificate::Thumbprint;
use crate::validator::policy::block::Blocks;

pub(crate) const SCHEMA: Schema = Schema { heading: "[block]", keys: &["apps", "users", "keys", "tokens"] };

pub(crate) fn read(root: &Table<'_>, app_ids: &AppIdReader) -> Blocks {
    let Some(table) = root.table("block", &SCHEMA) else { return Blocks::default() };
    let mut blocks = Blocks {
        apps: app_ids.list(&table, "apps").unwrap_or_default(),
        keys: table.many("keys", thumbprint).map(values).unwrap_or_default(),
        tokens: table.many("tokens", fingerprint).map(values).unwrap_or_default(),
        ..Blocks::default()
    };
    for user in table.many("users", value::word).unwrap_or_default() {
        warn_if_not_a_pattern(&table, &user.value, user.offset);
        blocks.users.add(&user.value);
    }
    blocks
}

fn thumbprint(raw: &str) -> Result<Thumbprint, InvalidValue> {
    let remedy = "write the 40 hex digits of the certificate's SHA-1, as in the audit log's `key`";
    Thumbprint::from_pasted(raw).ok_or_else(|| InvalidValue::new("is no thumbprint", remedy))
}

fn fingerprint(raw: &str) -> Result<Box<str>, InvalidValue> {
    let fingerprint = raw.trim().to_ascii_lowercase();
    if fingerprint.len() != 32 || !fingerprint.bytes().all(|byte| byte.is_ascii_hexdigit()) {
        let remedy = "write the 32 hex digits of the audit log's `token`, not the token itself";
        return Err(InvalidValue::new("is no token fingerprint", remedy));
    }
    Ok(fingerprint.into())
}
