//! The gate's settings, compiled once for each load of the configuration.

use foldhash::{HashMap, HashSet};

use super::block::Blocks;
use super::cors::Cors;
use super::identity_fields::IdentityField;
use super::route::Routes;
use crate::validator::host::{Host, HostMap};
use crate::validator::identity::pattern::AllowedUsers;
use crate::validator::pki::key::PublicKey;
use crate::validator::request::client::Proxies;

pub(crate) type Ids = HashSet<Box<str>>;

pub(crate) struct Rules {
    pub(crate) sites: Vec<SiteRules>,
    /// Each host's number in `sites`.
    pub(crate) hosts: HostMap,
    pub(crate) apps: HashMap<Box<str>, AppRules>,
    pub(crate) blocks: Blocks,
    pub(crate) sizes: SizeLimits,
    pub(crate) clock_skew: i64,
    pub(crate) proxies: Proxies,
}

impl Rules {
    /// The site to book a request under when it is refused before its host is judged.
    pub(crate) fn site_of(&self, host: Option<&[u8]>) -> Option<usize> {
        let host = Host::parse(str::from_utf8(host?).ok()?)?;
        Some(self.hosts.find(&host)?.owner)
    }
}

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
    pub(crate) enforce: bool,
}

/// How a site's backend learns who is calling.
#[derive(Default)]
pub(crate) struct IdentityModes {
    pub(crate) headers: bool,
    pub(crate) assertion: bool,
    pub(crate) token: bool,
    pub(crate) mint: Option<MintRules>,
}

pub(crate) struct MintRules {
    pub(crate) apps: Ids,
    pub(crate) app_only: bool,
    /// The signer's key, which the site must not trust.
    pub(crate) key: Option<PublicKey>,
}

pub(crate) struct AppRules {
    pub(crate) name: Option<String>,
    pub(crate) issuers: Option<Ids>,
    pub(crate) users: Option<AllowedUsers>,
    pub(crate) providers: Option<Vec<String>>,
    pub(crate) app_only: bool,
    /// The number of its rate limit, which `state` keeps.
    pub(crate) budget: Option<usize>,
}

/// Limits in bytes.
#[derive(Clone, Copy)]
pub(crate) struct SizeLimits {
    pub(crate) token: u64,
    pub(crate) target: u64,
    pub(crate) headers: u64,
    pub(crate) body: u64,
}

impl Default for SizeLimits {
    fn default() -> Self {
        Self { token: 32 << 10, target: 32 << 10, headers: 128 << 10, body: 16 << 30 }
    }
}
