//! Reads `[admin]`.

use std::sync::Arc;

use crate::config::lists::secret;
use crate::config::schema::Schema;
use crate::config::table::Table;
use crate::listener::config::Listeners;
use crate::listener::kind::ListenerKind;
use crate::signing::signer::Signer;
use crate::validator::secret::Secret;

pub(crate) const SCHEMA: Schema = Schema { heading: "[admin]", keys: &["listen", "secret", "app_metrics"] };

/// What one load of the configuration gives the admin listener.
pub(crate) struct AdminSettings {
    pub(crate) secret: Option<Secret>,
    /// Every `[[signer]]`, whose keys it publishes.
    pub(crate) signers: Vec<Arc<Signer>>,
    /// The realm at the top of the file.
    pub(crate) realm: Option<String>,
    /// The SHA-256 of the configuration file, as `sha256sum` prints it.
    pub(crate) hash: String,
    /// The kind and the value of each entry in `[block]`.
    pub(crate) file_blocks: Vec<(&'static str, String)>,
}

/// The `[admin]` table.
#[derive(Default)]
pub(crate) struct AdminTable {
    pub(crate) secret: Option<Secret>,
    pub(crate) app_metrics: bool,
}

/// Adds the admin listener, and reads the rest of its table.
pub(crate) fn read(root: &Table<'_>, listeners: &mut Listeners<'_>) -> AdminTable {
    let Some(table) = root.table("admin", &SCHEMA) else { return AdminTable::default() };
    if table.has("secret") {
        listeners.add_and_warn(&table, ListenerKind::Admin);
    } else if let Some(open) = listeners.add(&table, ListenerKind::Admin).iter().find(|item| !item.value.is_local()) {
        let cause = format!("{} is off loopback and has no `secret`, so /status and the page are closed", open.value);
        table.report.warn(
            open.offset,
            cause,
            "add secret = \"${ADMIN_SECRET}\" to use them; health and metrics work without",
        );
    }
    AdminTable { secret: secret(&table), app_metrics: table.flag("app_metrics").unwrap_or(false) }
}
