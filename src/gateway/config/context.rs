//! What the tables of a site depend on from the rest of the file.

use super::app_ids::AppIdReader;
use crate::config::files::Files;
use crate::signing::config::Signers;

/// What is known before the first `[[site]]` is read.
pub(super) struct SiteContext<'a> {
    pub(super) files: &'a Files,
    pub(super) signers: &'a Signers,
    pub(super) app_ids: &'a AppIdReader,
    /// The file has `[forward_auth]`, beside which some features are not safe.
    pub(super) has_forward_auth: bool,
}
