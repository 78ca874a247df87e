//! The gate's settings, compiled once for each load of the configuration.

use std::sync::Arc;

use foldhash::HashMap;

use super::app::AppRules;
use super::block::BlockLists;
use super::cors::Cors;
use super::identity_fields::IdentityField;
use super::ids::Ids;
use super::route::Route;
use super::route_table::Routes;
use crate::validator::host::{Host, HostMap};
use crate::validator::pki::key::PublicKey;
use crate::validator::request::client::Proxies;
use crate::validator::request::limits::SizeLimits;
use crate::validator::token::trust::IssuerRules;

/// How many seconds a token's times may be off, unless `clock_skew` is set.
pub(crate) const DEFAULT_CLOCK_SKEW: i64 = 300;

/// A site's place among the configured sites.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct SiteId(usize);

impl SiteId {
    pub(crate) fn new(index: usize) -> Self {
        Self(index)
    }

    pub(crate) fn index(self) -> usize {
        self.0
    }
}

/// Everything that the decision takes from the configuration, apart from the issuers.
pub(crate) struct Rules {
    pub(crate) sites: Vec<Arc<SiteRules>>,
    /// Each host with the index of its site.
    pub(crate) hosts: HostMap,
    pub(crate) apps: HashMap<Box<str>, AppRules>,
    /// Those of the file. More may be added while the gateway runs.
    pub(crate) file_blocks: Arc<BlockLists>,
    pub(crate) sizes: SizeLimits,
    /// How many seconds a token's times may be off.
    pub(crate) clock_skew: i64,
    pub(crate) proxies: Proxies,
}

impl Rules {
    pub(crate) fn site(&self, id: SiteId) -> Option<&SiteRules> {
        self.sites.get(id.index()).map(Arc::as_ref)
    }

    /// Whether an app's own `issuers` let this issuer vouch for it, at a site with this realm.
    pub(crate) fn app_accepts(&self, app: &str, issuer: &IssuerRules, site_realm: &str) -> bool {
        let listed = self.apps.get(app).and_then(|app| app.issuers.as_ref());
        listed.is_none_or(|issuers| issuer.is_named_in(issuers, site_realm))
    }

    /// The site to book a request under when it is refused before its host is checked.
    pub(crate) fn site_of(&self, host: Option<&[u8]>) -> Option<SiteId> {
        let host = Host::parse_bytes(host?)?;
        Some(SiteId::new(self.hosts.find(&host)?.site_index))
    }
}

/// The rules of one `[[site]]`.
pub(crate) struct SiteRules {
    /// Its first host, for logs and metrics.
    pub(crate) label: String,
    pub(crate) principal: String,
    pub(crate) realm: String,
    pub(crate) routes: Routes,
    pub(crate) cors: Option<Cors>,
    pub(crate) identity: IdentityModes,
    /// More header names for identity fields.
    pub(crate) aliases: Vec<(String, IdentityField)>,
    /// Whether each user must be an account in the directory.
    pub(crate) lookup: bool,
    /// It is false in a trial, which forwards what enforcing would refuse.
    pub(crate) enforce: bool,
}

impl SiteRules {
    /// Whether any request can reach its backend with no identity.
    pub(crate) fn admits_anonymous(&self) -> bool {
        !self.enforce || self.routes.all().iter().any(Route::admits_anonymous)
    }
}

/// How a site's backend learns who is calling.
#[derive(Default)]
pub(crate) struct IdentityModes {
    pub(crate) headers: bool,
    pub(crate) assertion: bool,
    pub(crate) token: bool,
    pub(crate) mint: Option<MintRules>,
    /// The apps whose users are signed in by Kerberos, if the site does that.
    pub(crate) kerberos_apps: Option<Ids>,
    /// The site adds `request_headers`, which may be secrets.
    pub(crate) has_fixed_headers: bool,
}

/// For whom a site mints a token of its own.
pub(crate) struct MintRules {
    pub(crate) apps: Ids,
    pub(crate) app_only: bool,
    /// The signer's key, which the site must not trust.
    pub(crate) key: Option<PublicKey>,
}
