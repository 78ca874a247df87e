//! An issuer's id with its realm, as `[[issuer]]` and an app's `issuers` write it.

use crate::config::value::{self, InvalidValue};
use crate::validator::token::trust::IssuerRealm;

/// Reads `id`, `id@*` or `id@realm`.
pub(crate) fn qualified_id(raw: &str) -> Result<(String, IssuerRealm), InvalidValue> {
    Ok(match raw.split_once('@') {
        None => (value::id(raw)?, IssuerRealm::OfSite),
        Some((id, realm)) if realm.trim() == "*" => (value::id(id)?, IssuerRealm::Star),
        Some((id, realm)) => (value::id(id)?, IssuerRealm::Named(value::realm(realm)?)),
    })
}
