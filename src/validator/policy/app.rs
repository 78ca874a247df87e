//! The rules of one `[[app]]`.

use std::sync::Arc;

use super::allow::AllowEntry;
use super::ids::Ids;
use crate::validator::identity::pattern::AllowedUsers;

/// The limits of one `[[app]]`.
pub(crate) struct AppRules {
    pub(crate) name: Option<Arc<str>>,
    pub(crate) issuers: Option<Ids>,
    pub(crate) users: Option<AllowedUsers>,
    /// The user must be in one of them.
    pub(crate) groups: Option<Ids>,
    pub(crate) providers: Option<Vec<String>>,
    pub(crate) app_only: bool,
    /// Without any, the app may call wherever the routes let it.
    pub(crate) allow: Option<Vec<AllowEntry>>,
    /// It is false while the app's own rules, apart from `issuers`, are only reported.
    pub(crate) enforce: bool,
}
