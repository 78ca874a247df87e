//! Reads `[admin]`.

use std::sync::Arc;

use crate::config::lists::secret;
use crate::config::schema::Schema;
use crate::config::table::Table;
use crate::listener::config::Listeners;
use crate::listener::kind::ListenerKind;
use crate::signing::signer::Signer;
use crate::validator::secret::Secret;

pub(crate) const SCHEMA: Schema = Schema { heading: "[admin]", keys: &["listen", "secret"] };

/// What one load of the configuration gives the admin listener.
pub(crate) struct AdminSettings {
    pub(crate) secret: Option<Secret>,
    /// Every `[[signer]]`, whose keys it publishes.
    pub(crate) signers: Vec<Arc<Signer>>,
    /// The realm at the top of the file.
    pub(crate) realm: Option<String>,
    /// The SHA-256 of the configuration file, as `sha256sum` prints it.
    pub(crate) hash: String,
}

/// Adds the admin listener, and returns its secret.
pub(crate) fn read(root: &Table<'_>, listeners: &mut Listeners<'_>) -> Option<Secret> {
    let table = root.table("admin", &SCHEMA)?;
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
    secret(&table)
}
