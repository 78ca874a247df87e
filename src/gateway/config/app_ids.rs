//! Reads the ids of apps outside `[[issuer]]`: in `[[app]]`, a route's `apps`, `mint_apps` and `[block]`.

use super::open_id::client_id;
use crate::config::table::{Table, values};
use crate::config::value::{self, InvalidValue};
use crate::validator::encoding::is_guid;
use crate::validator::policy::ids::Ids;
use crate::validator::token::trust::Apps;

/// A reader of app ids. An id may hold `@` only if an OpenID provider may vouch for it.
/// Any other is most likely `id@realm`, which would match no token and so limit or block nothing.
pub(crate) struct AppIdReader {
    /// The `apps` of each OpenID provider.
    pub(super) open_id_apps: Vec<Apps>,
}

impl AppIdReader {
    /// Reads a list of ids.
    pub(super) fn list(&self, table: &Table<'_>, key: &str) -> Option<Ids> {
        table.many(key, |raw| self.parse(raw).map(Into::into)).map(values)
    }

    pub(super) fn parse(&self, raw: &str) -> Result<String, InvalidValue> {
        value::id(raw).or_else(|error| client_id(raw).ok().filter(|id| self.is_open_id_client(id)).ok_or(error))
    }

    fn is_open_id_client(&self, id: &str) -> bool {
        self.open_id_apps.iter().any(|apps| match apps {
            Apps::Only(listed) => listed.contains(id),
            // A realm need not be a GUID, so a GUID before the `@` is taken for an S2S app's id.
            Apps::Any => !id.split_once('@').is_some_and(|(first, _)| is_guid(first)),
        })
    }
}
