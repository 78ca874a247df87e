//! Reads the ids of apps outside `[[issuer]]`: in `[[app]]`, a route's `apps`, `mint_apps` and `[block]`.

use std::cell::RefCell;

use super::open_id::client_id;
use crate::config::table::{Located, Table};
use crate::config::value::{self, InvalidValue};
use crate::validator::encoding::is_guid;
use crate::validator::policy::ids::Ids;
use crate::validator::token::trust::Apps;

/// A reader of app ids. An id may hold `@` only if an OpenID provider may vouch for it.
/// Any other is most likely `id@realm`, which would match no token and so limit or block nothing.
pub(crate) struct AppIdReader {
    /// The `apps` of each OpenID provider.
    pub(super) open_id_apps: Vec<Apps>,
    /// Every id in the lists so far, to be checked once the apps and the issuers are known.
    pub(super) listed: RefCell<Vec<Located<String>>>,
}

impl AppIdReader {
    /// Reads a list of ids.
    pub(super) fn list(&self, table: &Table<'_>, key: &str) -> Option<Ids> {
        let ids = table.many(key, |raw| self.parse(raw))?;
        self.listed.borrow_mut().extend(ids.iter().cloned());
        Some(ids.into_iter().map(|id| id.value.into()).collect())
    }

    pub(super) fn parse(&self, raw: &str) -> Result<String, InvalidValue> {
        value::id(raw).or_else(|error| client_id(raw).ok().filter(|id| self.is_open_id_client(id)).ok_or(error))
    }

    pub(super) fn is_open_id_client(&self, id: &str) -> bool {
        self.open_id_apps.iter().any(|apps| match apps {
            Apps::Only(listed) => listed.contains(id),
            // A realm need not be a GUID, so a GUID before the `@` is taken for an S2S app's id.
            Apps::Any => !id.split_once('@').is_some_and(|(first, _)| is_guid(first)),
        })
    }
}
